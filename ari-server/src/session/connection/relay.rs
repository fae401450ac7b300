//! Step 3: the reply passes to the agent as ciphertext, which is kept for a proof that may come later.

use ari_protocol::wire::CallNumber;
use ari_protocol::{Code, Error, Result};
use tokio::time::Instant;

use super::ProviderConnection;
use super::call::Stage;
use crate::ledger::Ledger;

impl ProviderConnection<'_> {
    /// Stores what has come of the replies, and fails if that is too much.
    pub async fn relay(&mut self) -> Result<()> {
        self.flush().await?;
        if self.is_full() {
            let limit = self.node.config.limits.reply_mib;
            let message = format!("the reply is longer than this ARI's limit of {limit} MiB");
            return Err(Error::new(Code::TooLarge, message));
        }
        Ok(())
    }

    /// When the oldest call's reply must have ended.
    pub fn first_deadline(&self) -> Option<Instant> {
        self.calls.values().map(|call| call.deadline).min()
    }

    pub fn reply_limit(&self) -> u64 {
        u64::from(self.node.config.limits.reply_mib) << 20
    }

    /// Whether the replies have passed their limit. Nobody can tell them apart here, so they share it.
    pub fn is_full(&self) -> bool {
        self.calls.values().any(|call| {
            self.ciphertext.len() - call.start > call.most_concurrent * self.reply_limit()
        })
    }

    pub fn collect(&mut self) {
        self.ciphertext.push(self.connection.take_ciphertext());
    }

    /// Writes the buffer. A call that the ledger has closed meanwhile leaves, and must not be relayed for free.
    pub async fn flush(&mut self) -> Result<()> {
        self.collect();
        for (&number, call) in &self.calls {
            if let Stage::Abandoned(reason) = &call.stage {
                self.note(number, &call.id, reason, None).await?;
            }
        }
        let ids = self.calls.values().map(|call| call.id.clone()).collect();
        let closed = self.ciphertext.flush(self.node, ids).await?;
        let gone = self.calls.extract_if(.., |_, call| closed.contains(&call.id));
        match gone.filter(|(_, call)| !matches!(call.stage, Stage::Abandoned(_))).count() {
            0 => Ok(()),
            _ => Err(Error::new(
                Code::ConnectionLost,
                "a call was closed while its reply was relayed",
            )),
        }
    }

    /// Writes down why a call has no proven usage yet, and its tally, which must count all that is pending.
    pub async fn note(
        &self,
        number: CallNumber,
        id: &str,
        reason: &str,
        status: Option<u16>,
    ) -> Result<()> {
        let tally = self.connection.tally(number);
        let note = |ledger: Ledger| {
            let (id, reason, tally) = (id.to_owned(), reason.to_owned(), tally.clone());
            async move { ledger.note_unproven(&id, &reason, status, &tally).await }
        };
        Ok(self.node.with_ledger_retrying(note).await?)
    }
}
