//! A reply's ciphertext on its way into the ledger.

use std::sync::Arc;

use ari_protocol::ari::Tally;

use crate::clock;
use crate::ledger::{self, Ledger};
use crate::node::Node;

/// The most ciphertext that is worth keeping unwritten.
const PART: usize = 256 << 10;

/// The unwritten end of one call's ciphertext. While the database is slow, so is the reading of the reply.
pub(super) struct Spool<'a> {
    node: &'a Node,
    call: String,
    written: u64,
    pending: Vec<u8>,
}

impl<'a> Spool<'a> {
    pub fn new(node: &'a Node, call: String) -> Self {
        Self { node, call, written: 0, pending: Vec::new() }
    }

    pub fn push(&mut self, bytes: Vec<u8>) {
        self.pending.extend(bytes);
    }

    pub fn is_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    pub fn is_due(&self) -> bool {
        self.pending.len() >= PART
    }

    /// Whether the reply has passed its limit.
    pub fn is_full(&self) -> bool {
        self.written + self.pending.len() as u64
            > u64::from(self.node.config.limits.reply_mib) << 20
    }

    pub async fn flush(&mut self) -> ledger::Result<()> {
        self.write(
            |ledger, call, start, part| async move { ledger.append(&call, start, &part).await },
        )
        .await
    }

    /// Writes down why the call has no proven usage yet, and the tally of all that is pending.
    pub async fn note(
        &self,
        reason: &str,
        status: Option<u16>,
        tally: Tally,
    ) -> ledger::Result<()> {
        let note = |ledger: Ledger| {
            let (call, reason, tally) = (self.call.clone(), reason.to_owned(), tally.clone());
            async move { ledger.note_unproven(&call, &reason, status, &tally).await }
        };
        self.node.insist(note).await
    }

    /// Writes the rest, and marks the ciphertext as whole.
    pub async fn finish(&mut self) -> ledger::Result<()> {
        self.write(|ledger, call, start, part| async move {
            ledger.finish(&call, start, &part, clock::now()).await
        })
        .await
    }

    async fn write<F>(
        &mut self,
        write: impl Fn(Ledger, String, u64, Arc<[u8]>) -> F,
    ) -> ledger::Result<()>
    where
        F: Future<Output = ledger::Result<()>> + Send + 'static,
    {
        let part = Arc::<[u8]>::from(&self.pending[..]);
        self.node
            .insist(|ledger| write(ledger, self.call.clone(), self.written, part.clone()))
            .await?;
        self.written += part.len() as u64;
        self.pending.clear();
        Ok(())
    }
}
