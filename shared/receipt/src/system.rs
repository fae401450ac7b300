//! A constraint system before it is laid out in rows.

use std::collections::BTreeMap;

use crate::config::MAX_ARITY;
use crate::gates::Operation;

/// A value in the circuit: a bit, a byte, or four bytes of public input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Var(pub u32);

impl Var {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(1);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Where a variable comes from. Operands always precede their result.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Constant(bool),
    /// The prover supplies it, and an operation constrains it.
    Supplied,
    Xor(Var, Var),
    And(Var, Var),
}

/// A multilinear polynomial. Coefficient `m` is that of the product of the inputs whose bits are
/// set in `m`.
pub type Coefficients = [i32; 1 << MAX_ARITY];

/// The polynomial with the given terms, each a set of inputs and its coefficient.
pub fn polynomial(terms: &[(usize, i32)]) -> Coefficients {
    let mut coefficients = Coefficients::default();
    terms.iter().for_each(|&(inputs, coefficient)| coefficients[inputs] = coefficient);
    coefficients
}

/// What must hold of the variables.
#[derive(Default, PartialEq)]
pub struct System {
    pub sources: Vec<Source>,
    /// The wires of all operations of a kind, end to end. Operations of a kind can share a row.
    pub operations: BTreeMap<(Operation, Coefficients), Vec<Var>>,
    /// Bits that must be zero.
    pub zeros: Vec<Var>,
    pub public_inputs: Vec<Var>,
}

impl System {
    /// Requires an operation that has no coefficients to hold of `wires`.
    pub fn require(&mut self, operation: Operation, wires: &[Var]) {
        debug_assert_eq!(wires.len(), operation.wires());
        self.operations.entry((operation, Coefficients::default())).or_default().extend(wires);
    }

    /// Requires `output` to be the value of a polynomial at `inputs`.
    pub fn equate(&mut self, output: Var, coefficients: Coefficients, inputs: &[Var]) {
        // Too few polynomials have a single input to deserve a gate.
        let arity = inputs.len().max(2);
        let wires =
            self.operations.entry((Operation::Polynomial(arity), coefficients)).or_default();
        wires.push(output);
        wires.extend((0..arity).map(|i| inputs.get(i).unwrap_or(&Var::ZERO)));
    }
}
