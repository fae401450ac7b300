//! Just enough of a schema language to write down what an API documents.

use serde_json::Value;

use super::items;

/// A member of an object. A name that ends in `!` is required; for others, null means absent.
pub(super) type Member = (&'static str, Schema);

#[derive(Clone, Copy)]
pub(super) enum Schema {
    Any,
    Bool,
    Str,
    Number,
    /// An integer within these bounds.
    Int(u64, u64),
    /// The same in a string, as in a URL.
    Digits(u64, u64),
    OneOf(&'static [&'static str]),
    List(&'static Schema),
    /// A list that may not be empty.
    Several(&'static Schema),
    /// An object with these members and no others.
    Closed(&'static [Member]),
    /// An object with these members and any others.
    Open(&'static [Member]),
    Either(&'static Schema, &'static Schema),
}

impl Schema {
    pub const OBJECT: Self = Self::Open(&[]);
    pub const COUNT: Self = Self::Int(1, u64::MAX);
    pub const STRINGS: Self = Self::List(&Self::Str);

    /// Says where `value`, which lies at `path`, first departs from the schema.
    pub fn check(&self, value: &Value, path: &str) -> Result<(), String> {
        let require = |holds: bool, what: &str| match holds {
            true => Ok(()),
            false => Err(format!("{path} must be {what}.")),
        };
        let within = |found: Option<u64>, min: u64, max: u64| {
            let holds = found.is_some_and(|found| (min..=max).contains(&found));
            require(holds, &format!("an integer from {min} to {max}"))
        };
        match *self {
            Self::Any => Ok(()),
            Self::Bool => require(value.is_boolean(), "a boolean"),
            Self::Str => require(value.is_string(), "a string"),
            Self::Number => require(value.is_number(), "a number"),
            Self::Int(min, max) => within(value.as_u64(), min, max),
            Self::Digits(min, max) => within(value.as_str().and_then(|s| s.parse().ok()), min, max),
            Self::OneOf(names) => {
                require(names.iter().any(|name| value == name), &format!("one of {names:?}"))
            }
            Self::List(item) => {
                require(value.is_array(), "an array")?;
                let mut items = items(value).iter().enumerate();
                items.try_for_each(|(i, value)| item.check(value, &format!("{path}[{i}]")))
            }
            Self::Several(item) => {
                require(!items(value).is_empty(), "an array that is not empty")?;
                Self::List(item).check(value, path)
            }
            Self::Closed(members) => {
                let known =
                    |name: &&String| members.iter().any(|m| m.0.trim_end_matches('!') == *name);
                match value.as_object().and_then(|object| object.keys().find(|name| !known(name))) {
                    Some(name) => Err(format!("{path}.{name} is not a known argument.")),
                    None => Self::Open(members).check(value, path),
                }
            }
            Self::Open(members) => {
                require(value.is_object(), "an object")?;
                members.iter().try_for_each(|(marked, schema)| {
                    let name = marked.trim_end_matches('!');
                    match &value[name] {
                        Value::Null if name == *marked => Ok(()),
                        Value::Null => Err(format!("{path}.{name} is required.")),
                        member => schema.check(member, &format!("{path}.{name}")),
                    }
                })
            }
            Self::Either(a, b) => a.check(value, path).or_else(|_| b.check(value, path)),
        }
    }
}
