//! A connection to a provider, and the calls on it. The steps are those of [`agent::SharedConnection`].

use std::cell::Cell;
use std::rc::Rc;

use ari_protocol::{Mode, agent, wire};
use ari_template::{Lane, Money};
use js_sys::Promise;
use serde_json::json;
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;

use crate::call::Call;
use crate::control::Outcome;
use crate::js::{Result, Socket, head};
use crate::lanes::Lanes;

/// Carries calls to one provider.
#[wasm_bindgen]
pub struct Connection {
    inner: agent::SharedConnection<Socket>,
    mode: Mode,
    fingerprint: [u8; 32],
    ceiling: Option<u64>,
    /// Where the client learns what is left for holds.
    available: Rc<Cell<u64>>,
    lanes: Rc<Lanes>,
}

/// A call that the ARI has admitted.
#[wasm_bindgen]
pub struct Exchange {
    inner: agent::CallHandle<Socket>,
    admission: String,
    lanes: Rc<Lanes>,
}

impl Connection {
    pub fn new(
        inner: agent::Connection<Socket>,
        ceiling: Option<u64>,
        available: Rc<Cell<u64>>,
        lanes: Rc<Lanes>,
    ) -> Self {
        let (mode, fingerprint) = (inner.mode(), inner.fingerprint());
        Self {
            inner: agent::SharedConnection::new(inner),
            mode,
            fingerprint,
            ceiling,
            available,
            lanes,
        }
    }
}

#[wasm_bindgen]
impl Connection {
    /// The SHA-256 hash of the provider's certificate, in hex.
    pub fn fingerprint(&self) -> String {
        hex::encode(self.fingerprint)
    }

    /// How many calls it can carry at once. That is zero once it takes no more.
    pub async fn capacity(&self) -> usize {
        self.inner.with(async |connection| connection.capacity()).await
    }

    /// Does the part of the next call that depends on no input.
    pub async fn prepare(&self) -> Result<()> {
        Ok(self.inner.with(async |connection| connection.prepare().await).await?)
    }

    /// Keeps a connection without calls alive until the promise settles.
    pub async fn idle(&self, until: Promise) -> Result<()> {
        Ok(self
            .inner
            .with(async |connection| connection.idle(JsFuture::from(until)).await.map(drop))
            .await?)
    }

    /// Has a call admitted.
    pub async fn begin(&self, call: &Call) -> Result<Exchange> {
        let Call(call) = call;
        let (inner, ticket) =
            self.lanes.note(&call.provider, self.inner.begin(call, self.ceiling).await)?;
        self.available.set(self.inner.with(async |connection| connection.available()).await);
        let lane = self.mode.lane_of(&call.shape);
        let admission = json!({
            "id": ticket.id(),
            "hold": Money::saturating(ticket.hold()),
            "lane": lane,
            "isLast": self.mode == Mode::HandoverH1 && lane == Lane::Handover,
        });
        Ok(Exchange { inner, admission: admission.to_string(), lanes: self.lanes.clone() })
    }
}

#[wasm_bindgen]
impl Exchange {
    /// The terms on which it travels.
    pub fn admission(&self) -> String {
        self.admission.clone()
    }

    /// What a late proof needs, in the form in which it is stored.
    pub async fn ticket(&self) -> Result<String> {
        Ok(self.inner.ticket().await?.to_json().to_string())
    }

    /// Sends the call.
    pub async fn send(&self, call: &Call) -> Result<()> {
        Ok(self.lanes.note(&call.0.provider, self.inner.send(&call.0).await)?)
    }

    /// The reply's status and headers.
    pub async fn head(&self) -> Result<String> {
        Ok(head(self.inner.head().await?))
    }

    /// The next bytes of the body, or nothing at its end.
    pub async fn chunk(&self) -> Result<Option<Vec<u8>>> {
        Ok(self.inner.chunk().await?)
    }

    /// Sends the proof of the call's cost. With `defer` that is left to plonky2, unless it is too
    /// large for it. With `show`, gives the instance that shows its usage, if it has one.
    pub async fn declare(&self, defer: bool, show: bool) -> Result<Option<Vec<u8>>> {
        let mut shown = None;
        let declaring = self.inner.declare(|instance| {
            shown = show.then(|| wire::encode(instance));
            defer && ari_receipt::fits(instance)
        });
        declaring.await?;
        Ok(shown)
    }

    /// Checks what the ARI charges for the call that was declared.
    pub async fn settle(&self) -> Result<Outcome> {
        Ok(Outcome(self.inner.await_bill().await?))
    }

    /// Lets go of the call. If it was never sent, the ARI is told to lift its hold.
    pub async fn finish(self) {
        self.inner.finish().await;
    }
}
