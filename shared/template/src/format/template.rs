//! A checked template and its identity.

use std::{collections::BTreeMap, fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};

use crate::{
    Error, Field, Lane, Owner, Pins, TemplateError,
    error::shown,
    format::{
        check,
        definition::{Billing, Definition, FORMAT},
        json::{Members, Node},
        pattern::{Pattern, is_identifier},
    },
};

/// What a request may contain, who supplies each part, and how the reply is billed.
///
/// Every value of this type has passed validation. Clones share their contents.
#[derive(Clone)]
pub struct Template(Arc<Expanded>);

/// A definition with its shorthand written out.
pub(crate) struct Expanded {
    pub definition: Definition,
    /// The declared fields and those of `http.optional`.
    pub fields: BTreeMap<String, Field>,
    /// The members of `http.body` and those of `http.optional`.
    pub body: Members,
    /// The billing table with all its items.
    pub billing: Billing,
    /// The template as the hand-over lane sees it, if more fields are public there.
    handed_over: Option<Template>,
}

impl Template {
    /// Reads the JSON form, in which templates travel.
    pub fn from_json(json: &str) -> Result<Self, TemplateError> {
        Self::from_value(
            serde_json::from_str(json)
                .map_err(|error| TemplateError::at(&[], error.to_string()))?,
        )
    }

    pub(crate) fn from_value(value: Value) -> Result<Self, TemplateError> {
        check_format(value["format"].as_u64())?;
        Self::new(
            serde_json::from_value(value)
                .map_err(|error| TemplateError::at(&[], error.to_string()))?,
        )
    }

    pub(crate) fn new(definition: Definition) -> Result<Self, TemplateError> {
        let mut expanded = Expanded::new(definition)?;
        let disclosed = expanded.definition.handover.iter().flat_map(|terms| &terms.public);
        let disclosed: Vec<_> = disclosed.cloned().collect();
        if !disclosed.is_empty() {
            let mut variant = Expanded::new(expanded.definition.clone())?;
            for name in &disclosed {
                let field = variant.fields.get_mut(name).filter(|field| !field.public);
                let cause = format!("{} must be a private field, named once", shown(name));
                field.ok_or_else(|| TemplateError::at(&["handover", "public"], cause))?.public =
                    true;
            }
            check::template(&variant)?;
            expanded.handed_over = Some(Self(Arc::new(variant)));
        }
        check::template(&expanded)?;
        Ok(Self(Arc::new(expanded)))
    }

    /// The name that calls use, such as `slack.post_message`.
    pub fn name(&self) -> &str {
        &self.definition().name
    }

    /// Which edition of the template of this name it is, from 1.
    pub fn revision(&self) -> u32 {
        self.definition().revision.unwrap_or(1)
    }

    /// The classes that this template can count, and that can therefore have a price.
    pub fn classes(&self) -> impl Iterator<Item = &str> {
        self.0.billing.usage.keys().map(String::as_str)
    }

    /// Whether callers can ask for a tier.
    pub fn has_tiers(&self) -> bool {
        self.0.billing.tier.is_some()
    }

    /// What the call does, for people and models.
    pub fn description(&self) -> &str {
        &self.definition().description
    }

    /// Whether the template says that a call changes nothing at the provider.
    pub fn is_read_only(&self) -> bool {
        self.definition().read_only
    }

    /// The members by whose values a reply reports a failure despite its status, or `null`.
    pub fn failure(&self) -> &Value {
        &self.definition().failure
    }

    /// The fields of both sides, without the API key.
    pub fn fields(&self) -> &BTreeMap<String, Field> {
        &self.0.fields
    }

    /// The fields that the ARI's configuration must supply, besides the API key.
    pub fn ari_fields(&self) -> impl Iterator<Item = (&str, &Field)> {
        self.fields()
            .iter()
            .filter(|(_, field)| field.owner == Owner::Ari)
            .map(|(name, field)| (&**name, field))
    }

    /// The field that names the model, if this is a model's template.
    pub fn model_field(&self) -> Option<&str> {
        self.definition().billing.model.as_deref()
    }

    /// Where a hand-over body has its pins, or `None` if the template is for the joint lane only.
    pub fn pins(&self) -> Option<Pins> {
        self.definition().handover.as_ref().map(|terms| terms.pins)
    }

    /// Other names of body members: the dotted path of each, and the name that it stands for.
    pub fn aliases(&self) -> impl Iterator<Item = (&str, &str)> {
        self.definition()
            .http
            .iter()
            .flat_map(|http| &http.aliases)
            .map(|(alias, name)| (&**alias, &**name))
    }

    /// The bytes that end a reply of a line protocol, or `None` for HTTP.
    pub fn reply_delimiter(&self) -> Option<&[u8]> {
        self.definition().line.as_ref().map(|line| line.reply_ends.as_bytes())
    }

