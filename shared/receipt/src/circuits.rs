//! Proving and verifying, with the circuits kept between calls.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ari_circuit::relation::{Instance, Witness};
use plonky2::plonk::circuit_data::VerifierCircuitData;
use plonky2::plonk::proof::ProofWithPublicInputs;

use crate::config::{C, D, DIGEST_LEN, F};
use crate::dimensions::Dimensions;
use crate::encoding::{self, Reader};
use crate::layout::Circuit;
use crate::trace::Trace;
use crate::{Error, Result};

/// What a verifier keeps of a circuit takes a few kilobytes.
const VERIFIERS: usize = 1024;

type Verifier = VerifierCircuitData<F, C, D>;

/// Proves and verifies, and keeps the circuits that it builds for that.
///
/// Building a circuit takes seconds and hundreds of megabytes, so an async caller should use a
/// blocking thread. Threads that share this value build one circuit at a time, and no build holds
/// up the verifying for dimensions that are known. Proving keeps the latest circuit whole; verifying
/// keeps only the verifier's data. Outside WASM, building and proving use rayon's global pool,
/// which has a thread for each core unless `RAYON_NUM_THREADS` says otherwise.
#[derive(Default)]
pub struct Circuits {
    /// The latest circuit that was built for proving. The lock is held during every build.
    prover: Mutex<Option<(Dimensions, Arc<Circuit>)>>,
    /// The most recently used come last.
    verifiers: Mutex<Vec<(Dimensions, Arc<Verifier>)>>,
}

/// The size and identity of a circuit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    /// Rows, blinding included.
    pub rows: usize,
    /// Wires in a row.
    pub wires: usize,
    /// Those of them that can be copied to other rows.
    pub routed_wires: usize,
    /// The hash of its selectors, constants and wiring.
    pub digest: [u8; DIGEST_LEN],
}

impl Circuits {
    /// Starts with no circuit built.
    pub fn new() -> Self {
        Self::default()
    }

    /// Builds the circuit for proving instances like this one, ahead of [`prove`](Self::prove).
    pub fn prepare(&self, instance: &Instance) -> Result<Summary> {
        let data = &self.prover(&Dimensions::of(instance)?).data;
        Ok(Summary {
            rows: data.common.degree(),
            wires: data.common.config.num_wires,
            routed_wires: data.common.config.num_routed_wires,
            digest: data.verifier_only.circuit_digest.0,
        })
    }

    /// Proves `instance`. The proof verifies only with the same `context`.
    ///
    /// The witness is not checked: a false one gives a proof that no verifier accepts, and that
    /// need not hide it. [`Instance::holds`] tells in milliseconds whether it is true.
    pub fn prove(
        &self,
        instance: &Instance,
        witness: &Witness,
        context: &[u8; 32],
    ) -> Result<Vec<u8>> {
        let dimensions = Dimensions::of(instance)?;
        let circuit = self.prover(&dimensions);
        let trace = Trace::new(&dimensions.pad(instance), witness, context);
        Ok(encoding::encode(&circuit.prove(&trace).ok_or(Error::Prover)?))
    }

    /// Checks that `proof`, which may be any bytes at all, shows `instance` in `context`.
    pub fn verify(&self, instance: &Instance, context: &[u8; 32], proof: &[u8]) -> Result<()> {
        let reader = Reader::new(proof)?;
        let dimensions = Dimensions::of(instance)?;
        let verifier = self.verifier(&dimensions);
        let proof = reader.decode(&verifier.common)?;
        let public_inputs = Trace::public(&dimensions.pad(instance), context).public_inputs();
        verifier.verify(ProofWithPublicInputs { proof, public_inputs }).map_err(|_| Error::Rejected)
    }

    fn prover(&self, dimensions: &Dimensions) -> Arc<Circuit> {
        let mut latest = lock(&self.prover);
        // Any other circuit is freed first, so that the two never take memory together.
        latest.take_if(|(known, _)| known != dimensions);
        latest
            .get_or_insert_with(|| (dimensions.clone(), Arc::new(self.build(dimensions).0)))
            .1
            .clone()
    }

    fn verifier(&self, dimensions: &Dimensions) -> Arc<Verifier> {
        self.recall(dimensions).unwrap_or_else(|| {
            let _building = lock(&self.prover);
            self.recall(dimensions).unwrap_or_else(|| self.build(dimensions).1)
        })
    }

    fn recall(&self, dimensions: &Dimensions) -> Option<Arc<Verifier>> {
        let mut verifiers = lock(&self.verifiers);
        let at = verifiers.iter().position(|(known, _)| known == dimensions)?;
        verifiers[at..].rotate_left(1);
        verifiers.last().map(|(_, verifier)| verifier.clone())
    }

    fn build(&self, dimensions: &Dimensions) -> (Circuit, Arc<Verifier>) {
        let circuit = Circuit::new(dimensions);
        let verifier = Arc::new(circuit.data.verifier_data());
        let mut verifiers = lock(&self.verifiers);
        verifiers.retain(|(known, _)| known != dimensions);
        if verifiers.len() == VERIFIERS {
            verifiers.remove(0);
        }
        verifiers.push((dimensions.clone(), verifier.clone()));
        (circuit, verifier)
    }
}

/// A cache is whole at every step, so a panic on another thread does not spoil it.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
