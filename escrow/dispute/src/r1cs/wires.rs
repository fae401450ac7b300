//! Boolean gates over a prime field, in which XOR is not free.
//!
//! So a wire is the parity of a set of variables that are bits, and an XOR only joins two sets. The
//! parity is computed once something needs its value, at about log₂ of the set's size in constraints.

use std::collections::HashMap;

use ari_circuit::word;
use ark_bn254::Fr;

use super::system::{Linear, System, Var};

/// The most variables whose parity is put off. That parity takes four constraints.
const MAX_TERMS: usize = 15;

/// The parity of one set, or its negation.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Wire {
    set: usize,
    negated: bool,
}

/// A constraint system with wires in it.
pub struct Wires {
    pub system: System,
    /// Each in ascending order. One whose parity has been computed is replaced by that variable.
    sets: Vec<Vec<Var>>,
    /// Where each set was first put, so that no parity is computed twice.
    places: HashMap<Vec<Var>, usize>,
}

impl Wire {
    /// The first set is the empty one.
    pub fn constant(value: bool) -> Self {
        Self { set: 0, negated: value }
    }

    pub fn as_constant(self) -> Option<bool> {
        (self.set == 0).then_some(self.negated)
    }
}

impl Wires {
    pub fn new(system: System) -> Self {
        let mut wires = Self { system, sets: Vec::new(), places: HashMap::new() };
        wires.place(Vec::new());
        wires
    }

    /// The wire of a variable that is known to be a bit.
    pub fn wire(&mut self, bit: Var) -> Wire {
        Wire { set: self.place(vec![bit]), negated: false }
    }

    pub fn xor(&mut self, x: Wire, y: Wire) -> Wire {
        while self.sets[x.set].len() + self.sets[y.set].len() > MAX_TERMS {
            let is_longer = self.sets[x.set].len() > self.sets[y.set].len();
            self.linear(if is_longer { x } else { y });
        }
        let mut both = [&self.sets[x.set][..], &self.sets[y.set]].concat();
        both.sort_unstable();
        let once = both.chunk_by(|x, y| x == y).filter(|run| run.len() == 1).map(|run| run[0]);
        Wire { set: self.place(once.collect()), negated: x.negated != y.negated }
    }

    pub fn and(&mut self, x: Wire, y: Wire) -> Wire {
        match (x.as_constant(), y.as_constant()) {
            (Some(true), _) => y,
            (_, Some(true)) => x,
            (Some(false), _) | (_, Some(false)) => Wire::constant(false),
            (None, None) => {
                let (x, y) = (self.linear(x), self.linear(y));
                let product = self.system.multiply_add(x, y, Linear::default());
                self.wire(product)
            }
        }
    }

    /// The wire's value in the field.
    pub fn linear(&mut self, wire: Wire) -> Linear {
        if self.sets[wire.set].len() > 1 {
            let terms = std::mem::take(&mut self.sets[wire.set]);
            self.sets[wire.set] = vec![parity(&mut self.system, &terms)];
        }
        let parity = self.sets[wire.set].first().copied().map(Linear::of).unwrap_or_default();
        if wire.negated { Linear::constant(1) - parity } else { parity }
    }

    /// A byte as one element of the field.
    pub fn pack(&mut self, byte: [Wire; 8]) -> Linear {
        Linear::binary(byte.map(|wire| self.linear(wire)))
    }

    /// Requires `x` to be a number of `len` bytes, and gives them, least significant first.
    pub fn unpack(&mut self, x: Linear, len: usize) -> Vec<[Wire; 8]> {
        let bits = self.system.bits(x, 8 * len).into_iter().map(|bit| self.wire(bit));
        word::into_bytes(&bits.collect::<Vec<_>>())
    }

    fn place(&mut self, set: Vec<Var>) -> usize {
        *self.places.entry(set).or_insert_with_key(|set| {
            self.sets.push(set.clone());
            self.sets.len() - 1
        })
    }
}

/// The XOR of two or more bits: the lowest digit of their sum.
fn parity(system: &mut System, bits: &[Var]) -> Var {
    let sum: Linear = bits.iter().copied().map(Linear::of).sum();
    if let &[x, y] = bits {
        return system.multiply_add(Linear::of(x) * -Fr::from(2), Linear::of(y), sum);
    }
    // The highest digit needs no variable: what the others leave must be zero or its weight.
    let lower = word::width(bits.len()) - 1;
    let (digits, rest) = system.low_bits(sum, lower);
    system.require(rest.clone() - Linear::constant(1u64 << lower), rest, Linear::default());
    digits[0]
}
