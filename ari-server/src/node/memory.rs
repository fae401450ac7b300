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
pub(crate) struct Reservation {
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
        // The last quarter is kept for light users, so that a few heavy ones cannot cut their calls.
        let is_light = own <= limit_per_key / 16;
        if bytes > self.bytes && total > if is_light { *limit } else { limit / 4 * 3 } {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_45_a_few_keys_leave_room_for_the_others() {
        let memory = Memory::new(&Limits::default());
        let reserve = |account: &str, mib: usize| {
            let mut reservation = Reservation::new(&memory, account);
            reservation.resize(mib << 20).map(|()| reservation)
        };
        let heavy = ["a", "b", "c"].map(|account| reserve(account, 512).unwrap());
        assert!(matches!(reserve("a", 1), Err(Error::Limit { limit: 512, .. })));
        assert!(matches!(reserve("d", 512), Err(Error::Full)));
        let light = reserve("e", 32).unwrap();
        drop((heavy, light));
        assert!(reserve("d", 512).is_ok());
    }
}
