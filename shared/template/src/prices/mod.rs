//! What each class costs, and the charge that follows.

mod class;
pub(crate) mod money;
mod table;

use std::collections::BTreeMap;

use serde::Serialize;

pub(crate) use self::class::{CLASSES, Class};
use self::class::{MILLION, TEBIBYTE};
use crate::{Error, Money, Result};

/// A multiple of every class's unit, over which fractions of a nanodollar add up exactly.
pub(crate) const DENOMINATOR: u128 = MILLION * TEBIBYTE;

/// Disjoint counts, under the names of their prices. A free call has none.
pub type Usage = BTreeMap<String, u64>;

/// A price for each class: tokens per million, `bytes` per tebibyte, and everything else apiece.
pub type Rates = BTreeMap<String, Money>;

/// The prices of one model or template.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Prices {
    /// The standard rates.
    #[serde(flatten)]
    pub rates: Rates,
    /// What differs for a long prompt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub above: Option<Above>,
    /// What differs on the flex tier.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flex: Option<Box<Prices>>,
    /// What differs on the priority tier, which is offered only if this is given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<Box<Prices>>,
    /// The most input tokens that the model takes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub context: Option<u64>,
    /// The most tokens that the model generates for one answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_output: Option<u64>,
    /// The most tokens that the model generates in a second, which bounds a forfeit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tokens_per_second: Option<u64>,
}

/// The rates for the whole of a call whose prompt is long.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Above {
    /// The longest prompt, cached tokens included, that has the standard rates.
    pub tokens: u64,
    /// The rates that differ.
    #[serde(flatten)]
    pub rates: Rates,
}

impl From<Rates> for Prices {
    fn from(rates: Rates) -> Self {
        Self { rates, ..Self::default() }
    }
}

impl Prices {
    /// The charge for `usage` in nanodollars: the exact sum, rounded up once. It fits an `i64`.
    pub fn charge(&self, usage: &Usage) -> Result<u64> {
        let rates = self.applied(usage);
        let (mut whole, mut fraction) = (0u128, 0);
        for (name, &count) in usage {
            let class = Class::known(name)?;
            let cost = u128::from(count) * u128::from(rate(&rates, class)?);
            whole = whole.saturating_add(cost / class.unit);
            fraction += cost % class.unit * (DENOMINATOR / class.unit);
        }
        let charge = i64::try_from(whole.saturating_add(fraction.div_ceil(DENOMINATOR)));
        charge
            .map(i64::unsigned_abs)
            .map_err(|_| Error::TooLarge("the cost is beyond any account's credit".into()))
    }

    /// The rates that apply to a call with this usage.
    pub fn applied(&self, usage: &Usage) -> Rates {
        let input = usage
            .iter()
            .filter(|(name, _)| Class::named(name).is_some_and(|class| class.is_within("input")));
        self.at(input.fold(0, |sum, (_, &count)| count.saturating_add(sum)))
    }

    /// The rates for a prompt of this many tokens.
    pub(crate) fn at(&self, prompt: u64) -> Rates {
        let long = self.above.iter().filter(|above| prompt > above.tokens);
        let mut rates = self.rates.clone();
        long.for_each(|above| rates.extend(above.rates.clone()));
        rates
    }

    /// The prices of a call that asks its provider for the tier `name`.
    ///
    /// What a tier does not price costs what it does on the standard one. If that leaves open
    /// whether the tier's rate or the long prompt's applies, the higher does.
    pub(crate) fn on_tier(&self, name: Option<&str>) -> Result<Self> {
        let tier = match name {
            Some("flex") => self.flex.as_deref(),
            Some(name @ ("priority" | "fast" | "performance")) => {
                Some(self.priority.as_deref().ok_or_else(|| {
                    Error::NotOffered(format!(
                        "the ARI has no price for this model on the tier `{name}`; leave it out"
                    ))
                })?)
            }
            _ => None,
        };
        let mut prices = Self { flex: None, priority: None, ..self.clone() };
        let Some(tier) = tier else { return Ok(prices) };
        prices.rates.extend(tier.rates.clone());
        for (class, rate) in prices.above.iter_mut().flat_map(|above| &mut above.rates) {
            *rate = tier.rates.get(class).map_or(*rate, |&own| own.max(*rate));
        }
        if let Some(own) = &tier.above {
            let above = prices.above.get_or_insert_default();
            above.tokens = own.tokens;
            above.rates.extend(own.rates.clone());
        }
        Ok(prices)
    }

    /// Whether any class costs more here than in `quoted`, for a prompt of any length, or a
    /// forfeit grows faster.
    pub fn exceed(&self, quoted: &Self) -> bool {
        let speed = |prices: &Self| prices.tokens_per_second.unwrap_or(u64::MAX);
        if speed(self) > speed(quoted) {
            return true;
        }
        let steps = [self, quoted].into_iter().flat_map(|prices| &prices.above);
        steps.map(|above| above.tokens.saturating_add(1)).chain([0]).any(|prompt| {
            let (now, quoted) = (self.at(prompt), quoted.at(prompt));
            CLASSES.iter().any(|class| rate(&now, class).ok() > rate(&quoted, class).ok())
        })
    }

    /// Refuses unknown classes and negative prices.
    pub fn check(&self) -> Result<()> {
        for rates in self.tables() {
            rates.keys().try_for_each(|name| rate(rates, Class::known(name)?).map(drop))?;
        }
        Ok(())
    }

    /// The classes that have a price of their own, on any tier and for any prompt.
    pub fn classes(&self) -> impl Iterator<Item = &str> {
        self.tables().flat_map(|rates| rates.keys()).map(String::as_str)
    }

    fn tables(&self) -> impl Iterator<Item = &Rates> {
        let tiers = [Some(self), self.flex.as_deref(), self.priority.as_deref()];
        tiers.into_iter().flatten().flat_map(|tier| {
            [&tier.rates].into_iter().chain(tier.above.iter().map(|above| &above.rates))
        })
    }
}

/// Nanodollars for one unit of `class`.
pub(crate) fn rate(rates: &Rates, class: &Class) -> Result<u64> {
    match (rates.get(class.name), class.fallback) {
        (Some(price), _) => u64::try_from(price.0)
            .map_err(|_| Error::Invalid(format!("the price of `{}` is negative", class.name))),
        (None, Some(other)) => rate(rates, Class::known(other)?),
        (None, None) if class.essential => {
            Err(Error::NotOffered(format!("there is no price for `{}`", class.name)))
        }
        (None, None) => Ok(0),
    }
}
