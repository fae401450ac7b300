//! Each side's proofs, and its checks of the other's; see [`quicksilver`](crate::quicksilver).

use super::{Evaluator, Garbler};
use crate::Result;
use crate::mac::{Delta, Gamma};
use crate::quicksilver::{Prover, Verifier};

impl Evaluator {
    /// Proves what `circuit` asserts. Its wires stay valid in later proofs. `statement` must
    /// determine the circuit, or a prover could pick one to suit the weights.
    pub fn prove<T>(
        &mut self,
        statement: &[u8],
        circuit: impl FnOnce(&Prover<Delta>) -> T,
    ) -> Result<T> {
        let state = self.state.get_mut();
        Prover::run(&mut state.macs.pool, &mut state.transcript, statement, circuit)
    }

    /// Verifies what [`Garbler::prove`] wrote. It fails at once, which tells the garbler nothing:
    /// the wires of such a proof are all its own.
    pub fn verify<T>(
        &mut self,
        statement: &[u8],
        circuit: impl FnOnce(&Verifier<Gamma>) -> T,
    ) -> Result<T> {
        let state = self.state.get_mut();
        Verifier::run(&self.gamma, &mut state.keys.aside, &mut state.transcript, statement, circuit)
    }
}

impl Garbler {
    /// As [`Evaluator::prove`], with the OTs that were [set aside](Self::set_aside).
    pub fn prove<T>(
        &mut self,
        statement: &[u8],
        circuit: impl FnOnce(&Prover<Gamma>) -> T,
    ) -> Result<T> {
        let state = self.state.get_mut();
        Prover::run(&mut state.macs.aside, &mut state.transcript, statement, circuit)
    }

    /// Verifies what [`Evaluator::prove`] wrote. The circuit's wires stay valid in later proofs.
    pub fn verify<T>(
        &mut self,
        statement: &[u8],
        circuit: impl FnOnce(&Verifier<Delta>) -> T,
    ) -> Result<T> {
        let state = self.state.get_mut();
        Verifier::run(&self.delta, &mut state.keys.pool, &mut state.transcript, statement, circuit)
    }
}
