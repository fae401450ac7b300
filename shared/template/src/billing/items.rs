//! Billing items: counts that only some calls prove, such as audio tokens or hosted searches.
//!
//! Each value costs proof, and tells the ARI something of the call. So an item counts only if the
//! model has a price for it, and the request is of the kind that can have it. The call's shape
//! names its items, which lets anyone derive its rule without knowing the prices.

use std::collections::{BTreeMap, btree_map::Entry};

use crate::{
    Error, Prices, Result, Shape, Template,
    format::{
        definition::{Billing, Condition, Item},
        formula::Formula,
    },
    request::shape::ITEMS,
    util::glob,
};

impl Billing {
    /// This table with the `chosen` items written into it.
    pub fn with_items(&self, chosen: impl Fn(&str) -> bool) -> Self {
        let mut all = Self { items: BTreeMap::new(), ..self.clone() };
        for (_, item) in self.items.iter().filter(|(name, _)| chosen(name)) {
            all.values.extend(item.values.clone());
            add(&mut all.usage, &item.usage);
            add(&mut all.hold, &item.hold);
            if let Some(whole) = &item.out_of {
                all.parts.extend(item.usage.keys().map(|part| (part.clone(), whole.clone())));
            }
        }
        all
    }

    /// Whether `prices` name every class that `item` brings in.
    pub fn is_priced(&self, item: &Item, prices: &Prices) -> bool {
        let mut new = item.usage.keys().filter(|class| !self.usage.contains_key(*class));
        new.all(|class| prices.classes().any(|priced| priced == class))
    }
}

fn add(sums: &mut BTreeMap<String, Formula>, more: &BTreeMap<String, Formula>) {
    for (class, formula) in more {
        match sums.entry(class.clone()) {
            Entry::Occupied(mut sum) => sum.get_mut().add(formula),
            Entry::Vacant(place) => drop(place.insert(formula.clone())),
        }
    }
}

impl Shape {
    fn has_item(&self, name: &str) -> bool {
        self.public.get(ITEMS).is_some_and(|list| list.split(',').any(|item| item == name))
    }
}

impl Template {
    /// The billing table of one call.
    pub(crate) fn terms(&self, shape: &Shape) -> Billing {
        self.definition().billing.with_items(|name| shape.has_item(name))
    }

    /// The same with every item that the call may have, whatever the agent declared.
    pub(crate) fn possible_terms(&self, shape: &Shape, prices: &Prices) -> Billing {
        let billing = &self.definition().billing;
        billing.with_items(|name| {
            let item = &billing.items[name];
            let hidden = item.when.keys().any(|field| !self.expanded().is_public(field));
            shape.has_item(name) || hidden && billing.is_priced(item, prices)
        })
    }

    /// Refuses a call that leaves out an item which the ARI can see that it has.
    pub(crate) fn require_items(&self, shape: &Shape, prices: &Prices) -> Result<()> {
        let billing = &self.definition().billing;
        let due = |item: &Item| {
            billing.is_priced(item, prices)
                && (item.when.is_empty() || self.shows(&item.when, shape).is_some())
        };
        match billing.items.iter().find(|(name, item)| due(item) && !shape.has_item(name)) {
            None => Ok(()),
            Some((name, _)) => Err(Error::Invalid(format!(
                "the call must prove `{name}`, which has a price; connect again to get the prices"
            ))),
        }
    }

    /// The value by which a call's public fields meet `condition`.
    pub(crate) fn shows(&self, condition: &Condition, shape: &Shape) -> Option<String> {
        condition.iter().find_map(|(name, patterns)| {
            // A model's name could hide behind escapes.
            let value = match self.model_field() == Some(name) {
                true => self.model(shape)?,
                false => shape.public.get(name)?.clone(),
            };
            value.split(',').map(str::trim).find(|entry| fits(patterns, entry)).map(String::from)
        })
    }
}

fn fits(patterns: &[String], text: &str) -> bool {
    patterns.iter().any(|pattern| glob::matches(pattern, text))
}
