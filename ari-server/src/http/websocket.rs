//! A WebSocket as the protocol's channel, for the server's end and the native agent's.
//!
//! Scripts in a browser can neither see nor send a WebSocket's pings. So an empty message serves as one too, and the
//! server answers it with another.

use std::collections::VecDeque;
use std::fmt::Display;
use std::future::poll_fn;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use ari_protocol::{Channel, Code, Error, MAX_FRAME, Result};
use futures_util::{Sink, SinkExt, Stream, StreamExt};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_tungstenite::tungstenite;

use crate::clock;

/// What an agent takes in while a send waits: the protocol's window, and room for acknowledgements.
const READ_AHEAD: usize = 5 << 20;

/// The longest silence before a ping. Some proxies drop a connection that is idle for 20 s.
const PING_EVERY: Duration = Duration::from_secs(8);

/// The limit for a WebSocket's write buffer. The library answers every ping there, whether or not the peer reads.
pub(crate) const MAX_UNSENT: usize = 4 * MAX_FRAME;

/// What a frame counts for on top of its bytes, so that empty ones cannot fill memory.
const FRAME_COST: usize = 64;

/// What a socket needs of a WebSocket library's message type.
pub trait Message: Sized {
    /// A binary message.
    fn frame(bytes: Vec<u8>) -> Self;
    /// An empty ping.
    fn ping() -> Self;
    /// The bytes of a binary message, or nothing for a ping or pong.
    fn into_frame(self) -> Result<Option<Vec<u8>>>;
}

macro_rules! message {
    ($type:ty) => {
        impl Message for $type {
            fn frame(bytes: Vec<u8>) -> Self {
                Self::Binary(bytes.into())
            }

            fn ping() -> Self {
                Self::Ping(Default::default())
            }

            fn into_frame(self) -> Result<Option<Vec<u8>>> {
                match self {
                    Self::Binary(bytes) => Ok(Some(bytes.into())),
                    Self::Ping(_) | Self::Pong(_) => Ok(None),
                    Self::Close(_) => Err(lost("it was closed")),
                    _ => Err(Error::new(Code::Tampered, "the protocol has only binary messages")),
                }
            }
        }
    };
}

message!(axum::extract::ws::Message);
message!(tungstenite::Message);

/// A channel over a WebSocket. A peer that neither reads nor answers pings for `max_wait` counts as gone.
pub struct Socket<S> {
    stream: S,
    max_wait: Duration,
    is_server: bool,
    owes_echo: bool,
    queue: VecDeque<Vec<u8>>,
    queued: usize,
    heard: Instant,
    pinged: Option<Instant>,
    /// Once set, nothing more is read or written, but what is queued can still be taken.
    ended: Option<Error>,
}

impl<S, M, E> Socket<S>
where
    S: Stream<Item = std::result::Result<M, E>> + Sink<M, Error = E> + Unpin,
    M: Message,
    E: Display,
{
    /// The server's end of a WebSocket.
    pub fn serving(stream: S, max_wait: Duration) -> Self {
        Self { is_server: true, ..Self::new(stream, max_wait) }
    }

    /// The agent's end of a WebSocket whose messages are limited to [`MAX_FRAME`].
    pub fn new(stream: S, max_wait: Duration) -> Self {
        Self {
            stream,
            max_wait,
            is_server: false,
            owes_echo: false,
            queue: VecDeque::new(),
            queued: 0,
            heard: Instant::now(),
            pinged: None,
            ended: None,
        }
    }

    /// Closes in good order. Dropping a socket with unread input resets it, and the peer might then miss the message
    /// that says why.
    pub async fn close(mut self) {
        let orderly = async {
            if self.stream.close().await.is_ok() {
                while let Some(Ok(_)) = self.stream.next().await {}
            }
        };
        let _ = timeout(Duration::from_secs(2), orderly).await;
    }

    async fn write(&mut self, message: M) -> Result<()> {
        if let Some(error) = &self.ended {
            return Err(error.clone());
        }
        let mut message = Some(message);
        let max_wait = self.max_wait;
        let written = poll_fn(|cx| {
            let written = self.poll_write(cx, &mut message);
            // Both ends may be sending at once, so one of them has to read meanwhile.
            while written.is_pending()
                && !self.is_server
                && self.ended.is_none()
                && self.queued < READ_AHEAD
                && self.poll_read(cx).is_ready()
            {}
            written
        });
        match timeout(max_wait, written).await {
            Ok(written) => written.map_err(lost),
            Err(_) => Err(self.ended.insert(lost("the other side stopped reading")).clone()),
        }
    }

    fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        message: &mut Option<M>,
    ) -> Poll<std::result::Result<(), E>> {
        if message.is_some() {
            ready!(self.stream.poll_ready_unpin(cx))?;
        }
        if let Some(message) = message.take() {
            self.stream.start_send_unpin(message)?;
        }
        self.stream.poll_flush_unpin(cx)
    }

    /// Takes in one message, or the end of the stream.
    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let next = ready!(self.stream.poll_next_unpin(cx));
        (self.heard, self.pinged) = (Instant::now(), None);
        match next
            .ok_or_else(|| lost("it was closed"))
            .and_then(|message| message.map_err(lost)?.into_frame())
        {
            Ok(Some(frame)) if frame.is_empty() => self.owes_echo = self.is_server,
            Ok(Some(frame)) => {
                self.queued += frame.len() + FRAME_COST;
                self.queue.push_back(frame);
            }
            Ok(None) => {}
            Err(error) => self.ended = Some(error),
        }
        Poll::Ready(())
    }
}

impl<S, M, E> Channel for Socket<S>
where
    S: Stream<Item = std::result::Result<M, E>> + Sink<M, Error = E> + Unpin,
    M: Message,
    E: Display,
{
    async fn send(&mut self, frame: Vec<u8>) -> Result<()> {
        debug_assert!(frame.len() <= MAX_FRAME);
        self.write(M::frame(frame)).await
    }

    async fn recv(&mut self) -> Result<Vec<u8>> {
        loop {
            if let Some(frame) = self.queue.pop_front() {
                self.queued -= frame.len() + FRAME_COST;
                return Ok(frame);
            }
            if let Some(error) = &self.ended {
                return Err(error.clone());
            }
            if std::mem::take(&mut self.owes_echo) {
                self.write(M::frame(Vec::new())).await?;
                continue;
            }
            let quiet = PING_EVERY.min(self.max_wait / 4);
            let deadline = self.pinged.map_or(self.heard + quiet, |pinged| pinged + self.max_wait);
            if timeout_at(deadline, poll_fn(|cx| self.poll_read(cx))).await.is_ok() {
                continue;
            }
            match self.pinged.replace(Instant::now()) {
                None => self.write(M::ping()).await?,
                Some(_) => self.ended = Some(lost("the other side stopped answering")),
            }
        }
    }

    fn now(&self) -> u64 {
        clock::now().unsigned_abs()
    }
}

fn lost(cause: impl Display) -> Error {
    Error::new(Code::ConnectionLost, format!("the WebSocket has ended: {cause}"))
}
