//! Step 4: the agent proves what its call used.

use ari_protocol::Result;
use ari_protocol::ari::{Answer, Bill, Verdict};
use ari_protocol::wire::{CallNumber, CallState};

use super::ProviderConnection;
use super::call::{Call, Stage};
use crate::ledger;

impl ProviderConnection<'_> {
    /// Checks what the agent proves of a call that it has ended, and tells it what that costs.
    pub async fn verify(&mut self, number: CallNumber) -> Result<()> {
        if let Some(Call { stage: Stage::Sent, since, .. }) = self.calls.get(&number) {
            self.node.metrics.step("reply", since.elapsed());
        }
        self.restore(number).await?;
        let verdict = self.agent.within("proof", self.connection.verify()).await?;
        let call_state = match verdict {
            // The agent has given up before any answer. Only the provider's close shows that none will come.
            Verdict { bill: Bill::Open { reason, .. }, evidence_digest: None, .. }
                if self.connection.answer(number) == Answer::Awaited =>
            {
                let call = self.calls.get_mut(&number).ok_or(ledger::Error::UnknownCall)?;
                call.stage = Stage::Abandoned(reason);
                CallState::Reading
            }
            verdict => self.settle(number, verdict).await?,
        };
        self.agent.within("receipt", self.connection.report(call_state)).await
    }

    /// Reads back the records that a claim names, and that are no longer in memory.
    async fn restore(&mut self, number: CallNumber) -> Result<()> {
        if self.connection.lacks().is_some() {
            self.flush().await?;
        }
        while let Some(record) = self.connection.lacks() {
            let found = self.calls.get(&number).zip(self.ciphertext.find(record));
            let (call, (first, at)) = found.ok_or(ledger::Error::UnknownCall)?;
            let (id, at) = (call.id.clone(), at.saturating_sub(call.start));
            let part =
                self.node.with_ledger(async move |ledger| ledger.chunk(&id, at).await).await?;
            self.connection.restore(first, &part.unwrap_or_default())?;
        }
        Ok(())
    }
}
