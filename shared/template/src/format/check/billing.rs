//! A billing rule must be provable, and its hold must cover everything that it counts.

use ari_circuit::{Kind, json::Selector};

use super::{Checked, ensure};
use crate::{
    TemplateError,
    format::{
        definition::REQUEST_BYTES, pattern::is_identifier, status_range, template::Expanded,
        value_path::ValuePath,
    },
    prices::{CLASSES, Class},
};

pub(super) fn check(template: &Expanded) -> Checked {
    let billing = &template.billing;
    let cause = "lists statuses from 300 to 599, such as \"429\" or \"5xx\"";
    for (key, list) in [("free", &billing.free), ("not_free", &billing.not_free)] {
        ensure(
            list.iter().all(|entry| status_range::parse(entry).is_some()),
            &["billing", key],
            cause,
        )?;
    }
    if template.definition.line.is_some() {
        let per_call = billing.free.is_empty() && billing.values.is_empty();
        ensure(
            per_call,
            &["billing"],
            "a line protocol has no status or JSON, and is priced per call",
        )?;
    }
    if let Some(name) = &billing.model {
        let named = template.fields.get(name).is_some_and(|field| {
            field.public
                && !field.optional
                && matches!(field.kind, Kind::JsonString | Kind::PathSegment)
        });
        ensure(
            named,
            &["billing", "model"],
            "must name a public string field that is not optional",
        )?;
    }
    values(template)?;
    start(template)?;
    usage(template)?;
    hold(template)
}

fn values(template: &Expanded) -> Checked {
    let billing = &template.billing;
    let stream = template.definition.stream.as_ref();
    let mut plain = Selector::new(Vec::new(), stream.is_some_and(|stream| stream.when.is_none()));
    let mut streamed = Selector::new(Vec::new(), true);
    for (name, path) in &billing.values {
        let key = ["billing", "values", name];
        ensure(is_identifier(name), &key, "a value's name is letters, digits and `_`")?;
        let used = billing.usage.values().any(|formula| formula.names().any(|used| used == name));
        ensure(used, &key, "no usage depends on this value, so the ARI has no need to see it")?;

        plain.paths.push(ValuePath::parse(path, None).path);
        plain.check().map_err(|cause| TemplateError::at(&key, cause))?;
        streamed
            .paths
            .push(ValuePath::parse(path, stream.and_then(|stream| stream.under.as_deref())).path);
        streamed.check().map_err(|cause| TemplateError::at(&["stream", "under"], cause))?;
        let top_level = path.ends_with('?') && !path.contains('.');
        ensure(
            !top_level || stream.is_none(),
            &key,
            "a stream cannot prove that a top-level value is absent",
        )?;
    }
    Ok(())
}

fn start(template: &Expanded) -> Checked {
    let billing = &template.billing;
    let mut selector = Selector::new(Vec::new(), true);
    for (name, path) in template.definition.stream.iter().flat_map(|stream| &stream.start) {
        let key = ["stream", "start", name];
        ensure(billing.values.contains_key(name), &key, "is not in `[billing.values]`")?;
        let cause = "names every key, and leaves `?` to `[billing.values]`";
        ensure(!path.contains(['*', '?']), &key, cause)?;
        let counts_output = billing.usage.iter().any(|(class, formula)| {
            let whole = Class::named(class).map(|class| class.part_of.unwrap_or(class.name));
            whole == Some("output") && formula.names().any(|used| used == name)
        });
        ensure(!counts_output, &key, "output is counted only at the end of a stream")?;
        selector.paths.push(ValuePath::parse(path, None).path);
        selector.check().map_err(|cause| TemplateError::at(&key, cause))?;
    }
    Ok(())
}

fn usage(template: &Expanded) -> Checked {
    let billing = &template.billing;
    ensure(
        !billing.usage.is_empty(),
        &["billing", "usage"],
        "must count something, such as `call = \"1\"`",
    )?;
    for (name, formula) in &billing.usage {
        let key = ["billing", "usage", name];
        let Some(class) = Class::named(name) else {
            let names: Vec<_> = CLASSES.iter().map(|class| class.name).collect();
            return Err(TemplateError::at(&key, format!("has no price; use {}", names.join(", "))));
        };
        if let Some(unknown) = formula.names().find(|name| !billing.values.contains_key(*name)) {
            return Err(TemplateError::at(
                &key,
                format!("`{unknown}` is not in `[billing.values]`"),
            ));
        }
        let held = billing.hold.contains_key(name)
            || class.part_of.is_some_and(|all| billing.hold.contains_key(all));
        let constant = formula.evaluate(&|_| None).is_some();
        ensure(held || constant, &key, "needs an entry in `[billing.hold]`")?;
    }
    Ok(())
}

fn hold(template: &Expanded) -> Checked {
    let billing = &template.billing;
    for (name, formula) in &billing.hold {
        let key = ["billing", "hold", name];
        ensure(billing.usage.contains_key(name), &key, "is not in `[billing.usage]`")?;
        ensure(!formula.subtracts(), &key, "a hold only adds and multiplies")?;
        for name in formula.names().filter(|&name| name != REQUEST_BYTES) {
            let number = template.fields.get(name).is_some_and(|field| {
                field.range.is_some() && (!field.optional || field.default.is_some())
            });
            let cause = format!(
                "`{name}` must be `request_bytes`, or a public integer with a range and a value"
            );
            ensure(number, &key, &cause)?;
        }
    }
    for name in billing.hold_at_most.keys() {
        ensure(
            billing.hold.contains_key(name),
            &["billing", "hold_at_most", name],
            "is not in `[billing.hold]`",
        )?;
    }
    Ok(())
}
