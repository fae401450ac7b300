//! The arithmetic of billing rules: sums and differences of products of names, whole numbers and
//! two functions. `max(a, b)` is the greatest, and `first(a, b)` the first that is not negative.

use std::fmt;

use ari_statement::{Operation, Register, Tariff};
use serde::{Deserialize, Serialize};

use crate::{error::shown, format::pattern::is_identifier};

const MAX_NESTING: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Formula(Vec<Term>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Term {
    negative: bool,
    factors: Vec<Factor>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Factor {
    /// A name or a number.
    Plain(String),
    Max(Vec<Formula>),
    First(Vec<Formula>),
}

impl Formula {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let mut names = Vec::new();
        for factor in self.factors() {
            match factor {
                Factor::Plain(text) => names.extend(is_identifier(text).then_some(text.as_str())),
                Factor::Max(all) | Factor::First(all) => {
                    names.extend(all.iter().flat_map(Self::names));
                }
            }
        }
        names.into_iter()
    }

    pub fn subtracts(&self) -> bool {
        self.0.iter().any(|term| term.negative)
            || self.factors().any(|factor| match factor {
                Factor::Plain(_) => false,
                Factor::Max(all) | Factor::First(all) => all.iter().any(Self::subtracts),
            })
    }

    /// Makes this the sum of itself and `other`.
    pub fn add(&mut self, other: &Self) {
        self.0.extend_from_slice(&other.0);
    }

    /// The result, unless it is negative, overflows or uses a name without a value.
    pub fn evaluate(&self, value: &dyn Fn(&str) -> Option<u64>) -> Option<u64> {
        self.signed(value)?.try_into().ok()
    }

    fn signed(&self, value: &dyn Fn(&str) -> Option<u64>) -> Option<i128> {
        let each =
            |all: &[Self]| -> Option<Vec<_>> { all.iter().map(|f| f.signed(value)).collect() };
        let mut sum = 0i128;
        for term in &self.0 {
            let mut product = if term.negative { -1i128 } else { 1 };
            for factor in &term.factors {
                product = product.checked_mul(match factor {
                    Factor::Plain(text) => text.parse().ok().or_else(|| value(text))?.into(),
                    Factor::Max(all) => each(all)?.into_iter().max()?,
                    Factor::First(all) => each(all)?.into_iter().find(|&result| result >= 0)?,
                })?;
            }
            sum = sum.checked_add(product)?;
        }
        Some(sum)
    }

    /// Adds steps to `tariff` that give the result wherever [`evaluate`](Self::evaluate) has one.
    pub fn compile(&self, tariff: &mut Tariff, value: &dyn Fn(&str) -> Register) -> Register {
        let terms = self.0.iter().map(|term| {
            let factors = term.factors.iter().map(|factor| factor.compile(tariff, value));
            let factors: Vec<_> = factors.collect();
            let sign = if term.negative { Operation::Subtract } else { Operation::Add };
            (sign, fold(tariff, Operation::Multiply, factors))
        });
        // A formula starts with a term that is added.
        let terms = terms.collect::<Vec<_>>().into_iter();
        let sum = terms.reduce(|(add, sum), (sign, term)| (add, tariff.apply(sign, sum, term)));
        sum.expect("a formula has a term").1
    }

    fn factors(&self) -> impl Iterator<Item = &Factor> {
        self.0.iter().flat_map(|term| &term.factors)
    }

    fn parse(source: &str, nesting: usize) -> Result<Self, String> {
        let mut terms = Vec::new();
        for sum in split(source, '+') {
            for (index, product) in split(sum, '-').enumerate() {
                let factors = split(product, '*').map(|text| Factor::parse(text.trim(), nesting));
                let factors = factors.collect::<Result<_, _>>()?;
                terms.push(Term { negative: index > 0, factors });
            }
        }
        Ok(Self(terms))
    }
}

fn fold(tariff: &mut Tariff, operation: Operation, all: Vec<Register>) -> Register {
    all.into_iter()
        .reduce(|x, y| tariff.apply(operation, x, y))
        .expect("no list in a formula is empty")
}

impl Factor {
    fn compile(&self, tariff: &mut Tariff, value: &dyn Fn(&str) -> Register) -> Register {
        let (operation, all) = match self {
            Self::Plain(text) => {
                return text.parse().map_or_else(|_| value(text), |n| tariff.constant(n));
            }
            Self::Max(all) => (Operation::Max, all),
            Self::First(all) => (Operation::First, all),
        };
        let all = all.iter().map(|formula| formula.compile(tariff, value)).collect();
        fold(tariff, operation, all)
    }

    fn parse(text: &str, nesting: usize) -> Result<Self, String> {
        let arguments = |list| match nesting < MAX_NESTING {
            true => split(list, ',').map(|text| Formula::parse(text, nesting + 1)).collect(),
            false => Err(format!("functions nest at most {MAX_NESTING} deep")),
        };
        match text.strip_suffix(')').and_then(|call| call.split_once('(')) {
            Some(("max", list)) => arguments(list).map(Self::Max),
            Some(("first", list)) => arguments(list).map(Self::First),
            _ if is_identifier(text) || text.parse::<u64>().is_ok() => Ok(Self::Plain(text.into())),
            _ => Err(format!(
                "expected a name or a whole number between + - *, or max(…) or first(…), found {}",
                shown(text)
            )),
        }
    }
}

/// Splits at each `separator` outside parentheses.
fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut depth = 0isize;
    text.split(move |c| {
        depth += isize::from(c == '(') - isize::from(c == ')');
        c == separator && depth == 0
    })
}

impl TryFrom<String> for Formula {
    type Error = String;

    fn try_from(source: String) -> Result<Self, String> {
        Self::parse(&source, 0)
    }
}

impl fmt::Display for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |all: &[Self]| all.iter().map(Self::to_string).collect::<Vec<_>>().join(", ");
        for (index, term) in self.0.iter().enumerate() {
            if index > 0 {
                f.write_str(if term.negative { " - " } else { " + " })?;
            }
            let factors = term.factors.iter().map(|factor| match factor {
                Factor::Plain(text) => text.clone(),
                Factor::Max(all) => format!("max({})", list(all)),
                Factor::First(all) => format!("first({})", list(all)),
            });
            f.write_str(&factors.collect::<Vec<_>>().join(" * "))?;
        }
        Ok(())
    }
}

impl From<Formula> for String {
    fn from(formula: Formula) -> Self {
        formula.to_string()
    }
}
