//! Channels in memory, and a scheduler that notices when nothing can move.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use crate::{Channel, Code, Error, Result};

thread_local! {
    static MOVED: Cell<bool> = const { Cell::new(false) };
    static CLOCK: Cell<u64> = const { Cell::new(0) };
}

/// Notes that some task may be able to go on.
pub fn moved() {
    MOVED.set(true);
}

/// Lets time pass, on both sides' clocks.
pub fn wait(ms: u64) {
    CLOCK.set(CLOCK.get() + ms);
}

type Queue = Rc<RefCell<VecDeque<Vec<u8>>>>;

pub struct Pipe {
    incoming: Queue,
    outgoing: Queue,
    /// The size of each frame, and whether it was sent or taken in.
    pub traffic: Vec<(bool, usize)>,
}

pub fn pipe() -> (Pipe, Pipe) {
    let (a, b) = (Queue::default(), Queue::default());
    let end = |incoming, outgoing| Pipe { incoming, outgoing, traffic: Vec::new() };
    (end(a.clone(), b.clone()), end(b, a))
}

impl Channel for Pipe {
    async fn send(&mut self, frame: Vec<u8>) -> Result<()> {
        moved();
        self.traffic.push((true, frame.len()));
        self.outgoing.borrow_mut().push_back(frame);
        Ok(())
    }

    async fn recv(&mut self) -> Result<Vec<u8>> {
        poll_fn(|_| match self.incoming.borrow_mut().pop_front() {
            Some(frame) => {
                self.traffic.push((false, frame.len()));
                Poll::Ready(Ok(frame))
            }
            None if Rc::strong_count(&self.incoming) == 1 => {
                Poll::Ready(Err(Error::new(Code::ConnectionLost, "the pipe is closed")))
            }
            None => Poll::Pending,
        })
        .await
    }

    fn now(&self) -> u64 {
        CLOCK.get()
    }
}

impl Drop for Pipe {
    fn drop(&mut self) {
        moved();
    }
}

struct Moves;

impl Wake for Moves {
    fn wake(self: Arc<Self>) {
        moved();
    }
}

#[derive(Default)]
pub struct Tasks(RefCell<Vec<Pin<Box<dyn Future<Output = ()>>>>>);

impl Tasks {
    pub fn spawn(&self, task: impl Future<Output = ()> + 'static) {
        self.0.borrow_mut().push(Box::pin(task));
    }

    /// Runs everything until nothing moves, and gives the result of `future` if it has one by then.
    pub fn try_run<T>(&self, future: impl Future<Output = T>) -> Option<T> {
        let (mut future, mut result) = (pin!(future), None);
        let waker = Waker::from(Arc::new(Moves));
        let mut context = Context::from_waker(&waker);
        moved();
        while MOVED.replace(false) {
            if result.is_none()
                && let Poll::Ready(value) = future.as_mut().poll(&mut context)
            {
                result = Some(value);
            }
            self.0.borrow_mut().retain_mut(|task| task.as_mut().poll(&mut context).is_pending());
        }
        result
    }
}
