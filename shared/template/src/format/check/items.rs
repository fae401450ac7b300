//! Any choice of a template's items must give a sound billing rule. That of all of them together
//! is checked like any other, which leaves what could differ for fewer.

use super::{Checked, ensure, is_label};
use crate::format::{definition::Condition, template::Expanded};

const MAX_ITEMS: usize = 8;

pub(super) fn check(template: &Expanded) -> Checked {
    let billing = &template.definition.billing;
    ensure(billing.items.len() <= MAX_ITEMS, &["billing", "items"], "has at most 8 entries")?;
    if let Some(name) = &billing.tier {
        // With a closed list, no other spelling of a tier can go by the standard prices.
        let listed = template.fields.get(name).is_some_and(|field| !field.one_of.is_empty());
        ensure(listed, &["billing", "tier"], "must name a public field with `one_of`")?;
    }
    let public = billing.long_context.keys().all(|name| template.is_public(name));
    ensure(public, &["billing", "long_context"], "can name only public fields")?;

    let public = billing.lifts_limits.keys().all(|name| template.is_public(name));
    ensure(public, &["billing", "lifts_limits"], "can name only public fields")?;

    let mut counted = billing.usage.values().flat_map(|formula| formula.names());
    let own = billing.items.is_empty() || counted.all(|name| billing.values.contains_key(name));
    ensure(own, &["billing", "usage"], "can use only the names of `[billing.values]`")?;
    for (name, item) in &billing.items {
        let rule = |holds, key, cause| ensure(holds, &["billing", "items", name, key], cause);
        ensure(is_label(name), &["billing", "items", name], "is not a plain name")?;
        rule(names_fields(template, &item.when), "when", "can name only fields")?;
        let echoed = item.echoed.iter().all(|name| template.fields.contains_key(name));
        rule(echoed, "echoed", "must name a field")?;

        let agrees = item.values.iter().all(|(name, path)| {
            !billing.values.contains_key(name) && template.billing.values.get(name) == Some(path)
        });
        rule(agrees, "values", "gives a name that is taken")?;
        let known =
            |name: &str| billing.values.contains_key(name) || item.values.contains_key(name);
        let closed = item.usage.values().all(|formula| formula.names().all(known));
        rule(closed, "usage", "can use only its own values and those of `[billing.values]`")?;
        let new = |class: &String| !billing.usage.contains_key(class);
        let carves = item.out_of.iter().all(|whole| !new(whole) && item.usage.keys().all(new));
        rule(carves, "out_of", "must name a class of `[billing.usage]` that the item lacks")?;
    }
    Ok(())
}

fn names_fields(template: &Expanded, condition: &Condition) -> bool {
    condition.keys().all(|name| template.fields.contains_key(name))
}
