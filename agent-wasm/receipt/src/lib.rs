//! Internal to TrustedARI, with no stable interface: the plonky2 module of the trusted-ari npm
//! package. The core hands it opaque bytes, and it is loaded only when there are some. It also
//! reads the statements of the escrow that checks proofs, which the core knows nothing of.
#![cfg(target_arch = "wasm32")]

use std::alloc::System;

use ari_circuit::relation::{Instance, Witness};
use ari_receipt::Circuits;
use ari_statement::{Circuit, Statement};
use wasm_bindgen::prelude::*;
use zeroizing_alloc::ZeroAlloc;

/// Wipes whatever is freed, since plonky2 copies the witness into buffers of its own.
#[global_allocator]
static ALLOCATOR: ZeroAlloc<System> = ZeroAlloc(System);

/// Makes and checks proofs, and keeps the circuits that it has built. Its calls take seconds.
#[wasm_bindgen]
#[derive(Default)]
pub struct Prover(Circuits);

#[wasm_bindgen]
impl Prover {
    /// Starts with no circuit built.
    #[wasm_bindgen(constructor)]
    pub fn new() -> Self {
        Self::default()
    }

    /// Proves one of the core's jobs.
    pub fn prove(&self, job: &[u8]) -> Result<Vec<u8>, JsError> {
        let (instance, witness, context): (Instance, Witness, [u8; 32]) =
            postcard::from_bytes(job).map_err(mismatch)?;
        // A proof of a false witness need not hide it.
        if !instance.holds(&witness) {
            return Err(JsError::new("the reply does not show what was to be proven"));
        }
        Ok(self.0.prove(&instance, &witness, &context)?)
    }

    /// Checks the proof in a receipt that the core has audited. Gives the fault, if it finds one.
    pub fn verify(&self, task: &[u8]) -> Result<Option<String>, JsError> {
        let (instance, context, proof): (Instance, [u8; 32], Vec<u8>) =
            postcard::from_bytes(task).map_err(mismatch)?;
        Ok(self.0.verify(&instance, &context, &proof).err().map(|fault| fault.to_string()))
    }

    /// The nanodollars to which an ARI's statement lowers a hold. The statement and the circuit are
    /// JSON. `instance` is what the core has proven of the call under `key`, if that is known.
    pub fn fee(
        &self,
        circuit: &str,
        statement: &str,
        instance: Option<Vec<u8>>,
        key: &[u8],
    ) -> Result<u64, JsError> {
        let circuit: Circuit = serde_json::from_str(circuit)?;
        circuit.check().map_err(JsError::new)?;
        let statement: Statement = serde_json::from_str(statement)?;
        let instance: Option<Instance> =
            instance.map(|bytes| postcard::from_bytes(&bytes)).transpose().map_err(mismatch)?;
        let proven = instance.as_ref().zip(key.try_into().ok());
        statement.fee(&circuit.parameters, proven).map_err(JsError::new)
    }
}

fn mismatch(_: postcard::Error) -> JsError {
    JsError::new("the core and the plonky2 module come from different builds")
}
