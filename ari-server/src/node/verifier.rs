//! The verifier of plonky2 proofs.

use std::sync::Arc;

use ari_circuit::relation::Instance;
use ari_protocol::{Code, Error, Result, billing};
use ari_receipt::Circuits;
use tokio::sync::Semaphore;

/// Checks plonky2 proofs on threads of their own, a few at a time and in order of arrival.
pub(crate) struct Verifier {
    circuits: Arc<Circuits>,
    turns: Arc<Semaphore>,
}

impl Verifier {
    pub fn new(at_once: u32) -> Self {
        Self { circuits: Arc::default(), turns: Semaphore::new(at_once as usize).into() }
    }

    pub async fn verify(&self, instance: &Instance, id: &str, proof: Vec<u8>) -> Result<Vec<u8>> {
        // The turn goes with the work, which runs on even if its session does not.
        let turn = self.turns.clone().acquire_owned().await;
        let (circuits, instance, context) =
            (self.circuits.clone(), instance.clone(), billing::context(id));
        let verified = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            circuits.verify(&instance, &context, &proof).map(|()| proof)
        });
        let verified = verified
            .await
            .map_err(|_| Error::new(Code::Internal, "the proof could not be checked"))?;
        verified.map_err(|error| Error::new(Code::Tampered, error.to_string()))
    }
}
