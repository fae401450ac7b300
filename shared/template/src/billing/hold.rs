//! What a call may cost before its usage is known: its hold, its forfeit and its worst case.

use std::collections::BTreeMap;

use crate::{
    Error, Extent, Prices, Result, Shape, Template, Usage,
    format::definition::{Billing, REQUEST_BYTES},
    prices::{CLASSES, rate},
    util::btree::inserted,
};

/// What a call costs that ended without its usage.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Forfeit {
    /// The charge for `counts`, in nanodollars. It never exceeds the hold.
    pub amount: u64,
    /// The most that the call can have used, by class.
    pub counts: Usage,
}

/// The formulas of one call's hold, with what their names stand for.
struct Estimate<'a> {
    billing: Billing,
    prices: &'a Prices,
    numbers: BTreeMap<String, u64>,
    /// The field that caps each answer.
    cap: Option<&'a str>,
    /// Whether the model's `context` and `max_output` hold for this call.
    limited: bool,
}

impl Template {
    /// The nanodollars to set aside before a call: what the template expects it to cost at most.
    pub fn hold(&self, shape: &Shape, prices: &Prices) -> Result<u64> {
        self.estimate(shape, prices)?.capped(u64::MAX)
    }

    /// What a call costs that ran for `elapsed_ms`, and whose usage is unknown.
    ///
    /// This is the hold, but each answer has no more tokens than the quoted rate allows in that
    /// time, and there is at most one hosted search a second. Without a rate, it is the hold.
    pub fn forfeit(&self, shape: &Shape, prices: &Prices, elapsed_ms: u64) -> Result<Forfeit> {
        let estimate = self.estimate(shape, prices)?;
        let rate = prices.tokens_per_second.filter(|_| estimate.cap.is_some());
        let tokens = rate.map_or(u64::MAX, |rate| elapsed_ms.saturating_mul(rate).div_ceil(1000));
        let mut counts = estimate.counts(tokens)?;
        if let Some(searches) = counts.get_mut("search").filter(|_| rate.is_some()) {
            *searches = (elapsed_ms / 1000).min(*searches);
        }
        let counts = estimate.dearest(counts)?;
        Ok(Forfeit { amount: prices.charge(&counts)?, counts })
    }

    /// The most that a call can cost the operator, and never less than its hold.
    ///
    /// A short request can fill the model's context with documents by URL and hosted tools. Those
    /// tools are counted whether or not the agent declared them, since the ARI cannot see them.
    pub fn worst_case(&self, shape: &Shape, prices: &Prices) -> Result<u64> {
        let mut estimate = self.estimate(shape, prices)?;
        let hold = estimate.capped(u64::MAX)?;
        estimate.billing = self.possible_terms(shape, prices);
        let mut counts = estimate.counts(u64::MAX)?;
        if let (Some(input), Some(most)) = (counts.get_mut("input"), estimate.ceiling("input")) {
            *input = most;
        }
        Ok(estimate.charge(counts)?.max(hold))
    }

    /// The token cap for a request that gave none, or `None` if the model has no `max_output`.
    ///
    /// It is the largest that `max_output` allows and whose hold is within `limit`, but no less
    /// than the template's default.
    pub fn default_cap(&self, shape: &Shape, prices: &Prices, limit: u64) -> Option<u64> {
        let mut estimate = self.estimate(shape, prices).ok()?;
        let cap = estimate.cap?;
        let field = self.fields().get(cap)?;
        let most = prices.max_output?.min(field.range?[1]);
        let mut fits = field.default.as_ref()?.as_u64()?.min(most);
        // Many hosts refuse a cap that leaves the prompt no room in the context.
        let prompt = estimate.counts(0).ok()?.get("input").copied().unwrap_or(0);
        let mut most = prices.context.map_or(most, |all| all.saturating_sub(prompt).min(most));
        // An open object is held for more than it says, and a cap within that costs nothing more.
        let mut hold = |tokens| {
            estimate.numbers = self.numbers(shape, Some((cap, tokens)));
            estimate.capped(u64::MAX).unwrap_or(u64::MAX)
        };
        let limit = limit.max(hold(fits));
        while fits < most {
            let middle = fits + (most - fits).div_ceil(2);
            match hold(middle) <= limit {
                true => fits = middle,
                false => most = middle - 1,
            }
        }
        Some(fits)
    }

