//! One call after another: `begin`, `send`, `head`, `chunk` until it gives nothing, `declare` and
//! `await_bill`. Each is about the latest call.

use ari_circuit::relation::Instance;
use ari_template::Filled;

use super::{Connection, Head, Settlement, Ticket};
use crate::wire::CallNumber;
use crate::{Channel, Result};

impl<C: Channel> Connection<C> {
    pub(crate) fn latest(&self) -> CallNumber {
        self.asked.wrapping_sub(1)
    }

    /// Whether a call can begin.
    pub fn reusable(&self) -> bool {
        self.capacity() > 0 && self.expect_no_call().is_ok()
    }

    /// Has a call admitted, with a hold of at most `ceiling` nanodollars. Nothing private leaves.
    ///
    /// If the ARI declines the call, the connection stays [`reusable`](Self::reusable).
    pub async fn begin(&mut self, call: &Filled, ceiling: Option<u64>) -> Result<Ticket> {
        self.expect_no_call()?;
        self.forget(self.latest());
        let number = self.drive(async |this| this.try_ask(call, ceiling).await).await?;
        self.drive(async |this| this.try_admission(number)).await
    }

    /// The call's ticket. After [`declare`](Self::declare) it knows the usage, even if that step failed.
    pub fn ticket(&self) -> Option<&Ticket> {
        self.ticket_of(self.latest())
    }

    /// Sends the call that was admitted.
    pub async fn send(&mut self, call: &Filled) -> Result<()> {
        self.drive(async |this| this.try_send(this.latest(), call).await).await
    }

    /// The reply's status and headers.
    pub async fn head(&mut self) -> Result<Head> {
        self.drive(async |this| this.try_head(this.latest())).await
    }

    /// The next bytes of the body, all authenticated, or `None` at its true end.
    pub async fn chunk(&mut self) -> Result<Option<Vec<u8>>> {
        self.drive(async |this| this.try_chunk(this.latest())).await
    }

    /// Reads whatever is left of the reply, and sends the proof of what the call costs. Once this
    /// has returned, the call settles whether or not the agent stays. Call it after a failed reply
    /// too: the provider may provably have refused it, or broken it off.
    ///
    /// If `defer` accepts the instance, only the reply's framing is proven now, which lets the
    /// next call start, and its usage is left to a plonky2 proof.
    pub async fn declare(&mut self, defer: impl FnOnce(&Instance) -> bool) -> Result<()> {
        self.drive(async |this| this.try_drain(this.latest())).await?;
        self.declare_drained(self.latest(), defer).await
    }

    /// Checks what the ARI charges for the call that was declared.
    pub async fn await_bill(&mut self) -> Result<Settlement> {
        self.drive(async |this| this.try_bill(this.latest())).await
    }

    /// [Declares](Self::declare) the reply, and awaits its bill.
    pub async fn settle(&mut self, defer: impl FnOnce(&Instance) -> bool) -> Result<Settlement> {
        self.declare(defer).await?;
        self.await_bill().await
    }
}
