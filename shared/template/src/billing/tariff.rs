//! A rule at given prices as a [`Tariff`], by which a contract works out a fee.
//!
//! It follows [`Rule::usage`] and [`Prices::charge`] step by step, and a property test holds it to them.

use std::collections::BTreeMap;

use ari_statement::Operation::{Add, DivideUp, Exceeds, Min, Multiply, Subtract};
use ari_statement::{Register, Tariff};

use crate::prices::{Class, DENOMINATOR, rate};
use crate::{Prices, Result, Rule};

impl Rule {
    /// The charge of a reply whose status is charged by usage, as a function of its values.
    pub fn tariff(&self, prices: &Prices) -> Result<Tariff> {
        let mut tariff = Tariff::default();
        let t = &mut tariff;
        let zero = t.constant(0);
        let names =
            self.values.iter().enumerate().map(|(path, (name, _))| (&name[..], t.count(path)));
        let values: BTreeMap<_, _> = names.collect();
        let mut usage = BTreeMap::new();
        for (class, formula) in &self.usage {
            usage.insert(
                &class[..],
                formula.compile(t, &|name| values.get(name).map_or(zero, |&it| it)),
            );
        }
        for (part, whole) in &self.parts {
            let [counted, within] =
                [part, whole].map(|class| usage.get(&class[..]).map_or(zero, |&it| it));
            let moved = t.apply(Min, counted, within);
            usage.insert(part, moved);
            usage.entry(whole).and_modify(|count| *count = t.apply(Subtract, *count, moved));
        }
        let usage: Result<Vec<_>> =
            usage.into_iter().map(|(name, count)| Ok((Class::known(name)?, count))).collect();
        let usage = usage?;

        let mut fee = cost(t, &usage, prices, 0)?;
        if let Some(above) = &prices.above {
            let long = cost(t, &usage, prices, u64::MAX)?;
            let input = usage.iter().filter(|(class, _)| class.is_within("input"));
            let prompt = input.fold(zero, |sum, &(_, count)| t.apply(Add, sum, count));
            let (limit, surcharge) = (t.constant(above.tokens), t.apply(Subtract, long, fee));
            let is_long = t.apply(Exceeds, prompt, limit);
            let surcharge = t.apply(Multiply, surcharge, is_long);
            fee = t.apply(Add, fee, surcharge);
        }
        let denominator = t.constant(DENOMINATOR as u64);
        t.apply(DivideUp, fee, denominator);
        Ok(tariff)
    }
}

/// The exact cost at the rates for a prompt of this length, in nanodollars times [`DENOMINATOR`].
fn cost(
    t: &mut Tariff,
    usage: &[(&Class, Register)],
    prices: &Prices,
    prompt: u64,
) -> Result<Register> {
    let (rates, mut sum) = (prices.at(prompt), t.constant(0));
    for &(class, count) in usage {
        let factors = [rate(&rates, class)?, (DENOMINATOR / class.unit) as u64];
        let cost = factors.into_iter().fold(count, |product, factor| {
            let factor = t.constant(factor);
            t.apply(Multiply, product, factor)
        });
        sum = t.apply(Add, sum, cost);
    }
    Ok(sum)
}
