//! The operations that gadgets are made of.

mod netlist;

use std::array;

pub use self::netlist::Netlist;

/// Eight wires, least significant first.
pub type Byte<B> = [<B as Backend>::Bit; 8];

/// A way to run Boolean circuits.
///
/// Methods take `&self` so that gadgets can nest calls like the formulas they stand for.
pub trait Backend: Sized {
    /// A wire.
    type Bit: Copy;

    /// A wire whose value is part of the circuit.
    fn constant(&self, value: bool) -> Self::Bit;

    /// Exclusive or.
    fn xor(&self, x: Self::Bit, y: Self::Bit) -> Self::Bit;

    /// Conjunction: the only gate that costs traffic.
    fn and(&self, x: Self::Bit, y: Self::Bit) -> Self::Bit;

    /// Independent conjunctions, which a backend may hash as one batch.
    fn and_all(&self, pairs: &[[Self::Bit; 2]]) -> Vec<Self::Bit> {
        pairs.iter().map(|&[x, y]| self.and(x, y)).collect()
    }

    /// Runs a recorded gadget. Most gates pass through here, so a backend repeats this default to
    /// have it compiled with its own crate, which is optimised even where its callers are not.
    fn replay(&self, netlist: &Netlist, inputs: &[Self::Bit]) -> Vec<Self::Bit> {
        netlist.run(self, inputs)
    }

    /// Negation.
    fn not(&self, x: Self::Bit) -> Self::Bit {
        self.xor(x, self.constant(true))
    }

    /// Disjunction.
    fn or(&self, x: Self::Bit, y: Self::Bit) -> Self::Bit {
        self.not(self.and(self.not(x), self.not(y)))
    }

    /// `x` and not `y`.
    fn unless(&self, x: Self::Bit, y: Self::Bit) -> Self::Bit {
        self.and(x, self.not(y))
    }

    /// A byte whose value is part of the circuit.
    fn byte(&self, value: u8) -> Byte<Self> {
        array::from_fn(|i| self.constant(value >> i & 1 == 1))
    }
}
