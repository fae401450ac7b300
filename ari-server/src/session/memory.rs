//! The memory whose size agents decide: their OTs, and messages that they have not finished sending or reading.
//!
//! A node that ran out of it would crash, and so release every call that it runs. The connection that asks for too
//! much is ended instead.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use crate::config::Limits;
use crate::ledger::{Error, Result};

/// Reservations are whole multiples of this, so that most frames change none.
const UNIT: usize = 64 << 10;

/// What one node's connections have reserved.
pub(crate) struct Memory {
    limit: usize,
    limit_per_key: usize,
    reserved: Mutex<Reserved>,
}

#[derive(Default)]
struct Reserved {
    total: usize,
    by_account: BTreeMap<String, usize>,
}

/// One connection's part, which is given back when it is dropped.
pub(super) struct Reservation {
    memory: Arc<Memory>,
    account: String,
    bytes: usize,
}

impl Memory {
    pub fn new(limits: &Limits) -> Arc<Self> {
        let [limit, limit_per_key] =
            [limits.memory_mib, limits.memory_mib_per_key].map(|mib| (mib as usize) << 20);
        Arc::new(Self { limit, limit_per_key, reserved: Mutex::default() })
    }
}

impl Reservation {
    pub fn new(memory: &Arc<Memory>, account: &str) -> Self {
        Self { memory: memory.clone(), account: account.into(), bytes: 0 }
    }

    /// Changes its size. Only growth can fail.
    pub fn resize(&mut self, bytes: usize) -> Result<()> {
        let bytes = bytes.next_multiple_of(UNIT);
        if bytes == self.bytes {
            return Ok(());
        }
        let Memory { limit, limit_per_key, reserved } = &*self.memory;
        let mut reserved = reserved.lock().unwrap_or_else(PoisonError::into_inner);
        let resized = |sum: usize| sum - self.bytes + bytes;
        let own = resized(reserved.by_account.get(&self.account).copied().unwrap_or(0));
        let total = resized(reserved.total);
        if own > *limit_per_key {
            return Err(Error::Limit {
                limit: *limit_per_key as u64 >> 20,
                what: "MiB of this node's memory",
            });
        }
        if total > *limit {
            return Err(Error::Full);
        }
        match own {
            0 => reserved.by_account.remove(&self.account),
            _ => reserved.by_account.insert(self.account.clone(), own),
        };
        (reserved.total, self.bytes) = (total, bytes);
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        _ = self.resize(0);
    }
}
