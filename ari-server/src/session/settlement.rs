//! From what a proof has shown, live or late, to the ledger.

use ari_protocol::Result;
use ari_protocol::ari::Bill;
use ari_protocol::wire::CallState;
use ari_template::{Money, Prices};

use crate::clock;
use crate::ledger::{self, Ledger, Proven, State};
use crate::node::Node;

/// What became of a bill.
pub(super) enum Entered {
    /// The call is closed.
    Closed(CallState),
    /// The call still awaits a proof of its usage.
    Open { status: Option<u16>, reason: String },
}

impl Node {
    /// Closes a call if its bill says what it costs. `proof` has what the ledger keeps of the proof itself.
    pub(super) async fn enter(
        &self,
        id: &str,
        bill: Bill,
        prices: &Prices,
        proof: Proven,
    ) -> Result<Entered> {
        let proven = match bill {
            Bill::Free(reason) => return self.release(id, reason).await.map(Entered::Closed),
            Bill::Open { status, reason } => return Ok(Entered::Open { status, reason }),
            Bill::Forfeit { status, cause, elapsed_ms } => {
                Proven { status, broken_off: Some((cause, elapsed_ms)), ..proof }
            }
            Bill::Usage { status, usage } => match ledger::price(prices, &usage) {
                Ok(charge) => Proven { status, usage, charge, ..proof },
                Err(_) => {
                    return Ok(Entered::Open {
                        status,
                        reason: "the proven usage is beyond any price".into(),
                    });
                }
            },
        };
        self.settle(id, proven).await.map(Entered::Closed)
    }

    async fn settle(&self, id: &str, proven: Proven) -> Result<CallState> {
        let settle = |ledger: Ledger| {
            let (id, proven) = (id.to_owned(), proven.clone());
            async move { ledger.settle(&id, proven, clock::now()).await }
        };
        match self.with_ledger_retrying(settle).await {
            Ok((receipt, first)) => {
                if first {
                    let Money(charge) = receipt.charge.parse().unwrap_or(Money(0));
                    let reason = receipt.is_forfeit().then_some(ledger::BROKEN_OFF);
                    self.closed(&receipt, State::Settled, charge, reason);
                }
                Ok(CallState::Settled(receipt.to_json()))
            }
            Err(ledger::Error::WrongState(State::Released)) => Ok(CallState::Released),
            Err(error) => Err(error.into()),
        }
    }

    /// Lifts a call's hold, and charges nothing.
    pub(super) async fn release(&self, id: &str, reason: &'static str) -> Result<CallState> {
        let release = |ledger: Ledger| {
            let id = id.to_owned();
            async move { ledger.release(&id, reason, clock::now()).await }
        };
        if let Some(call) = self.with_ledger_retrying(release).await? {
            self.closed(&call.receipt, call.state, 0, Some(reason));
        }
        Ok(CallState::Released)
    }
}
