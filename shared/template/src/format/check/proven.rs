//! A proven request has the API key in one header, and nothing else that the agent does not know.

use super::{Checked, ensure, handover};
use crate::{
    SECRET, TemplateError,
    format::{pattern::Pattern, template::Expanded},
};

pub(super) fn check(template: &Expanded) -> Checked {
    let definition = &template.definition;
    let Some(terms) = &definition.proven else { return Ok(()) };
    let Some(http) = &definition.http else {
        return Err(TemplateError::at(&["proven"], "needs an HTTP request"));
    };
    handover::check_key(template, http, "proven")?;
    let has_key = |pattern: &&Pattern| pattern.fields().any(|name| name == SECRET);
    let in_body = template.body.values().any(|node| node.fields().contains(&SECRET));
    let places = http.query.values().chain(http.headers.values()).filter(has_key).count();
    ensure(
        places == 1 && !in_body,
        &["proven"],
        "needs `{secret}` in one header, and nowhere else",
    )?;

    // The way from a boundary to the end of a long reply is more than a proof can cover.
    let reads_body = !definition.billing.values.is_empty() || definition.stream.is_some();
    ensure(
        !terms.echoes || !reads_body && definition.handover.is_none(),
        &["proven"],
        "needs `echoes = false` beside `[handover]`, `[stream]` or `billing.values`",
    )
}
