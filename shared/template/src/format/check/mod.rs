//! Validation. A template that passes lets neither side reach outside its own fields, whatever
//! bytes their kinds admit, and bills only by what the ARI can see or have proven.

mod billing;
mod handover;
mod items;
mod proven;
mod request;

use ari_circuit::Kind;
use serde_json::Value;

use crate::{
    Field, MAX_JOINT_REQUEST, Owner, SECRET, TemplateError,
    format::{
        definition::REQUEST_BYTES, json::check_scalar, pattern::is_identifier, schema::JSON_TYPES,
        template::Expanded,
    },
};

/// Keeps the planner, which is cubic in the number of segments, quick.
const MAX_FIELDS: usize = 64;

type Checked = Result<(), TemplateError>;

fn ensure(holds: bool, key: &[&str], cause: &str) -> Checked {
    if holds { Ok(()) } else { Err(TemplateError::at(key, cause)) }
}

pub(crate) fn template(template: &Expanded) -> Checked {
    let name = &template.definition.name;
    ensure(
        name.split_once('.').is_some_and(|(provider, call)| is_label(provider) && is_label(call)),
        &["name"],
        "must be `provider.call`, each in up to 48 letters, digits, `_` and `-`",
    )?;
    let revision = template.definition.revision;
    ensure(revision.is_none_or(|number| number > 1), &["revision"], "is left out, or from 2")?;
    ensure(template.fields.len() <= MAX_FIELDS, &["fields"], "a template has at most 64 fields")?;
    for (name, declared) in &template.fields {
        field(name, declared)?;
    }
    let definition = &template.definition;
    let cause = "gives members of the reply, each with a string, number or boolean";
    entries(&definition.failure, "failure", cause, &|_, value| check_scalar(value).is_ok())?;
    let cause = "gives fields, each with a type's name, a table of JSON Schema or `false`";
    entries(&definition.schema, "schema", cause, &|name, value| {
        let is_type = |name| JSON_TYPES.contains(&name) || name == "integer";
        let sound = value.is_object() || *value == false || value.as_str().is_some_and(is_type);
        sound && template.fields.contains_key(name)
    })?;
    request::check(template)?;
    handover::check(template)?;
    proven::check(template)?;
    items::check(template)?;
    billing::check(template)
}

/// Checks that `table` is absent, or has only entries that are `sound`.
fn entries(table: &Value, key: &str, cause: &str, sound: &dyn Fn(&str, &Value) -> bool) -> Checked {
    ensure(table.is_null() || table.is_object(), &[key], cause)?;
    let mut entries = table.as_object().into_iter().flatten();
    entries.try_for_each(|(name, value)| ensure(sound(name, value), &[key, name], cause))
}

/// Whether `name` can name a provider, or a call at one.
pub(crate) fn is_label(name: &str) -> bool {
    (1..=48).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
}

fn field(name: &str, field: &Field) -> Checked {
    let rule = |holds, key, cause| ensure(holds, &["fields", name, key], cause);
    ensure(is_identifier(name), &["fields", name], "a field's name is letters, digits and `_`")?;
    ensure(
        name != SECRET && name != REQUEST_BYTES,
        &["fields", name],
        "this name is reserved, and needs no entry",
    )?;

    let integer = field.kind == Kind::Integer;
    rule(
        (1..=MAX_JOINT_REQUEST).contains(&field.bound()),
        "max_length",
        "must be from 1 to 16384",
    )?;
    rule(!field.fixed || field.max_length.is_some(), "fixed", "needs `max_length`")?;
    rule(!field.quoted || integer, "quoted", "is for integers")?;
    rule(
        field.public || field.one_of.is_empty(),
        "one_of",
        "can be enforced only on a public field",
    )?;
    if let Some([least, greatest]) = field.range {
        rule(field.public && integer, "range", "can be enforced only on a public integer")?;
        rule(least <= greatest, "range", "is the least value, then the greatest")?;
    }
    if field.owner == Owner::Ari {
        rule(
            field.max_length.is_some(),
            "owner",
            "a field of the ARI's needs `max_length`, to which it is padded",
        )?;
        let plain = !field.public && !field.optional && field.default.is_none();
        rule(
            plain,
            "owner",
            "a field of the ARI's cannot be public or optional, or have a default",
        )?;
    }

    let constants = field.one_of.iter().map(|value| ("one_of", value));
    for (key, value) in constants.chain(field.default.iter().map(|value| ("default", value))) {
        let fault = |cause| TemplateError::at(&["fields", name, key], cause);
        check_scalar(value).map_err(fault)?;
        let checked =
            field.constant(name, value).and_then(|value| field.check(name, value.as_bytes()));
        checked.map_err(|error| fault(error.to_string()))?;
    }
    Ok(())
}
