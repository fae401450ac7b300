//! Reads a request body with the quirks that providers' JSON parsers have.

use std::fmt;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::{Map, Value};

use crate::{Duplicates, Options};

/// Parses an object. With `aliases`, `snake_case` names are read as `camelCase` at the top level
/// and in `generationConfig`.
pub(super) fn parse(body: &[u8], options: &Options, aliases: bool) -> Result<Value, String> {
    let invalid = |error| format!("The body is not a JSON object: {error}.");
    let mut parser = serde_json::Deserializer::from_slice(body);
    let members = parser.deserialize_map(Members).map_err(invalid)?;
    if !options.ignore_trailing {
        parser.end().map_err(invalid)?;
    }

    let mut object = Map::new();
    for (mut name, mut value) in members {
        if aliases {
            name = camel_case(&name);
        } else if options.fold_case {
            name.make_ascii_lowercase();
        }
        if let (true, "generationConfig", Value::Object(inner)) = (aliases, &*name, &mut value) {
            *inner = std::mem::take(inner).into_iter().map(|(k, v)| (camel_case(&k), v)).collect();
        }
        match (object.contains_key(&name), options.duplicates) {
            (true, Duplicates::First) => {}
            (true, Duplicates::Reject) => return Err(format!("The member {name} is repeated.")),
            (true, _) if options.ignore_null && value.is_null() => {}
            _ => drop(object.insert(name, value)),
        }
    }
    Ok(object.into())
}

fn camel_case(name: &str) -> String {
    let mut words = name.split('_');
    let mut name = words.next().unwrap_or_default().to_owned();
    for mut letters in words.map(str::chars) {
        name.extend(letters.next().map(|first| first.to_ascii_uppercase()));
        name.extend(letters);
    }
    name
}

/// Collects an object's members, repeats included.
struct Members;

impl<'de> Visitor<'de> for Members {
    type Value = Vec<(String, Value)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}
