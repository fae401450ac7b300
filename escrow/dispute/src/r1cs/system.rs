//! Variables, their values, and constraints of the form `a · b = c`.

use std::ops::{Add, Mul, Sub};

use ark_bn254::Fr;
use ark_ff::{AdditiveGroup, BigInteger, Field, PrimeField};
use ark_relations::gr1cs::{
    self, ConstraintSynthesizer, ConstraintSystemRef, LinearCombination, Matrix, Variable,
};

/// A variable's place in the assignment.
pub type Var = usize;

/// The variable whose value is one.
const ONE: Var = 0;

/// A linear combination of variables.
#[derive(Clone, Default)]
pub struct Linear(Vec<(Fr, Var)>);

/// The constraints, with an assignment.
pub struct System {
    /// A row in each of the three matrices for each constraint.
    pub matrices: [Matrix<Fr>; 3],
    /// One, the public inputs, and then the witness.
    pub values: Vec<Fr>,
    /// Where the witness starts.
    pub inputs: usize,
}

impl Linear {
    pub fn constant(value: impl Into<Fr>) -> Self {
        Self(vec![(value.into(), ONE)])
    }

    pub fn of(var: Var) -> Self {
        Self(vec![(Fr::ONE, var)])
    }

    /// The number that has these binary digits, least significant first.
    pub fn binary(digits: impl IntoIterator<Item = Self>) -> Self {
        let weights = std::iter::successors(Some(Fr::ONE), |weight| Some(weight.double()));
        digits.into_iter().zip(weights).map(|(digit, weight)| digit * weight).sum()
    }

    /// The terms, with each variable once.
    fn into_row(mut self) -> Vec<(Fr, Var)> {
        self.0.sort_by_key(|&(_, var)| var);
        let runs = self.0.chunk_by(|x, y| x.1 == y.1);
        let merged = runs.map(|run| (run.iter().map(|term| term.0).sum(), run[0].1));
        merged.filter(|&(coefficient, _)| coefficient != Fr::ZERO).collect()
    }
}

impl Add for Linear {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }
}

impl Sub for Linear {
    type Output = Self;

    fn sub(mut self, other: Self) -> Self {
        self.0.extend(other.0.into_iter().map(|(coefficient, var)| (-coefficient, var)));
        self
    }
}

impl Mul<Fr> for Linear {
    type Output = Self;

    fn mul(mut self, factor: Fr) -> Self {
        self.0.iter_mut().for_each(|(coefficient, _)| *coefficient *= factor);
        self
    }
}

impl std::iter::Sum for Linear {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), Add::add)
    }
}

/// A row's value under an assignment.
pub fn evaluate(row: &[(Fr, Var)], values: &[Fr]) -> Fr {
    row.iter().map(|&(coefficient, var)| coefficient * values[var]).sum()
}

impl System {
    /// Starts with the public inputs, as the variables from 1 on.
    pub fn new(inputs: impl IntoIterator<Item = Fr>) -> Self {
        let values: Vec<_> = [Fr::ONE].into_iter().chain(inputs).collect();
        Self { matrices: Default::default(), inputs: values.len(), values }
    }

    pub fn constraints(&self) -> usize {
        self.matrices[0].len()
    }

    /// Each matrix times `values`.
    pub fn products(&self, values: &[Fr]) -> [Vec<Fr>; 3] {
        self.matrices.each_ref().map(|rows| rows.iter().map(|row| evaluate(row, values)).collect())
    }

    pub fn value(&self, x: &Linear) -> Fr {
        evaluate(&x.0, &self.values)
    }

    /// A variable that the caller goes on to constrain.
    pub fn variable(&mut self, value: Fr) -> Var {
        self.values.push(value);
        self.values.len() - 1
    }

    /// Requires `a · b = c`. Proving is cheapest where `b` is a bit, since it is computed in G₂.
    pub fn require(&mut self, a: Linear, b: Linear, c: Linear) {
        self.matrices.iter_mut().zip([a, b, c]).for_each(|(rows, x)| rows.push(x.into_row()));
    }

    pub fn require_zero(&mut self, x: Linear) {
        self.require(x, Linear::of(ONE), Linear::default());
    }

    /// A variable that is `a · b + c`.
    pub fn multiply_add(&mut self, a: Linear, b: Linear, c: Linear) -> Var {
        let result = self.variable(self.value(&a) * self.value(&b) + self.value(&c));
        self.require(a, b, Linear::of(result) - c);
        result
    }

    /// `x` where the bit `choice` is set, and `y` otherwise.
    pub fn select(&mut self, choice: Linear, x: Linear, y: Linear) -> Linear {
        Linear::of(self.multiply_add(x - y.clone(), choice, y))
    }

    /// A variable that is zero or one.
    pub fn bit(&mut self, value: bool) -> Var {
        let bit = self.variable(value.into());
        self.require(Linear::of(bit), Linear::of(bit), Linear::of(bit));
        bit
    }

    /// The lowest `count` binary digits of `x`, and what is left of `x` without them.
    pub fn low_bits(&mut self, x: Linear, count: usize) -> (Vec<Var>, Linear) {
        let value = self.value(&x).into_bigint();
        let bits: Vec<_> = (0..count).map(|i| self.bit(value.get_bit(i))).collect();
        let rest = x - Linear::binary(bits.iter().copied().map(Linear::of));
        (bits, rest)
    }

    /// Requires `x` to have at most `count` binary digits, and gives them. With fewer than 254, they
    /// cannot wrap around the modulus, and so are unique.
    pub fn bits(&mut self, x: Linear, count: usize) -> Vec<Var> {
        let (bits, rest) = self.low_bits(x, count);
        self.require_zero(rest);
        bits
    }
}

impl ConstraintSynthesizer<Fr> for System {
    fn generate_constraints(self, cs: ConstraintSystemRef<Fr>) -> gr1cs::Result<()> {
        let mut variables = vec![Variable::One];
        for (var, &value) in self.values.iter().enumerate().skip(1) {
            variables.push(match var < self.inputs {
                true => cs.new_input_variable(|| Ok(value))?,
                false => cs.new_witness_variable(|| Ok(value))?,
            });
        }
        let convert = |row: Vec<(Fr, Var)>| {
            || LinearCombination(row.into_iter().map(|(k, var)| (k, variables[var])).collect())
        };
        let [a, b, c] = self.matrices;
        for ((a, b), c) in a.into_iter().zip(b).zip(c) {
            cs.enforce_r1cs_constraint(convert(a), convert(b), convert(c))?;
        }
        Ok(())
    }
}
