//! The template format as operators write it. `docs/templates.md` describes every key.
//!
//! Digests are taken over this structure's JSON, so a key that is at its default is never
//! serialised: a later release can add keys without changing any existing digest.

use std::collections::BTreeMap;

use ari_circuit::Kind;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{
    MAX_JOINT_REQUEST,
    format::{
        formula::Formula,
        json::{Members, Node},
        pattern::Pattern,
    },
};

pub(crate) const FORMAT: u32 = 1;

/// The bound on a public field that states none.
const PUBLIC_LENGTH: usize = 256;

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Definition {
    pub format: u32,
    pub name: String,
    /// Which edition of the template of this name it is. The first says nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revision: Option<u32>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: String,
    /// Whether a call changes nothing at the provider.
    #[serde(default, skip_serializing_if = "is_default")]
    pub read_only: bool,
    /// Members of a reply, each with the value by which it reports a failure despite its status.
    #[serde(default, skip_serializing_if = "is_default")]
    pub failure: Value,
    /// By field, what its JSON Schema says beyond its kind. See [`crate::format::schema`].
    #[serde(default, skip_serializing_if = "is_default")]
    pub schema: Value,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub fields: BTreeMap<String, Field>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub http: Option<Http>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<Line>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream: Option<Stream>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub handover: Option<HandoverTerms>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proven: Option<ProvenTerms>,
    pub billing: Billing,
}

/// Who supplies a field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Owner {
    /// The agent, with each call.
    #[default]
    Agent,
    /// The ARI, from its configuration.
    Ari,
}

/// A variable part of a request.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Field {
    /// What to put in it, for people and models.
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: String,
    /// Who supplies it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub owner: Owner,
    /// Which bytes it may hold.
    pub kind: Kind,
    /// The most bytes it may take on the wire. See [`Field::bound`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_length: Option<usize>,
    /// Whether it always takes exactly `max_length` bytes, so that there is no length to hide.
    #[serde(default, skip_serializing_if = "is_default")]
    pub fixed: bool,
    /// Whether the ARI sees its value.
    #[serde(default, skip_serializing_if = "is_default")]
    pub public: bool,
    /// Whether a request may go without it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub optional: bool,
    /// What is sent if the caller gives nothing or, for an optional field, what the provider
    /// assumes then.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default: Option<Value>,
    /// The values that a public field may take, if not all.
    #[serde(default, skip_serializing_if = "is_default")]
    pub one_of: Vec<Value>,
    /// The least and greatest value of a public integer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub range: Option<[u64; 2]>,
    /// Whether an integer goes into a JSON body as a string.
    #[serde(default, skip_serializing_if = "is_default")]
    pub quoted: bool,
}

impl Field {
    /// The most bytes that the field takes on the wire.
    pub fn bound(&self) -> usize {
        self.max_length.unwrap_or(if self.public { PUBLIC_LENGTH } else { MAX_JOINT_REQUEST })
    }

