//! The connections that have not shown a key.
//!
//! When the lobby is full the oldest is closed, rather than the newest refused. An agent needs its seat for one round
//! trip, so strangers who hold sockets open cannot keep it out.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use tokio_util::sync::CancellationToken;

pub(crate) struct Lobby {
    capacity: usize,
    seats: Mutex<Seats>,
}

#[derive(Default)]
struct Seats {
    next: u64,
    taken: BTreeMap<u64, CancellationToken>,
}

/// A place in the lobby, given up when dropped.
pub(crate) struct Seat {
    lobby: Arc<Lobby>,
    number: u64,
    displaced: CancellationToken,
}

impl Lobby {
    pub fn new(capacity: u32) -> Arc<Self> {
        Arc::new(Self { capacity: capacity as usize, seats: Mutex::default() })
    }

    pub fn enter(self: &Arc<Self>) -> Seat {
        let mut seats = self.seats.lock().expect("nothing panics under this lock");
        if seats.taken.len() >= self.capacity
            && let Some((_, oldest)) = seats.taken.pop_first()
        {
            oldest.cancel();
        }
        let seat =
            Seat { lobby: self.clone(), number: seats.next, displaced: CancellationToken::new() };
        seats.next += 1;
        seats.taken.insert(seat.number, seat.displaced.clone());
        seat
    }
}

impl Seat {
    /// Runs `future` unless a newer connection takes the seat first.
    pub async fn while_seated<T>(&self, future: impl Future<Output = T>) -> Option<T> {
        self.displaced.run_until_cancelled(future).await
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.lobby.seats.lock().expect("nothing panics under this lock").taken.remove(&self.number);
    }
}
