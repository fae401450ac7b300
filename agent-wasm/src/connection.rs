//! A connection to a provider. The steps are those of [`agent::Connection`], one at a time.

use std::cell::Cell;
use std::rc::Rc;

use ari_protocol::{Mode, agent};
use ari_template::Lane;
use js_sys::Promise;
use serde_json::json;
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;

use crate::client::Call;
use crate::control::Outcome;
use crate::js::{Result, Socket, dollars, head};
use crate::lanes::Lanes;

/// Carries calls to one provider.
#[wasm_bindgen]
pub struct Connection {
    inner: agent::Connection<Socket>,
    ceiling: Option<u64>,
    /// Where the client learns what is left for holds.
    available: Rc<Cell<u64>>,
    lanes: Rc<Lanes>,
}

impl Connection {
    pub fn new(
        inner: agent::Connection<Socket>,
        ceiling: Option<u64>,
        available: Rc<Cell<u64>>,
        lanes: Rc<Lanes>,
    ) -> Self {
        Self { inner, ceiling, available, lanes }
    }
}

#[wasm_bindgen]
impl Connection {
    /// The SHA-256 hash of the provider's certificate, in hex.
    pub fn fingerprint(&self) -> String {
        hex::encode(self.inner.fingerprint())
    }

    /// Whether a call can begin.
    pub fn reusable(&self) -> bool {
        self.inner.reusable()
    }

    /// Does the part of the next call that depends on no input.
    pub async fn prepare(&mut self) -> Result<()> {
        Ok(self.inner.prepare().await?)
    }

    /// Keeps the connection alive until the promise settles.
    pub async fn idle(&mut self, until: Promise) -> Result<()> {
        Ok(self.inner.idle(JsFuture::from(until)).await.map(drop)?)
    }

    /// Has a call admitted, and says on what terms it will travel.
    pub async fn begin(&mut self, call: &Call) -> Result<String> {
        let Call(call) = call;
        let ticket = self.lanes.note(&call.provider, self.inner.begin(call, self.ceiling).await)?;
        self.available.set(self.inner.available());
        let mode = self.inner.mode();
        let lane = mode.lane_of(&call.shape);
        let admission = json!({
            "id": ticket.id(),
            "hold": dollars(ticket.hold()),
            "lane": lane,
            "isLast": mode == Mode::HandoverH1 && lane == Lane::Handover,
        });
        Ok(admission.to_string())
    }

    /// What a late proof of the latest call needs, in the form in which it is stored.
    pub fn ticket(&self) -> Option<String> {
        self.inner.ticket().map(|ticket| ticket.to_json().to_string())
    }

    /// Sends the call that was admitted.
    pub async fn send(&mut self, call: &Call) -> Result<()> {
        Ok(self.lanes.note(&call.0.provider, self.inner.send(&call.0).await)?)
    }

    /// The reply's status and headers.
    pub async fn head(&mut self) -> Result<String> {
        Ok(head(self.inner.head().await?))
    }

    /// The next bytes of the body, or nothing at its end.
    pub async fn chunk(&mut self) -> Result<Option<Vec<u8>>> {
        Ok(self.inner.chunk().await?)
    }

    /// Sends the proof of the call's cost. With `defer` that is left to plonky2, unless it is too
    /// large for it.
    pub async fn declare(&mut self, defer: bool) -> Result<()> {
        Ok(self.inner.declare(|instance| defer && ari_receipt::fits(instance)).await?)
    }

    /// Checks what the ARI charges for the call that was declared.
    pub async fn settle(&mut self) -> Result<Outcome> {
        Ok(Outcome(self.inner.await_bill().await?))
    }
}