    /// The canonical form: compact JSON with sorted keys and without defaults.
    pub fn to_json(&self) -> String {
        self.canonical().to_string()
    }

    /// SHA-256 of the canonical form.
    pub fn digest(&self) -> Digest {
        Digest::of(&self.canonical())
    }

    /// SHA-256 of `{"host":…,"template":…}`. Callers pin this one, since it also says where their
    /// data goes.
    pub fn digest_at(&self, host: &str) -> Digest {
        Digest::of(&json!({ "host": host, "template": self.canonical() }))
    }

    fn canonical(&self) -> Value {
        let mut value = serde_json::to_value(self.definition()).expect("every key is a string");
        value.sort_all_objects();
        value
    }

    pub(crate) fn definition(&self) -> &Definition {
        &self.0.definition
    }

    /// This template with the fields public that are so in `lane`.
    pub(crate) fn in_lane(&self, lane: Lane) -> &Self {
        self.0.handed_over.as_ref().filter(|_| lane == Lane::Handover).unwrap_or(self)
    }

    /// Whether calls take the hand-over lane whenever they can.
    pub(crate) fn prefers_handover(&self) -> bool {
        self.definition().handover.as_ref().is_some_and(|terms| !terms.only_large)
    }

    pub(crate) fn expanded(&self) -> &Expanded {
        &self.0
    }
}

/// Comes before parsing, so that a newer template is not blamed for its new keys.
pub(crate) fn check_format(format: Option<u64>) -> Result<(), TemplateError> {
    match format {
        Some(format) if format == u64::from(FORMAT) => Ok(()),
        Some(format) => Err(format!("this release reads format {FORMAT}, not {format}")),
        None => Err(format!("a template starts with `format = {FORMAT}`")),
    }
    .map_err(|cause| TemplateError::at(&["format"], cause))
}

impl Expanded {
    fn new(definition: Definition) -> Result<Self, TemplateError> {
        let mut fields = definition.fields.clone();
        let mut body =
            definition.http.as_ref().and_then(|http| http.body.clone()).unwrap_or_default();
        for path in definition.http.iter().flat_map(|http| &http.optional) {
            let fault = |cause| {
                TemplateError::at(&["http", "optional"], format!("{} {cause}", shown(path)))
            };
            let (members, name) = match path.split_once('.') {
                None => (&mut body, path.as_str()),
                Some((parent, name)) => {
                    match body.entry(parent.into()).or_insert(Node::Object(Members::new())) {
                        Node::Object(members) => (members, name),
                        _ => return Err(fault("lies in a member that is not an object")),
                    }
                }
            };
            if !is_identifier(name) {
                return Err(fault(
                    "must be `member` or `object.member`, in letters, digits and `_`",
                ));
            }
            let mut placeholder = Pattern::default();
            placeholder.field(name);
            if members.insert(name.into(), Node::String(placeholder)).is_some()
                || fields.insert(name.into(), Field::optional_member()).is_some()
            {
                return Err(fault("already names a member or a field"));
            }
        }
        let billing = definition.billing.with_items(|_| true);
        Ok(Self { definition, fields, body, billing, handed_over: None })
    }

    /// Whether these are the fields that the hand-over lane goes by.
    pub fn serves_handover(&self) -> bool {
        self.handed_over.is_none()
    }

    /// The body's members, with those that a streamed call adds.
    pub fn members(&self, streamed: bool) -> impl Iterator<Item = (&String, &Node)> {
        let added =
            self.definition.stream.iter().filter(move |_| streamed).flat_map(|stream| &stream.body);
        self.body.iter().chain(added)
    }

    pub fn is_public(&self, name: &str) -> bool {
        self.fields.get(name).is_some_and(|field| field.public)
    }

    /// Whether both sides know all of `node`, given a call's shape.
    pub fn is_known(&self, node: &Node) -> bool {
        node.fields().iter().all(|name| self.is_public(name))
    }

    /// Whether `member` may be left to the agent in the hand-over lane, though it has public fields.
    pub fn may_open(&self, member: &str) -> bool {
        self.definition.handover.as_ref().is_some_and(|terms| terms.open.contains_key(member))
    }
}

impl PartialEq for Template {
    fn eq(&self, other: &Self) -> bool {
        self.definition() == other.definition()
    }
}

impl Eq for Template {}

impl fmt::Debug for Template {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Template").field(&self.name()).finish()
    }
}

impl Serialize for Template {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.canonical().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Template {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_value(Value::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

/// A template's SHA-256 digest, written as 64 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    fn of(canonical: &Value) -> Self {
        Self(Sha256::digest(canonical.to_string()).into())
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for Digest {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut digest = [0; 32];
        hex::decode_to_slice(text.trim(), &mut digest).map_err(|_| {
            Error::Invalid(format!("{} is not a digest of 64 hexadecimal digits", shown(text)))
        })?;
        Ok(Self(digest))
    }
}
