//! What is counted, what it costs, and the charge that follows.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Error, Money, Result, error::shown};

const MILLION: u128 = 1_000_000;
const TEBIBYTE: u128 = 1 << 40;

/// A multiple of every class's unit, over which fractions of a nanodollar add up exactly.
const DENOMINATOR: u128 = MILLION * TEBIBYTE;

/// Something that a template can count.
pub(crate) struct Class {
    pub name: &'static str,
    /// How many of it a price is for.
    unit: u128,
    /// The class whose price applies if this one has none, and whose hold covers it.
    pub part_of: Option<&'static str>,
    /// Whether a template that counts it must have a price for it.
    pub essential: bool,
}

pub(crate) const CLASSES: [Class; 9] = [
    Class { name: "input", unit: MILLION, part_of: None, essential: true },
    Class { name: "cached_input", unit: MILLION, part_of: Some("input"), essential: false },
    Class { name: "cache_write", unit: MILLION, part_of: Some("input"), essential: false },
    Class { name: "output", unit: MILLION, part_of: None, essential: true },
    Class { name: "search", unit: 1, part_of: None, essential: false },
    Class { name: "call", unit: 1, part_of: None, essential: false },
    Class { name: "success", unit: 1, part_of: None, essential: false },
    Class { name: "credit", unit: 1, part_of: None, essential: false },
    Class { name: "bytes", unit: TEBIBYTE, part_of: None, essential: false },
];

impl Class {
    pub fn named(name: &str) -> Option<&'static Self> {
        CLASSES.iter().find(|class| class.name == name)
    }
}

/// Disjoint counts, under the names of their prices. A free call has none.
pub type Usage = BTreeMap<String, u64>;

/// The prices of one model or template, by class.
///
/// Tokens are priced per million, `bytes` per tebibyte, and everything else apiece.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Prices(pub BTreeMap<String, Money>);

impl Prices {
    /// The charge for `usage` in nanodollars: the exact sum, rounded up once. It fits an `i64`.
    pub fn charge(&self, usage: &Usage) -> Result<u64> {
        let (mut whole, mut fraction) = (0u128, 0);
        for (name, &count) in usage {
            let class = Class::named(name).ok_or_else(|| unknown(name))?;
            let cost = u128::from(count) * u128::from(self.price(class)?);
            whole = whole.saturating_add(cost / class.unit);
            fraction += cost % class.unit * (DENOMINATOR / class.unit);
        }
        let charge = i64::try_from(whole.saturating_add(fraction.div_ceil(DENOMINATOR)));
        charge
            .map(i64::unsigned_abs)
            .map_err(|_| Error::TooLarge("the cost is beyond any account's credit".into()))
    }

    /// Whether any class costs more here than in `quoted`.
    pub fn exceed(&self, quoted: &Self) -> bool {
        CLASSES.iter().any(|class| self.price(class).ok() > quoted.price(class).ok())
    }

    /// Refuses unknown classes and negative prices.
    pub fn check(&self) -> Result<()> {
        self.0.keys().try_for_each(|name| {
            self.price(Class::named(name).ok_or_else(|| unknown(name))?).map(drop)
        })
    }

    /// Nanodollars for one unit of `class`.
    pub(crate) fn price(&self, class: &Class) -> Result<u64> {
        match self.0.get(class.name).or_else(|| self.0.get(class.part_of?)) {
            Some(price) => price
                .0
                .try_into()
                .map_err(|_| Error::Invalid(format!("the price of `{}` is negative", class.name))),
            None if class.essential => {
                Err(Error::NotOffered(format!("there is no price for `{}`", class.name)))
            }
            None => Ok(0),
        }
    }
}

fn unknown(name: &str) -> Error {
    let names: Vec<_> = CLASSES.iter().map(|class| class.name).collect();
    Error::Invalid(format!("{} is not a price; the prices are {}", shown(name), names.join(", ")))
}
