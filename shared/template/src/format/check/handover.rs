//! A hand-over request has a public head, the API key in one header, and a body that the agent
//! writes between pins.

use super::{Checked, ensure};
use crate::{
    Owner, SECRET, TemplateError,
    format::{
        definition::Http,
        json::Node,
        pattern::{Part, Pattern},
        template::Expanded,
    },
};

const NOT_PUBLIC: &str = "in the hand-over lane, fields outside the body must be public";

pub(super) fn check(template: &Expanded) -> Checked {
    let Some(terms) = &template.definition.handover else { return Ok(()) };
    if !template.serves_handover() {
        return Ok(());
    }
    let Some(http) = template.definition.http.as_ref().filter(|http| http.body.is_some()) else {
        return Err(TemplateError::at(&["handover"], "needs an HTTP request with a body"));
    };

    check_key(template, http, "handover")?;
    let public = |pattern: &Pattern| pattern.fields().all(|name| template.is_public(name));
    ensure(public(&http.path), &["http", "path"], NOT_PUBLIC)?;
    for (name, value) in &http.query {
        ensure(public(value), &["http", "query", name], NOT_PUBLIC)?;
    }

    let required_private =
        |name: &&str| template.fields.get(*name).is_some_and(|f| !f.public && !f.optional);
    for (name, node) in &template.body {
        let mixed =
            !template.is_known(node) && node.fields().iter().any(|name| template.is_public(name));
        let cause =
            "mixes public and private fields, so it cannot be pinned; list it in `[handover.open]`";
        ensure(!mixed || template.may_open(name), &["http", "body", name], cause)?;
    }
    // The pins bring their own commas, so something must stand between them.
    let has_content = template.body.values().any(|node| node.fields().iter().any(required_private));
    let has_pins =
        !terms.off.is_empty() || template.members(true).any(|(_, node)| template.is_known(node));
    ensure(
        has_content || !has_pins,
        &["handover"],
        "needs a private field in the body that is not optional",
    )?;

    for (index, name) in terms.off.iter().enumerate() {
        let taken = template.members(true).any(|(member, _)| member == name)
            || terms.off[..index].contains(name);
        ensure(!taken, &["handover", "off"], &format!("`{name}` is already a member"))?;
    }
    for name in terms.unpinned.keys() {
        let fields = template.body.get(name).map(Node::fields).unwrap_or_default();
        let billing = &template.definition.billing;
        let flag = template.definition.stream.iter().flat_map(|stream| &stream.when);
        let decides = |name: &str| flag.clone().chain(&billing.tier).any(|field| field == name);
        let spare = matches!(fields[..], [name] if template.is_public(name)
            && template.fields[name].optional && !decides(name));
        let cause = "must be one optional public field, and neither the stream flag nor the tier";
        ensure(spare, &["handover", "unpinned", name], cause)?;
    }
    for (name, assumed) in &terms.open {
        let key = ["handover", "open", name];
        let Some(node @ Node::Object(_)) = template.body.get(name) else {
            return Err(TemplateError::at(&key, "must name an object of `[http.body]`"));
        };
        let fields = node.fields();
        ensure(!fields.iter().any(required_private), &key, "its private fields must be optional")?;
        let inside = |name: &String| fields.contains(&name.as_str()) && template.is_public(name);
        ensure(
            assumed.keys().all(inside),
            &key,
            "can assume values only for the object's public fields",
        )?;
        let flag = template.definition.stream.iter().flat_map(|stream| &stream.when);
        let billing = &template.definition.billing;
        let mut decisive = billing.model.iter().chain(&billing.tier).chain(flag);
        ensure(!decisive.any(inside), &key, "the model, tier and stream flag must stay pinned")?;
    }
    Ok(())
}

/// Checks that the headers are public but for the API key, which is all that the ARI supplies. `table` asks for that.
pub(super) fn check_key(template: &Expanded, http: &Http, table: &str) -> Checked {
    for (name, field) in &template.fields {
        ensure(
            field.owner == Owner::Agent,
            &["fields", name],
            "hand-over has no room for a field of the ARI's",
        )?;
    }
    let ends_in_key = |value: &Pattern| match value.parts() {
        [Part::Field(name)] | [Part::Text(_), Part::Field(name)] => name == SECRET,
        _ => false,
    };
    for (name, value) in &http.headers {
        let public = value.fields().all(|name| template.is_public(name));
        ensure(public || ends_in_key(value), &["http", "headers", name], NOT_PUBLIC)?;
    }
    ensure(
        http.headers.values().any(ends_in_key),
        &[table],
        "needs a header that ends in `{secret}`",
    )
}
