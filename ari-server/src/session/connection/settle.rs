//! Step 5: the call is charged what was proven, or else stored for a late proof.

use ari_protocol::Result;
use ari_protocol::ari::Verdict;
use ari_protocol::wire::{CallNumber, CallState};

use super::ProviderConnection;
use super::call::Call;
use crate::ledger;
use crate::ledger::Proven;
use crate::session::settlement::Entered;

impl ProviderConnection<'_> {
    /// Enters what the agent has proven online. A reply that is settled here is never written in full.
    pub async fn settle(&mut self, number: CallNumber, verdict: Verdict) -> Result<CallState> {
        let call = self.calls.remove(&number).ok_or(ledger::Error::UnknownCall)?;
        let proof = Proven {
            evidence_digest: verdict.evidence_digest,
            instance: verdict.instance.map(Into::into),
            reply_ms: self.connection.tally(number).replied_at().try_into().ok(),
            ..Proven::default()
        };
        match self.node.enter(&call.id, verdict.bill, &call.prices, proof).await? {
            Entered::Closed(call_state) => Ok(call_state),
            Entered::Open { status, reason } => {
                self.store(number, &call, &reason, status).await.map(|()| CallState::Unproven)
            }
        }
    }

    /// Leaves a call that is no longer among [`calls`](Self::calls) to a late proof.
    pub async fn store(
        &mut self,
        number: CallNumber,
        call: &Call,
        reason: &str,
        status: Option<u16>,
    ) -> Result<()> {
        self.collect();
        tracing::info!(
            call = call.id,
            account = self.agent.account,
            reason,
            "call awaits its proof"
        );
        self.note(number, &call.id, reason, status).await?;
        match self.ciphertext.finish(self.node, &call.id).await {
            // A late proof has closed it meanwhile.
            Err(ledger::Error::WrongState(_)) => Ok(()),
            stored => Ok(stored?),
        }
    }
}
