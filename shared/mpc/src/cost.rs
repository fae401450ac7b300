//! Backends that only count, so that a stage's OTs can be made before it starts.

use std::cell::Cell;

use ari_circuit::{Backend, Byte, Netlist, Proof, SubBytes};

use crate::quicksilver::MASK_LEN;
use crate::{Demand, Disclose, Wire};

/// The OTs of the evaluator's inputs, and of wires that cross the bridge.
pub fn evaluator_bits(count: usize) -> Demand {
    Demand { delta: count, gamma: 0 }
}

/// The OTs of the garbler's inputs.
pub fn garbler_bits(count: usize) -> Demand {
    Demand { delta: 0, gamma: count }
}

/// Counts the OTs of garbling.
#[derive(Default)]
pub struct Garbling(Cell<usize>);

impl Garbling {
    /// Counts the proof that ends a message of tables.
    pub fn end_message(&self) {
        self.0.update(|ots| ots + MASK_LEN);
    }

    /// The total so far.
    pub fn demand(&self) -> Demand {
        garbler_bits(self.0.get())
    }
}

impl Wire for () {
    fn share(self) -> bool {
        false
    }
}

impl Backend for Garbling {
    type Bit = ();

    fn constant(&self, _: bool) {}

    fn xor(&self, (): (), (): ()) {}

    /// One for the output's mask, and one for the product of the inputs'.
    #[inline]
    fn and(&self, (): (), (): ()) {
        self.0.update(|ots| ots + 2);
    }

    fn replay(&self, netlist: &Netlist, inputs: &[()]) -> Vec<()> {
        let (ands, outputs) = netlist.count(inputs.len());
        self.0.update(|ots| ots + 2 * ands);
        vec![(); outputs]
    }
}

impl SubBytes for Garbling {}

/// Counts the OTs of a proof.
pub struct Proving(Cell<usize>);

impl Proving {
    /// The OTs of a proof of `circuit`.
    pub fn of<T>(circuit: impl FnOnce(&Self) -> T) -> usize {
        let counter = Self(Cell::new(MASK_LEN));
        circuit(&counter);
        counter.0.get()
    }
}

impl Backend for Proving {
    type Bit = ();

    fn constant(&self, _: bool) {}

    fn xor(&self, (): (), (): ()) {}

    #[inline]
    fn and(&self, (): (), (): ()) {
        self.secret(false);
    }

    fn replay(&self, netlist: &Netlist, inputs: &[()]) -> Vec<()> {
        let (ands, outputs) = netlist.count(inputs.len());
        self.0.update(|ots| ots + ands);
        vec![(); outputs]
    }
}

impl SubBytes for Proving {
    fn sub_bytes(&self, bytes: &mut [Byte<Self>]) {
        self.0.update(|ots| ots + 9 * bytes.len());
    }
}

impl Proof for Proving {
    #[inline]
    fn secret(&self, _: bool) {
        self.0.update(|ots| ots + 1);
    }

    fn assert_zero(&self, (): ()) {}

    fn exclude(&self, (): (), (): ()) {}
}

impl Disclose for Proving {
    fn disclose_bit(&self, (): ()) -> bool {
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replay_counts_every_lane() {
        let gates = Garbling::default();
        gates.sub_bytes(&mut [[(); 8]; 5]);
        assert_eq!(gates.demand(), garbler_bits(5 * 32 * 2));
    }
}
