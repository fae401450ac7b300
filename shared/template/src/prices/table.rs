//! Reads prices from one table, in which rates stand beside `above`, the tiers and the limits.
//!
//! serde's `flatten` would do that too, but its errors lose their line.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};

use super::{Above, Class, Prices};
use crate::error::shown;

/// What a table is for, which decides the keys that it may have beside rates.
#[derive(Clone, Copy, PartialEq)]
enum Table {
    Model,
    Tier,
    Above,
}

impl<'de> de::DeserializeSeed<'de> for Table {
    /// The prices, and `tokens`.
    type Value = (Prices, Option<u64>);

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        deserializer.deserialize_map(self)
    }
}

impl<'de> Visitor<'de> for Table {
    type Value = (Prices, Option<u64>);

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a table of prices, such as { input = \"0.15\", output = \"0.60\" }")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let (mut prices, mut tokens) = (Prices::default(), None);
        while let Some(key) = map.next_key::<String>()? {
            match (key.as_str(), self) {
                ("above", Self::Model | Self::Tier) => prices.above = Some(map.next_value()?),
                ("flex", Self::Model) => prices.flex = Some(tier(&mut map)?),
                ("priority", Self::Model) => prices.priority = Some(tier(&mut map)?),
                ("context", Self::Model) => prices.context = Some(count(&key, &mut map)?),
                ("max_output", Self::Model) => prices.max_output = Some(count(&key, &mut map)?),
                ("tokens_per_second", Self::Model) => {
                    prices.tokens_per_second = Some(count(&key, &mut map)?);
                }
                ("tokens", Self::Above) => tokens = Some(count(&key, &mut map)?),
                ("above" | "flex" | "priority" | "context" | "max_output", _) => {
                    return Err(de::Error::custom(format!("`{key}` belongs to the model itself")));
                }
                _ => match map.next_value() {
                    Ok(rate) => drop(prices.rates.insert(key, rate)),
                    // TOML reads `prices.gpt-4.1` as the key `1` in the table `gpt-4`.
                    Err(_) if Class::named(&key).is_none() => {
                        return Err(de::Error::custom(format!(
                            "{} is not a price; quote a name with a dot, as in prices.\"gpt-4.1\"",
                            shown(&key)
                        )));
                    }
                    Err(error) => return Err(error),
                },
            }
        }
        Ok((prices, tokens))
    }
}

fn tier<'de, A: MapAccess<'de>>(map: &mut A) -> Result<Box<Prices>, A::Error> {
    Ok(Box::new(map.next_value_seed(Table::Tier)?.0))
}

fn count<'de, A: MapAccess<'de>>(key: &str, map: &mut A) -> Result<u64, A::Error> {
    map.next_value().ok().filter(|&count| count > 0).ok_or_else(|| {
        de::Error::custom(format!("`{key}` is a number of tokens without quotes, such as 200000"))
    })
}

impl<'de> Deserialize<'de> for Prices {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(deserializer.deserialize_map(Table::Model)?.0)
    }
}

impl<'de> Deserialize<'de> for Above {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (Prices { rates, .. }, tokens) = deserializer.deserialize_map(Table::Above)?;
        let lacking = "`above` needs `tokens`, the longest prompt that has the standard prices";
        Ok(Self { tokens: tokens.ok_or_else(|| de::Error::custom(lacking))?, rates })
    }
}
