//! Internal to TrustedARI, with no stable interface: the plonky2 module of the trusted-ari npm
//! package. The core hands it opaque bytes, and it is loaded only when there are some.
#![cfg(target_arch = "wasm32")]

use std::alloc::System;

use ari_circuit::relation::{Instance, Witness};
use ari_receipt::Circuits;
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
}

fn mismatch(_: postcard::Error) -> JsError {
    JsError::new("the core and the plonky2 module come from different builds")
}
