//! Finds the billing items that a caller's request has.

use serde_json::Value;

use crate::{
    Error, Prices, Result, Shape,
    fill::parse::{Arguments, lists},
    format::definition::Item,
    request::shape::ITEMS,
};

/// The most bytes that an echoed member may take in a reply: a proof's longest window, less room
/// for the usage and its neighbours.
const MAX_ECHO: usize = 6144;

impl Arguments<'_> {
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
