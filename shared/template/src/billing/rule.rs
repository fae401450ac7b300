//! From a reply's proven values to its usage.

use std::collections::BTreeMap;

use ari_circuit::json::Selector;

use crate::{
    Charge, Error, Result, Shape, Template, Usage,
    billing::status::Statuses,
    format::{definition::Billing, formula::Formula, value_path::ValuePath},
};

/// How one call's reply is billed.
#[derive(Clone, Debug)]
pub struct Rule {
    /// The values that the agent must prove. A rule that goes by status alone has no paths.
    pub selector: Selector,
    statuses: Statuses,
    /// The name of each of the selector's paths, and whether it may be absent.
    pub(super) values: Vec<(String, bool)>,
    /// By a path's place in the selector, where its value stands at the start of a stream.
    start: Vec<(usize, Vec<String>)>,
    pub(super) usage: BTreeMap<String, Formula>,
    /// Each class whose count is taken out of another's.
    pub(super) parts: BTreeMap<String, String>,
}

/// The proven values do not say what a call used, so it costs its hold.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no provable usage: {0}")]
pub struct NoProvableUsage(pub String);

impl Rule {
    /// What a reply with this status costs.
    pub fn charge(&self, status: u16) -> Charge {
        self.statuses.charge(status)
    }

    /// Whether a reply with this status costs nothing, so that no values need be proven.
    pub fn is_free(&self, status: u16) -> bool {
        self.charge(status) == Charge::Free
    }

    /// What the start of a stream must show, given the values at its end: those that the end lacks
    /// and the start may have. Its paths come with the place of the value that each supplies.
    pub fn at_start(&self, end: &[Option<u64>]) -> Option<(Selector, Vec<usize>)> {
        let lacking = self.start.iter().filter(|(place, _)| end.get(*place) == Some(&None));
        let (places, paths): (Vec<_>, _) = lacking.cloned().unzip();
        (!places.is_empty()).then(|| (Selector::new(paths, true), places))
    }

    /// What a call used, given its status and one value for each of the selector's paths.
    ///
    /// A line protocol has no status, and goes by 200.
    pub fn usage(&self, status: u16, values: &[Option<u64>]) -> Result<Usage, NoProvableUsage> {
        if self.is_free(status) {
            return Ok(Usage::new());
        }
        if values.len() != self.values.len() {
            return Err(NoProvableUsage(format!(
                "{} values were proven, not {}",
                values.len(),
                self.values.len()
            )));
        }
        let mut named = BTreeMap::new();
        for (((name, optional), path), value) in
            self.values.iter().zip(&self.selector.paths).zip(values)
        {
            let absent = || {
                NoProvableUsage(format!(
                    "the reply, of status {status}, has no `{}`",
                    path.join(".")
                ))
            };
            named.insert(name.as_str(), value.or(optional.then_some(0)).ok_or_else(absent)?);
        }

        let mut usage = Usage::new();
        for (class, formula) in &self.usage {
            let count = formula.evaluate(&|name| named.get(name).copied());
            let count = count.ok_or_else(|| {
                NoProvableUsage(format!("`{class}` comes out negative or too large"))
            })?;
            // Few calls search, and a receipt should not suggest that this one might have.
            if count > 0 || class != "search" {
                usage.insert(class.clone(), count);
            }
        }
        // A provider's details may overlap, as audio that is also cached does. None counts twice.
        for (part, whole) in &self.parts {
            let [counted, within] = [part, whole].map(|class| usage.get(class).copied());
            let moved = counted.min(within).unwrap_or(0);
            usage.insert(part.clone(), moved);
            usage.entry(whole.clone()).and_modify(|count| *count -= moved);
        }
        Ok(usage)
    }
}

impl Template {
    /// How the reply to a call is billed.
    pub fn billing(&self, shape: &Shape) -> Result<Rule> {
        self.check_shape(shape)?;
        Ok(self.rule_of(self.terms(shape), self.is_streamed(shape)))
    }

    /// How the reply to any call with these [`items`](Self::items) is billed.
    pub fn rule(&self, streamed: bool, items: &[String]) -> Result<Rule> {
        items.iter().try_for_each(|item| self.check_items(item))?;
        if streamed && self.definition().stream.is_none() {
            return Err(Error::Invalid(format!("`{}` does not stream", self.name())));
        }
        let billing =
            self.definition().billing.with_items(|name| items.iter().any(|it| it == name));
        let always_streams = self.definition().stream.as_ref().is_some_and(|it| it.when.is_none());
        Ok(self.rule_of(billing, streamed || always_streams))
    }

    /// The names of the counts that only some calls prove.
    pub fn items(&self) -> impl Iterator<Item = &str> {
        self.definition().billing.items.keys().map(String::as_str)
    }

    fn rule_of(&self, billing: Billing, events: bool) -> Rule {
        let stream = self.definition().stream.as_ref().filter(|_| events);
        let under = stream.and_then(|stream| stream.under.as_deref());
        let start = billing.values.keys().enumerate().filter_map(|(place, name)| {
            Some((place, ValuePath::parse(stream?.start.get(name)?, None).path))
        });
        let (values, paths): (Vec<_>, _) = (billing.values.iter())
            .map(|(name, path)| {
                let source = ValuePath::parse(path, under);
                ((name.clone(), source.optional), source.path)
            })
            .unzip();
        Rule {
            selector: Selector::new(paths, events),
            statuses: Statuses {
                free: billing.free,
                not_free: billing.not_free,
                reads_values: !values.is_empty(),
                needs_body: values.iter().any(|(_, optional)| !optional),
            },
            values,
            start: start.collect(),
            usage: billing.usage,
            parts: billing.parts,
        }
    }
}
