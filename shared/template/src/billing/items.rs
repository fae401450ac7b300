//! Billing items: counts that only some calls prove, such as audio tokens or hosted searches.
//!
//! Each value costs proof, and tells the ARI something of the call. So an item counts only if the
//! model has a price for it, and the request is of the kind that can have it. The call's shape
//! names its items, which lets anyone derive its rule without knowing the prices.

use std::collections::{BTreeMap, btree_map::Entry};

use serde_json::{Value, value::RawValue};

use crate::{
    Error, Prices, Result, Shape, Template,
    error::shown,
    format::{Billing, Condition, Item},
    formula::Formula,
    gather::Gathered,
    glob,
    json::raw_members,
};

/// The entry of [`Shape::public`] that lists a call's items. No field can have this name.
pub(crate) const ITEMS: &str = "$items";

/// The most bytes that an echoed member may take in a reply: a proof's longest window, less room
/// for the usage and its neighbours.
const MAX_ECHO: usize = 6144;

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
    fn is_priced(&self, item: &Item, prices: &Prices) -> bool {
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

    /// Refuses a list of items that is not some of this template's, in their order.
    pub(crate) fn check_items(&self, list: &str) -> Result<()> {
        let mut known = self.definition().billing.items.keys();
        match list.split(',').find(|&name| !known.any(|known| known == name)) {
            None => Ok(()),
            Some(name) => {
                Err(Error::Invalid(format!("{} is not an item of `{}`", shown(name), self.name())))
            }
        }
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

impl Gathered<'_> {
    /// Names in `shape` the items that this request has at these prices.
    pub fn declare_items(&self, shape: &mut Shape, prices: &Prices) -> Result<()> {
        let billing = &self.template.definition().billing;
        let mut declared = Vec::new();
        for (name, item) in billing.items.iter().filter(|(_, i)| billing.is_priced(i, prices)) {
            let listed = item.when.iter().any(|(field, patterns)| {
                self.values.get(field.as_str()).is_some_and(|json| lists(json, patterns))
            });
            if item.when.is_empty() || listed || self.template.shows(&item.when, shape).is_some() {
                self.check_echo(name, item, self.template.is_streamed(shape))?;
                declared.push(name.as_str());
            }
        }
        if !declared.is_empty() {
            shape.public.insert(ITEMS.into(), declared.join(","));
        }
        Ok(())
    }

    /// Refuses a request that would cost its hold, because the provider repeats so much of it
    /// after the item's values that no proof reaches them.
    fn check_echo(&self, name: &str, item: &Item, streamed: bool) -> Result<()> {
        /// What a provider may add to each entry of a list, by filling in its defaults.
        const DEFAULTS: usize = 200;
        let Some(field) = &item.echoed else { return Ok(()) };
        let Some(json) = self.values.get(field.as_str()) else { return Ok(()) };
        let value = (json.len() <= 16 * MAX_ECHO).then(|| serde_json::from_str::<Value>(json).ok());
        let size = value.flatten().map_or(json.len(), |value| {
            let defaults = DEFAULTS * value.as_array().map_or(0, Vec::len);
            // A plain reply is indented.
            defaults
                + if streamed { value.to_string() } else { format!("{:#}", Value::from([value])) }
                    .len()
        });
        if size <= MAX_ECHO {
            return Ok(());
        }
        Err(Error::TooLarge(format!(
            "the reply would repeat `{field}` in about {size} bytes, and `{name}` can be billed \
             only up to {MAX_ECHO}; shorten `{field}`, or use that tool in a call of its own"
        )))
    }
}

/// Whether `json` is a list with an entry of one of these kinds. An object's kind is its `type`
/// or `id` or, without either, the name of any member. `kind/text` is one that also holds `text`.
pub(crate) fn lists(json: &str, patterns: &[String]) -> bool {
    let entries: Vec<&RawValue> = serde_json::from_str(json).unwrap_or_default();
    entries.into_iter().any(|entry| {
        let is_kind = |kind: &str| {
            patterns.iter().any(|pattern| {
                let (pattern, text) = pattern.split_once('/').unwrap_or((pattern, ""));
                glob::matches(pattern, kind) && entry.get().contains(text)
            })
        };
        let members = raw_members(entry.get()).unwrap_or_default();
        let named = |key| members.iter().find(|(name, _)| name == key);
        match named("type").or_else(|| named("id")) {
            Some((_, kind)) => serde_json::from_str(kind).is_ok_and(|kind: String| is_kind(&kind)),
            None => members.iter().any(|(name, value)| is_kind(name) && *value != "null"),
        }
    })
}

fn fits(patterns: &[String], text: &str) -> bool {
    patterns.iter().any(|pattern| glob::matches(pattern, text))
}
