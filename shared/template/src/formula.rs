//! The arithmetic of billing rules: sums and differences of products of names and whole numbers.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use crate::{error::shown, pattern::is_identifier};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Formula(Vec<Term>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Term {
    negative: bool,
    /// Each a name or a number.
    factors: Vec<String>,
}

impl Formula {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0
            .iter()
            .flat_map(|term| &term.factors)
            .map(String::as_str)
            .filter(|factor| is_identifier(factor))
    }

    pub fn subtracts(&self) -> bool {
        self.0.iter().any(|term| term.negative)
    }

    /// The result, unless it is negative, overflows or uses a name without a value.
    pub fn evaluate(&self, value: &dyn Fn(&str) -> Option<u64>) -> Option<u64> {
        let mut sum = 0i128;
        for term in &self.0 {
            let mut product = if term.negative { -1i128 } else { 1 };
            for factor in &term.factors {
                product =
                    product.checked_mul(factor.parse().ok().or_else(|| value(factor))?.into())?;
            }
            sum = sum.checked_add(product)?;
        }
        sum.try_into().ok()
    }
}

impl TryFrom<String> for Formula {
    type Error = String;

    fn try_from(source: String) -> Result<Self, String> {
        let factor = |text: &str| match text.trim() {
            text if is_identifier(text) || text.parse::<u64>().is_ok() => Ok(text.to_owned()),
            text => Err(format!(
                "expected a name or a whole number between + - *, found {}",
                shown(text)
            )),
        };
        let mut terms = Vec::new();
        for sum in source.split('+') {
            for (index, product) in sum.split('-').enumerate() {
                let factors = product.split('*').map(factor).collect::<Result<_, _>>()?;
                terms.push(Term { negative: index > 0, factors });
            }
        }
        Ok(Self(terms))
    }
}

impl From<Formula> for String {
    fn from(formula: Formula) -> Self {
        let mut text = Self::new();
        for term in formula.0 {
            if !text.is_empty() {
                let _ = write!(text, " {} ", if term.negative { '-' } else { '+' });
            }
            text += &term.factors.join(" * ");
        }
        text
    }
}
