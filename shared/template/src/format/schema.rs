//! A template's arguments as JSON Schema, for tool calling.
//!
//! A field's kind says only which bytes it may hold. The template's `[schema]` adds what the
//! provider expects of it. That is advice for callers, and neither side enforces it.

use ari_circuit::Kind;
use serde_json::{Map, Value, json};

use crate::{Field, Owner, Template, format::value::kind_name};

pub(crate) const JSON_TYPES: [&str; 5] = ["object", "array", "string", "number", "boolean"];

impl Template {
    /// The JSON Schema of the arguments that [`crate::Catalog::fill`] takes: the agent's fields.
    ///
    /// Each property carries its kind as `x-kind` and its limit in wire bytes as `x-max-bytes`, and
    /// states the limit in its description too, since many clients show a model nothing else.
    pub fn input_schema(&self) -> Value {
        let (mut properties, mut required) = (Map::new(), Vec::new());
        for (name, field) in self.fields().iter().filter(|(_, field)| field.owner == Owner::Agent) {
            let stated = &self.definition().schema[name];
            if !field.optional && field.default.is_none() {
                required.push(name);
            } else if *stated == false {
                continue;
            }
            // The hand-over lane limits the JSON of a body only as a whole.
            let in_body = matches!(field.kind, Kind::JsonString | Kind::JsonValue);
            let bounded = field.public || self.pins().is_none() || !in_body;
            properties.insert(name.clone(), property(field, bounded, stated));
        }
        json!({
            "type": "object",
            "properties": properties,
            "required": required,
            "additionalProperties": self.prefers_handover(),
        })
    }
}

fn property(field: &Field, bounded: bool, stated: &Value) -> Value {
    let bound = if bounded { field.bound() } else { crate::MAX_HANDOVER_BODY };
    let mut schema = json!({ "x-kind": kind_name(field.kind), "x-max-bytes": bound });
    let mut limit = String::new();
    match field.kind {
        Kind::Integer => {
            schema["type"] = "integer".into();
            schema["minimum"] = field.range.map_or(0, |[least, _]| least).into();
            let by_digits = 10u64.checked_pow(bound as u32).map(|power| power - 1);
            if let Some(greatest) = field.range.map(|[_, greatest]| greatest).or(by_digits) {
                schema["maximum"] = greatest.into();
            }
        }
        Kind::JsonValue => {
            // Without a type, models tend to send a string that holds JSON.
            schema["type"] = JSON_TYPES.to_vec().into();
            limit = format!(" At most {bound} bytes of JSON.");
        }
        Kind::JsonString | Kind::UrlComponent | Kind::PathSegment | Kind::HeaderValue => {
            schema["type"] = "string".into();
            schema["maxLength"] = bound.into();
            limit = format!(
                " {} {bound} bytes once escaped.",
                if field.fixed { "Exactly" } else { "At most" }
            );
        }
    }
    if !field.one_of.is_empty() {
        limit.clear();
        schema["enum"] = field.one_of.clone().into();
        if field.one_of.iter().all(Value::is_boolean) {
            schema["type"] = "boolean".into();
        }
    }
    if let Some(default) = &field.default {
        schema["default"] = default.clone();
    }
    schema["description"] = format!("{}{limit}", field.description).trim().into();
    match stated {
        Value::String(_) => schema["type"] = stated.clone(),
        Value::Object(keywords) => {
            keywords.iter().for_each(|(keyword, value)| schema[keyword] = value.clone());
        }
        _ => {}
    }
    // OpenAI refuses a tool with an array that says nothing of its items.
    let types = &schema["type"];
    let is_array =
        types == "array" || types.as_array().is_some_and(|all| all.iter().any(|t| t == "array"));
    if is_array && schema["items"].is_null() {
        schema["items"] = json!({});
    }
    schema
}
