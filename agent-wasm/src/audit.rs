//! Checks a receipt offline.

use ari_protocol::agent;
use wasm_bindgen::prelude::*;

use crate::js::{Result, invalid};

/// Checks all of a receipt but its plonky2 proof. If it has one, this gives the task of checking
/// that, for the other module.
#[wasm_bindgen]
pub fn audit(receipt: &str, signer: Option<String>) -> Result<Option<Vec<u8>>> {
    let signer = signer.map(|text| {
        let mut key = [0; 32];
        hex::decode_to_slice(text.trim(), &mut key)
            .map(|()| key)
            .map_err(|_| invalid("signer", "it is not 64 hexadecimal digits"))
    });
    Ok(agent::audit(receipt, signer.transpose()?.as_ref())?.proof.map(|task| task.to_bytes()))
}
