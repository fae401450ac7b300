//! What a node keeps of a call, from its hold until it leaves its connection.

use ari_template::Prices;
use tokio::time::Instant;

use crate::node::Lease;

/// A call whose hold is placed.
pub(super) struct Call {
    pub id: String,
    pub stage: Stage,
    /// When it reached that stage, and when its reply must have ended.
    pub since: Instant,
    pub deadline: Instant,
    pub prices: Prices,
    /// Where its ciphertext starts in the buffer.
    pub start: u64,
    /// The most calls that have been under way at once while it was open.
    pub most_concurrent: u64,
    pub _lease: Lease,
}

pub(super) enum Stage {
    Held,
    Sent,
    /// The agent will prove it late, if at all, for this reason.
    Abandoned(String),
}

impl Call {
    pub fn is_sent(&self) -> bool {
        !matches!(self.stage, Stage::Held)
    }
}