    /// The field that caps a model's output: the first in the formula of its hold.
    pub fn token_cap(&self) -> Option<&str> {
        self.definition().billing.hold.get("output")?.names().find(|&name| name != REQUEST_BYTES)
    }

    fn estimate<'a>(&'a self, shape: &Shape, prices: &'a Prices) -> Result<Estimate<'a>> {
        self.check_shape(shape)?;
        let (billing, cap) = (self.terms(shape), self.token_cap());
        let limited = cap.is_some() && self.shows(&billing.lifts_limits, shape).is_none();
        Ok(Estimate { billing, prices, numbers: self.numbers(shape, None), cap, limited })
    }

    /// What the names in a hold's formula stand for, if the call had one field `changed`.
    fn numbers(&self, shape: &Shape, changed: Option<(&str, u64)>) -> BTreeMap<String, u64> {
        let public = self.effective(shape).into_iter();
        let mut numbers: BTreeMap<_, u64> =
            inserted(public.filter_map(|(name, text)| Some((name, text.parse().ok()?))));
        if let Some((name, value)) = changed {
            numbers.insert(name.into(), value);
        }
        let bytes = match &shape.extent {
            Extent::Joint { .. } => self.segments("", shape, 0).size(),
            Extent::Handover { body_len, open } => {
                let objects = self.definition().handover.iter().flat_map(|terms| &terms.open);
                for (name, &assumed) in
                    objects.filter(|(name, _)| open.contains(*name)).flat_map(|(_, fields)| fields)
                {
                    let number = numbers.entry(name.clone()).or_default();
                    *number = assumed.max(*number);
                }
                *body_len
            }
        };
        numbers.insert(REQUEST_BYTES.into(), bytes as u64);
        numbers
    }
}

impl Estimate<'_> {
    /// The hold, if no answer has more than this many `tokens`.
    fn capped(&self, tokens: u64) -> Result<u64> {
        self.charge(self.counts(tokens)?)
    }

    fn charge(&self, counts: Usage) -> Result<u64> {
        self.prices.charge(&self.dearest(counts)?)
    }

    /// The most of each class, if no answer has more than this many `tokens`.
    fn counts(&self, tokens: u64) -> Result<Usage> {
        let tokens =
            self.prices.max_output.filter(|_| self.limited).map_or(tokens, |n| n.min(tokens));
        let number = |name: &str| {
            let number = *self.numbers.get(name)?;
            Some(if self.cap == Some(name) { number.min(tokens) } else { number })
        };
        let mut counts = Usage::new();
        for (name, counted) in &self.billing.usage {
            let count = match self.billing.hold.get(name) {
                Some(formula) => formula.evaluate(&number).ok_or_else(|| {
                    Error::TooLarge(format!("the hold for `{name}` is too large to count"))
                })?,
                None => counted.evaluate(&|_| None).unwrap_or(0),
            };
            counts.insert(name.clone(), self.ceiling(name).map_or(count, |most| count.min(most)));
        }
        Ok(counts)
    }

    /// The most of a class that any call can have.
    fn ceiling(&self, name: &str) -> Option<u64> {
        let context = self.prices.context.filter(|_| name == "input" && self.limited);
        context.or(self.billing.hold_at_most.get(name).copied())
    }

    /// Moves each count to the dearest class of its kind, which any token may turn out to have.
    fn dearest(&self, counts: Usage) -> Result<Usage> {
        let rates = self.prices.applied(&counts);
        let mut usage = Usage::new();
        for (name, count) in counts {
            let mut dearest = None;
            for class in &CLASSES {
                if class.is_within(&name) && self.billing.usage.contains_key(class.name) {
                    let rate = rate(&rates, class)?;
                    // Of equal prices the first is kept, which is that of the whole class.
                    dearest =
                        dearest.filter(|&(most, _)| most >= rate).or(Some((rate, class.name)));
                }
            }
            if let Some((_, dearest)) = dearest.filter(|_| count > 0) {
                let total = usage.entry(dearest.into()).or_default();
                *total = total.saturating_add(count);
            }
        }
        Ok(usage)
    }
}
