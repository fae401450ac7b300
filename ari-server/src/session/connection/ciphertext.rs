//! A connection's ciphertext on its way into the ledger.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::clock;
use crate::ledger::{self, Ledger};
use crate::node::Node;

/// The most ciphertext that is worth keeping unwritten.
const PART: usize = 256 << 10;

/// The ciphertext since no call was open. While the database is slow, so is the reading of replies.
#[derive(Default)]
pub(super) struct CiphertextBuffer {
    /// The call that began it, after which the ledger names its spool.
    pub name: String,
    written: u64,
    pending: Vec<u8>,
    /// The number of the record to come.
    next: u64,
    /// Where some records start, by their numbers: the first of each part and of each call.
    index: BTreeMap<u64, u64>,
}

impl CiphertextBuffer {
    pub fn new(name: String) -> Self {
        Self { name, ..Self::default() }
    }

    /// Takes what [`ari_protocol::ari::Connection::take_ciphertext`] gave.
    pub fn push(&mut self, (bytes, next): (Vec<u8>, u64)) {
        self.pending.extend(bytes);
        self.next = next;
    }

    /// How many bytes it has had.
    pub fn len(&self) -> u64 {
        self.written + self.pending.len() as u64
    }

    pub fn is_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    pub fn is_due(&self) -> bool {
        self.pending.len() >= PART
    }

    /// Notes that a call begins here with this record, while none that is open began before `oldest`.
    pub fn mark(&mut self, record: u64, oldest: u64) {
        self.index.retain(|_, &mut start| start >= oldest);
        self.index.insert(record, self.len());
    }

    /// The nearest record at or before this one whose place is known, and that place.
    pub fn find(&self, record: u64) -> Option<(u64, u64)> {
        self.index.range(..=record).next_back().map(|(&first, &start)| (first, start))
    }

    /// Writes what is pending for these calls, and gives those that the ledger has closed.
    pub async fn flush(&mut self, node: &Node, calls: Vec<String>) -> ledger::Result<Vec<String>> {
        let append = |ledger: Ledger, start, part: Arc<[u8]>| {
            let calls = calls.clone();
            async move { ledger.append(&calls, start, &part).await }
        };
        match self.write(node, append).await {
            Err(ledger::Error::WrongState(_)) => Ok(calls),
            written => written,
        }
    }

    /// Writes what is pending, and marks this call's ciphertext as whole.
    pub async fn finish(&mut self, node: &Node, call: &str) -> ledger::Result<()> {
        let finish = |ledger: Ledger, start, part: Arc<[u8]>| {
            let call = call.to_owned();
            async move { ledger.finish(&call, start, &part, clock::now()).await }
        };
        self.write(node, finish).await
    }

    async fn write<T: Send + 'static, F>(
        &mut self,
        node: &Node,
        write: impl Fn(Ledger, u64, Arc<[u8]>) -> F,
    ) -> ledger::Result<T>
    where
        F: Future<Output = ledger::Result<T>> + Send + 'static,
    {
        let part = Arc::<[u8]>::from(&self.pending[..]);
        let written =
            node.with_ledger_retrying(|ledger| write(ledger, self.written, part.clone())).await?;
        (self.written, self.pending) = (self.len(), Vec::new());
        self.index.insert(self.next, self.written);
        Ok(written)
    }
}
