//! The session for balances and late proofs.

use ari_protocol::agent::{Job, Session, Settlement, Ticket};
use ari_protocol::{Code, Error};
use ari_template::Money;
use serde_json::json;
use wasm_bindgen::prelude::*;
use zeroize::Zeroizing;

use crate::js::{Result, Socket};

/// Takes one request at a time.
#[wasm_bindgen]
pub struct Control(pub(crate) Session<Socket>);

/// How far a call's bill has come.
#[wasm_bindgen]
pub struct Outcome(pub(crate) Settlement);

#[wasm_bindgen]
impl Control {
    /// The key's credit less its charges, in dollars.
    pub async fn balance(&mut self) -> Result<String> {
        Ok(Money(self.0.balance().await?).to_string())
    }

    /// Finds out where the call of a stored ticket stands.
    pub async fn recover(&mut self, ticket: String) -> Result<Outcome> {
        Ok(Outcome(self.0.recover(&Ticket::from_json(&Zeroizing::new(ticket))?).await?))
    }

    /// Settles a deferred call with its proof.
    pub async fn submit(&mut self, deferred: &Outcome, proof: Vec<u8>) -> Result<Outcome> {
        Ok(Outcome(self.0.submit(deferred.deferred()?, proof).await?))
    }
}

#[wasm_bindgen]
impl Outcome {
    /// Its state, with the receipt or the reason where it has one.
    pub fn about(&self) -> String {
        let about = match &self.0 {
            Settlement::Settled(receipt) => json!({ "state": "settled", "receipt": receipt }),
            Settlement::Released => json!({ "state": "released" }),
            Settlement::Reading => json!({ "state": "reading" }),
            Settlement::Unproven(reason) => json!({ "state": "unproven", "reason": reason }),
            Settlement::Deferred(_) => json!({ "state": "deferred" }),
        };
        about.to_string()
    }

    /// What the plonky2 module needs to prove a deferred call.
    pub fn job(&self) -> Result<Vec<u8>> {
        Ok(self.deferred()?.to_bytes().to_vec())
    }
}

impl Outcome {
    fn deferred(&self) -> Result<&Job> {
        match &self.0 {
            Settlement::Deferred(job) => Ok(job),
            _ => Err(Error::new(Code::Internal, "the call awaits no proof").into()),
        }
    }
}
