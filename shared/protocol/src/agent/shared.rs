//! Several calls at once, each driven by a task of its own on one thread.
//!
//! The tasks take turns at the connection. Of those whose steps must wait, the last listens to the
//! ARI for all, and gives way as soon as another wants a turn. So no task depends on any other being
//! polled between its steps, and a call that nobody reads holds up none.

use std::cell::{Cell, RefCell};
use std::pin::pin;
use std::rc::Rc;

use ari_circuit::relation::Instance;
use ari_template::Filled;
use event_listener::Event;
use futures_util::future::{Either, select};
use futures_util::lock::{Mutex, MutexGuard};

use super::connection::Attempt;
use super::{Connection, Head, Settlement, Ticket};
use crate::wire::CallNumber;
use crate::{Channel, Error, Result};

/// A [`Connection`] that carries as many calls at once as its [`capacity`](Connection::capacity).
pub struct SharedConnection<C>(Rc<Turns<C>>);

/// One call on a [`SharedConnection`]. Its steps are those of a [`Connection`].
pub struct CallHandle<C> {
    turns: Rc<Turns<C>>,
    number: CallNumber,
}

struct Turns<C> {
    connection: Mutex<Connection<C>>,
    /// How many tasks want a turn, and what tells the listener so.
    contenders: Cell<usize>,
    contended: Event,
    /// Has every waiting task try its step again.
    changed: Event,
    /// The calls whose handles are gone.
    dropped: RefCell<Vec<CallNumber>>,
}

/// Runs a function when it goes out of scope, as it does when a future is dropped.
struct OnExit<F: Fn()>(F);

impl<F: Fn()> Drop for OnExit<F> {
    fn drop(&mut self) {
        self.0();
    }
}

impl<C: Channel> Turns<C> {
    async fn take(&self) -> MutexGuard<'_, Connection<C>> {
        self.contenders.set(self.contenders.get() + 1);
        let _leave = OnExit(|| self.contenders.set(self.contenders.get() - 1));
        self.contended.notify(1);
        let mut connection = self.connection.lock().await;
        self.dropped.take().into_iter().for_each(|number| connection.forget(number));
        connection
    }

    fn wake_all(&self) {
        self.changed.notify(usize::MAX);
    }

    /// Runs a step that needs no second try.
    async fn once<T>(&self, step: impl AsyncFnOnce(&mut Connection<C>) -> T) -> T {
        let _hand_on = OnExit(|| self.wake_all());
        step(&mut *self.take().await).await
    }

    /// Tries `step` after each change, until it gives something.
    async fn drive<T>(
        &self,
        mut step: impl AsyncFnMut(&mut Connection<C>) -> Result<Option<T>>,
    ) -> Result<T> {
        // This task may have been the listener, or have displaced it.
        let _hand_on = OnExit(|| self.wake_all());
        loop {
            let mut connection = self.take().await;
            let has_changed = match connection.attempt(&mut step).await? {
                Attempt::Done(value) => return Ok(value),
                Attempt::Again => true,
                Attempt::Blocked if self.contenders.get() > 0 => false,
                Attempt::Blocked => {
                    let (contended, heard) = (self.contended.listen(), pin!(connection.listen()));
                    // Whoever asked for a turn may have left again.
                    matches!(select(contended, heard).await, Either::Right(_))
                        || self.contenders.get() == 0
                }
            };
            if has_changed {
                self.wake_all();
            } else {
                let changed = self.changed.listen();
                drop(connection);
                changed.await;
            }
        }
    }
}

impl<C: Channel> SharedConnection<C> {
    /// Shares a connection that carries no call.
    pub fn new(connection: Connection<C>) -> Self {
        Self(Rc::new(Turns {
            connection: Mutex::new(connection),
            contenders: Cell::new(0),
            contended: Event::new(),
            changed: Event::new(),
            dropped: RefCell::default(),
        }))
    }

    /// Runs something on the connection itself, such as [`Connection::idle`]. Calls wait meanwhile.
    pub async fn with<T>(&self, step: impl AsyncFnOnce(&mut Connection<C>) -> T) -> T {
        self.0.once(step).await
    }

    /// Has a call admitted, once there is room for it; see [`Connection::begin`].
    pub async fn begin(
        &self,
        call: &Filled,
        ceiling: Option<u64>,
    ) -> Result<(CallHandle<C>, Ticket)> {
        let number = self.0.drive(async |c| c.try_ask(call, ceiling).await).await?;
        let handle = CallHandle { turns: self.0.clone(), number };
        let ticket = self.0.drive(async |c| c.try_admission(number)).await?;
        Ok((handle, ticket))
    }
}

impl<C: Channel> CallHandle<C> {
    /// See [`Connection::ticket`].
    pub async fn ticket(&self) -> Result<Ticket> {
        let ticket = self.turns.once(async |c| c.ticket_of(self.number).cloned()).await;
        ticket.ok_or_else(Error::out_of_turn)
    }

    /// See [`Connection::send`]. It waits for the calls that were admitted before to start.
    pub async fn send(&self, call: &Filled) -> Result<()> {
        self.turns.drive(async |c| c.try_send(self.number, call).await).await
    }

    /// See [`Connection::head`].
    pub async fn head(&self) -> Result<Head> {
        self.turns.drive(async |c| c.try_head(self.number)).await
    }

    /// See [`Connection::chunk`].
    pub async fn chunk(&self) -> Result<Option<Vec<u8>>> {
        self.turns.drive(async |c| c.try_chunk(self.number)).await
    }

    /// See [`Connection::declare`].
    pub async fn declare(&self, defer: impl FnOnce(&Instance) -> bool) -> Result<()> {
        self.turns.drive(async |c| c.try_drain(self.number)).await?;
        self.turns.once(async |c| c.declare_drained(self.number, defer).await).await
    }

    /// See [`Connection::await_bill`].
    pub async fn await_bill(&self) -> Result<Settlement> {
        self.turns.drive(async |c| c.try_bill(self.number)).await
    }

    /// Lets go of the call. If it was never sent, the ARI is told to lift its hold.
    pub async fn finish(self) {
        let turns = self.turns.clone();
        drop(self);
        turns.once(async |c| c.withdraw().await).await;
    }
}

impl<C> Drop for CallHandle<C> {
    fn drop(&mut self) {
        self.turns.dropped.borrow_mut().push(self.number);
        self.turns.contended.notify(1);
    }
}
