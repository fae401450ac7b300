//! Payment channels as the ledger keeps them.

pub(super) mod channel;
pub(super) mod channels;
pub(super) mod debts;
pub(super) mod deposits;
pub(super) mod escrows;