    /// The field that an entry of `http.optional` stands for.
    pub(crate) fn optional_member() -> Self {
        Self {
            description: String::new(),
            owner: Owner::Agent,
            kind: Kind::JsonValue,
            max_length: None,
            fixed: false,
            public: false,
            optional: true,
            default: None,
            one_of: Vec::new(),
            range: None,
            quoted: false,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Http {
    pub method: String,
    pub path: Pattern,
    #[serde(default, skip_serializing_if = "is_default")]
    pub query: BTreeMap<String, Pattern>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub headers: BTreeMap<String, Pattern>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body: Option<BTreeMap<String, Node>>,
    /// Dotted paths of members that are each an optional, private JSON value of the agent's.
    #[serde(default, skip_serializing_if = "is_default")]
    pub optional: Vec<String>,
    /// Other names under which a caller may give a member: dotted path to the member's own name.
    #[serde(default, skip_serializing_if = "is_default")]
    pub aliases: BTreeMap<String, String>,
    /// What the agent refuses, with the fix: a member, or `member.kind` for an entry of a list.
    #[serde(default, skip_serializing_if = "is_default")]
    pub refuse: BTreeMap<String, String>,
    /// Members and parameters that are not passed on, such as a caller's own credentials.
    #[serde(default, skip_serializing_if = "is_default")]
    pub ignore: Vec<String>,
    /// Whether a caller may give the body as a form.
    #[serde(default, skip_serializing_if = "is_default")]
    pub forms: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Line {
    pub request: Pattern,
    pub reply_ends: String,
}

/// How a streamed call differs from a plain one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Stream {
    /// The public field that is `true` for a streamed call. Without it every call is streamed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub when: Option<String>,
    /// The member of an event beneath which the billed values lie.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub under: Option<String>,
    /// For a billed value that the last event may lack, its dotted path in the first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub start: BTreeMap<String, String>,
    /// Members that a streamed request adds, to make the provider report usage.
    #[serde(default, skip_serializing_if = "is_default")]
    pub body: Members,
}

/// Where a hand-over body carries its pinned members.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pins {
    /// At the start, for a provider that keeps the first of two members with one name.
    First,
    /// At the end, for a provider that keeps the last.
    Last,
    /// At both ends, for a provider that accepts duplicates.
    Both,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HandoverTerms {
    pub pins: Pins,
    /// Members pinned to `null`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub off: Vec<String>,
    /// Objects that mix public and private members. One that holds anything private cannot be
    /// pinned, and the hold then assumes at least these values for its public fields.
    #[serde(default, skip_serializing_if = "is_default")]
    pub open: BTreeMap<String, BTreeMap<String, u64>>,
    /// Members that are left out when the caller gives none, each for the models that refuse it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unpinned: BTreeMap<String, Vec<String>>,
    /// Private fields that are public in this lane, so that they can be pinned.
    #[serde(default, skip_serializing_if = "is_default")]
    pub public: Vec<String>,
    /// Whether this lane is only for requests that are too large for the joint one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub only_large: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ProvenTerms {
    /// Whether a reply can hold the agent's bytes in a header, or in a body that is not JSON.
    pub echoes: bool,
}

impl Default for ProvenTerms {
    fn default() -> Self {
        Self { echoes: true }
    }
}

/// Fields, each with patterns. A call meets it if one of them lists something that fits.
pub(crate) type Condition = BTreeMap<String, Vec<String>>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Billing {
    /// Statuses such as `429` or `5xx`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub free: Vec<String>,
    /// Statuses that are free elsewhere, and can carry a result here. `free` prevails.
    #[serde(default, skip_serializing_if = "is_default")]
    pub not_free: Vec<String>,
    /// The public field whose value picks the prices.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<String>,
    /// Dotted paths in the reply. One that ends in `?` may be absent.
    #[serde(default, skip_serializing_if = "is_default")]
    pub values: BTreeMap<String, String>,
    pub usage: BTreeMap<String, Formula>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub hold: BTreeMap<String, Formula>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub hold_at_most: BTreeMap<String, u64>,
    /// The public field that names the call's tier.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tier: Option<String>,
    /// What unlocks dearer long prompts, and so needs a price `above`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub long_context: Condition,
    /// What lets a call go beyond the model's `context` and `max_output`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub lifts_limits: Condition,
    #[serde(default, skip_serializing_if = "is_default")]
    pub items: BTreeMap<String, Item>,
    /// Once items are written in: each class whose count is taken out of another's.
    #[serde(skip)]
    pub parts: BTreeMap<String, String>,
}

/// More of a billing rule, for some calls. See [`crate::billing::items`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Item {
    /// The calls that have it, if not all.
    #[serde(default, skip_serializing_if = "is_default")]
    pub when: Condition,
    /// A field that the provider repeats between the item's values and the reply's end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub echoed: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub values: BTreeMap<String, String>,
    pub usage: BTreeMap<String, Formula>,
    /// The class that has already counted what this item counts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub out_of: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub hold: BTreeMap<String, Formula>,
}

/// The name by which a hold's formula refers to the padded size of the request.
pub(crate) const REQUEST_BYTES: &str = "request_bytes";

/// How a request is encrypted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Lane {
    /// Assembled and encrypted inside the circuit.
    Joint,
    /// Encrypted by the agent, which proves the pinned bytes.
    Handover,
}
