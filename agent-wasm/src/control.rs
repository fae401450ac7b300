//! The session for balances and late proofs.

use ari_protocol::agent::{self, Job, Session, Settlement, Ticket};
use ari_protocol::{Code, Error};
use ari_template::Money;
use serde_json::json;
use wasm_bindgen::prelude::*;
use zeroize::Zeroizing;

use crate::js::{Result, Socket, head, seed};

/// Takes one request at a time, until an online proof ends it.
#[wasm_bindgen]
pub struct Control(pub(crate) Option<Session<Socket>>);

/// A stored reply that is being read.
#[wasm_bindgen]
pub struct Recovery(agent::Recovery);

/// How far a call's bill has come.
#[wasm_bindgen]
pub struct Outcome(pub(crate) Settlement);

#[wasm_bindgen]
impl Control {
    /// The key's credit less its charges, in dollars.
    pub async fn balance(&mut self) -> Result<String> {
        Ok(Money(self.0.as_mut().ok_or_else(ended)?.balance().await?).to_string())
    }

    /// Reads more of a stored reply, and tells where its call stands.
    pub async fn fetch(&mut self, recovery: &mut Recovery) -> Result<Outcome> {
        Ok(Outcome(self.0.as_mut().ok_or_else(ended)?.fetch(&mut recovery.0).await?))
    }

    /// Settles a deferred call with an online proof.
    pub async fn prove(&mut self, deferred: &Outcome) -> Result<Outcome> {
        Ok(Outcome(self.0.take().ok_or_else(ended)?.prove(deferred.deferred()?, seed()?).await?))
    }

    /// Settles a deferred call with its plonky2 proof.
    pub async fn submit(&mut self, deferred: &Outcome, proof: Vec<u8>) -> Result<Outcome> {
        Ok(Outcome(self.0.as_mut().ok_or_else(ended)?.submit(deferred.deferred()?, proof).await?))
    }
}

fn ended() -> Error {
    Error::new(Code::ConnectionLost, "the session has ended")
}

#[wasm_bindgen]
impl Recovery {
    /// Starts on the call of a stored ticket. `wanted` says that somebody waits for its reply.
    #[wasm_bindgen(constructor)]
    pub fn new(ticket: String, wanted: bool) -> Result<Recovery> {
        Ok(Self(agent::Recovery::new(Ticket::from_json(&Zeroizing::new(ticket))?, wanted)?))
    }

    /// How many bytes of ciphertext have come.
    pub fn received(&self) -> f64 {
        self.0.received() as f64
    }

    /// The reply's status and headers, once.
    pub fn head(&mut self) -> Option<String> {
        self.0.take_head().map(head)
    }

    /// The bytes of the body since this was last called.
    pub fn body(&mut self) -> Vec<u8> {
        self.0.take_body()
    }

    /// Whether the body has come to its true end.
    pub fn whole(&self) -> bool {
        self.0.is_whole()
    }
}

#[wasm_bindgen]
impl Outcome {
    /// Its state, with the receipt, the reason, or the ticket to store before a proof is sent.
    pub fn about(&self) -> String {
        let about = match &self.0 {
            Settlement::Settled(receipt) => json!({ "state": "settled", "receipt": receipt }),
            Settlement::Released => json!({ "state": "released" }),
            Settlement::Reading => json!({ "state": "reading" }),
            Settlement::Unproven(reason) => json!({ "state": "unproven", "reason": reason }),
            Settlement::Deferred(job) => {
                json!({ "state": "deferred", "ticket": *job.ticket.with_proof_sent().to_json() })
            }
        };
        about.to_string()
    }

    /// What the plonky2 module needs to prove a deferred call, if it can.
    pub fn job(&self) -> Result<Option<Vec<u8>>> {
        let job = self.deferred()?;
        let fits = job.instance_of_usage().is_some_and(ari_receipt::fits);
        Ok(fits.then(|| job.to_bytes().to_vec()))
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
