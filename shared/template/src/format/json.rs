//! JSON bodies: the template's tree with fields in it, and callers' JSON taken apart uncopied.

use std::{collections::BTreeMap, fmt};

use ari_circuit::Kind;
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{self, MapAccess, Visitor},
};
use serde_json::{Value, value::RawValue};

use crate::{
    Field,
    format::pattern::{Part, Pattern},
    util::btree::inserted,
};

/// The most members that one object of a caller's may have at a level that the template looks at.
const MAX_MEMBERS: usize = 1024;

pub(crate) type Members = BTreeMap<String, Node>;

/// A JSON value of a template. A string that is one placeholder stands for that field's value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub(crate) enum Node {
    Scalar(Value),
    String(Pattern),
    Array(Vec<Node>),
    Object(Members),
}

impl Node {
    /// Every field within, in order.
    pub fn fields(&self) -> Vec<&str> {
        match self {
            Self::Scalar(_) => Vec::new(),
            Self::String(pattern) => pattern.fields().collect(),
            Self::Array(items) => items.iter().flat_map(Self::fields).collect(),
            Self::Object(members) => members.values().flat_map(Self::fields).collect(),
        }
    }
}

/// Spells nodes as compact JSON, leaving out the fields that a call does not have.
pub(crate) struct Writer<'a> {
    pub fields: &'a BTreeMap<String, Field>,
    pub present: &'a dyn Fn(&str) -> bool,
}

impl Writer<'_> {
    /// `"name":value`, unless the value is an absent field or an object of nothing else.
    pub fn member(&self, name: &str, node: &Node) -> Option<Pattern> {
        let mut member = Pattern::default();
        member.text(&format!("{}:", Value::from(name)));
        member.append(&self.value(node)?);
        Some(member)
    }

    /// Those of an object's members that are present.
    pub fn members(&self, members: &Members) -> Vec<Pattern> {
        members.iter().filter_map(|(name, node)| self.member(name, node)).collect()
    }

    fn value(&self, node: &Node) -> Option<Pattern> {
        let mut out = Pattern::default();
        match node {
            Node::Scalar(value) => out.text(&value.to_string()),
            Node::String(pattern) => {
                if !pattern.fields().all(self.present) {
                    return None;
                }
                let sole = pattern.sole_field().and_then(|name| self.fields.get(name));
                let bare =
                    sole.is_some_and(|field| field.kind != Kind::JsonString && !field.quoted);
                let quote = if bare { "" } else { "\"" };
                out.text(quote);
                for part in pattern.parts() {
                    match part {
                        Part::Text(text) => out.text(&escape(text)),
                        Part::Field(name) => out.field(name),
                    }
                }
                out.text(quote);
            }
            Node::Array(items) => {
                let items: Vec<_> = items.iter().filter_map(|item| self.value(item)).collect();
                out = join("[", &items, "]");
            }
            Node::Object(members) => {
                let present = self.members(members);
                if present.is_empty() && !members.is_empty() {
                    return None;
                }
                out = join("{", &present, "}");
            }
        }
        Some(out)
    }
}

/// `items` with commas between them.
pub(crate) fn join(open: &str, items: &[Pattern], close: &str) -> Pattern {
    let mut out = Pattern::default();
    out.text(open);
    for (index, item) in items.iter().enumerate() {
        out.text(if index == 0 { "" } else { "," });
        out.append(item);
    }
    out.text(close);
    out
}

/// The inside of the JSON string for `text`.
pub(crate) fn escape(text: &str) -> String {
    // Room for the worst case, so that growing leaves no copy of a private value behind.
    let mut quoted = Vec::with_capacity(6 * text.len() + 2);
    serde_json::to_writer(&mut quoted, text).expect("writing to memory cannot fail");
    quoted.pop();
    quoted.remove(0);
    String::from_utf8(quoted).expect("serde_json writes UTF-8")
}

/// The characters of valid JSON without the whitespace between its tokens.
pub(crate) fn compact(json: &str) -> impl Iterator<Item = char> {
    let (mut in_string, mut escaped) = (false, false);
    json.chars().filter(move |&c| {
        let keep = in_string || !c.is_ascii_whitespace();
        in_string ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        keep
    })
}

/// The members of a JSON object in their order, duplicates included, with their values unparsed.
pub fn raw_members(json: &str) -> serde_json::Result<Vec<(String, &str)>> {
    struct Object;

    impl<'de> Visitor<'de> for Object {
        type Value = Vec<(String, &'de str)>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            let mut members = Vec::new();
            while let Some((name, value)) = map.next_entry::<String, &RawValue>()? {
                if members.len() == MAX_MEMBERS {
                    return Err(de::Error::custom(format_args!("more than {MAX_MEMBERS} members")));
                }
                members.push((name, value.get()));
            }
            Ok(members)
        }
    }

    // serde's own message for another type would quote the value.
    if !json.trim_start().starts_with('{') {
        return Err(de::Error::custom("it does not start with `{`"));
    }
    let mut parser = serde_json::Deserializer::from_str(json);
    let members = parser.deserialize_map(Object)?;
    parser.end()?;
    Ok(members)
}

/// Refuses values whose spelling could differ between TOML, JSON or releases, and so move a digest.
pub(crate) fn check_scalar(value: &Value) -> Result<(), String> {
    let spelling = value.to_string();
    match value {
        Value::Number(number)
            if number.is_f64() && (spelling.len() > 15 || spelling.contains('e')) =>
        {
            Err(format!("{spelling} has too many digits for a template"))
        }
        Value::Bool(_) | Value::Number(_) | Value::String(_) => Ok(()),
        _ => Err("expected a string, a finite number or a boolean".into()),
    }
}

impl TryFrom<Value> for Node {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        Ok(match value {
            Value::String(text) => Self::String(text.try_into()?),
            Value::Array(items) => {
                Self::Array(items.into_iter().map(Self::try_from).collect::<Result<_, _>>()?)
            }
            Value::Object(members) => {
                if members.keys().any(|name| name.starts_with("$__toml")) {
                    return Err("JSON has no dates; write this as a string".into());
                }
                let members =
                    members.into_iter().map(|(name, value)| Ok((name, value.try_into()?)));
                Self::Object(inserted(members.collect::<Result<Vec<_>, String>>()?.into_iter()))
            }
            scalar => check_scalar(&scalar).map(|()| Self::Scalar(scalar))?,
        })
    }
}

impl From<Node> for Value {
    fn from(node: Node) -> Self {
        match node {
            Node::Scalar(value) => value,
            Node::String(pattern) => Self::String(pattern.into()),
            Node::Array(items) => items.into_iter().collect(),
            Node::Object(members) => members.into_iter().collect(),
        }
    }
}
