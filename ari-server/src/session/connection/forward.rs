//! Step 2: the request may go to the provider once the ledger knows that it will.

use ari_protocol::Result;
use ari_protocol::wire::CallNumber;
use tokio::time::Instant;

use super::ProviderConnection;
use super::call::Stage;
use crate::ledger;

impl ProviderConnection<'_> {
    /// Records that a request is about to leave.
    pub async fn forward(&mut self, number: CallNumber) -> Result<()> {
        let call = self.calls.get_mut(&number).ok_or(ledger::Error::UnknownCall)?;
        self.node.metrics.step("request", call.since.elapsed());
        let id = call.id.clone();
        self.node.with_ledger(async move |ledger| ledger.mark_sent(&id).await).await?;
        (call.stage, call.since) = (Stage::Sent, Instant::now());
        let sent = self.calls.values().filter(|call| call.is_sent()).count();
        self.calls
            .values_mut()
            .for_each(|call| call.most_concurrent = call.most_concurrent.max(sent as u64));
        Ok(())
    }
}
