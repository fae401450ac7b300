//! Messages of any size over frames of bounded size, with flow control.
//!
//! A browser's WebSocket queues whatever arrives, and a Worker's cannot say how much is unsent. So
//! each side acknowledges what it has taken in, and stays at most a window ahead of the other.

use std::collections::VecDeque;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::encoding::encode;
use crate::{Code, Error, Result};

/// The most bytes in one frame of a [`Channel`].
pub const MAX_FRAME: usize = FRAGMENT + 1;

const FRAGMENT: usize = 128 << 10;
/// Enough to fill 600 Mbit/s at 50 ms.
const WINDOW: u64 = 4 << 20;
/// What a frame counts for on top of its bytes, so that empty ones fill the window too.
const FRAME_COST: u64 = 64;

/// The last byte of a frame.
const MORE: u8 = 0;
const LAST: u8 = 1;
const ACK: u8 = 2;

/// An ordered, reliable pipe for frames, such as a WebSocket.
///
/// It must go on taking in frames while a `send` waits, up to a window of 4 MiB.
#[allow(async_fn_in_trait, reason = "a browser's futures are not `Send`")]
pub trait Channel {
    /// Sends a frame.
    async fn send(&mut self, frame: Vec<u8>) -> Result<()>;
    /// The next frame. Dropping the future must lose none.
    async fn recv(&mut self) -> Result<Vec<u8>>;
    /// The time at this end, in milliseconds since the Unix epoch.
    fn now(&self) -> u64;
    /// Asks leave to keep this many bytes in all on the peer's behalf. A refusal ends the session.
    fn reserve(&mut self, _bytes: usize) -> Result<()> {
        Ok(())
    }
}

/// A channel that carries the messages of [`wire`](crate::wire).
pub struct Transport<C> {
    channel: C,
    limit: usize,
    /// The first byte of the one kind of message that has a limit of its own, and that limit.
    exception: Option<(u8, usize)>,
    /// Frames that arrived while a send was waiting.
    queue: VecDeque<Vec<u8>>,
    /// The fragments of the message that is arriving.
    partial: Vec<u8>,
    /// The bytes of the message that is leaving, and those that the transport's owner keeps for the peer.
    leaving: usize,
    kept: usize,
    /// How much may wait in `queue` and yet be acknowledged.
    slack: u64,
    /// Running totals of the cost of frames.
    sent: u64,
    acknowledged_by_peer: u64,
    arrived: u64,
    taken: u64,
    acknowledged: u64,
}

fn cost(frame: &[u8]) -> u64 {
    frame.len() as u64 + FRAME_COST
}

impl<C: Channel> Transport<C> {
    /// A transport that refuses messages of more than `limit` bytes.
    pub fn new(channel: C, limit: usize) -> Self {
        Self {
            channel,
            limit,
            exception: None,
            queue: VecDeque::new(),
            partial: Vec::new(),
            leaving: 0,
            kept: 0,
            slack: 0,
            sent: 0,
            acknowledged_by_peer: 0,
            arrived: 0,
            taken: 0,
            acknowledged: 0,
        }
    }

    #[cfg(test)]
    pub(crate) fn channel(&self) -> &C {
        &self.channel
    }

    pub(crate) fn channel_mut(&mut self) -> &mut C {
        &mut self.channel
    }

    /// See [`Channel::now`].
    pub(crate) fn now(&self) -> u64 {
        self.channel.now()
    }

    /// Counts `bytes` beside the transport's own buffers; see [`Channel::reserve`].
    pub(crate) fn keep(&mut self, bytes: usize) -> Result<()> {
        self.kept = bytes;
        self.reserve()
    }

    fn reserve(&mut self) -> Result<()> {
        let queued = (self.arrived - self.taken) as usize;
        self.channel.reserve(self.kept + self.leaving + self.partial.capacity() + queued)
    }

    /// Has a send that waits take in up to `bytes` more. One side needs this if both can have a whole
    /// window to send at once, since each would otherwise wait for the other.
    pub(crate) fn set_slack(&mut self, bytes: u64) {
        self.slack = bytes;
    }

    /// A count that rises with every frame that is sent or taken.
    pub(crate) fn progress(&self) -> u64 {
        self.sent + self.taken
    }

    pub(crate) fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
    }

    /// Lets messages of the same kind as `example` take up to `limit` bytes. Only kinds that are
    /// plain bytes should: a list of empty items takes far more room decoded than on the wire.
    pub(crate) fn except(&mut self, example: impl Serialize, limit: usize) {
        self.exception = encode(&example).first().map(|&kind| (kind, limit));
    }

    /// Sends a message, waiting for the peer wherever the window is full.
    pub async fn send(&mut self, message: impl Serialize) -> Result<()> {
        let bytes = encode(&message);
        drop(message);
        // One fragment is always let through, so that a refusal can be told.
        if bytes.len() > FRAGMENT {
            self.leaving = bytes.capacity();
            self.reserve()?;
        }
        let mut fragments = bytes.chunks(FRAGMENT).peekable();
        while let Some(fragment) = fragments.next() {
            let frame =
                [fragment, &[if fragments.peek().is_some() { MORE } else { LAST }]].concat();
            while self.sent + cost(&frame) > self.acknowledged_by_peer + WINDOW {
                self.acknowledge(self.arrived.min(self.taken + self.slack)).await;
                self.read_frame().await?;
            }
            self.sent += cost(&frame);
            self.channel.send(frame).await?;
        }
        self.leaving = 0;
        Ok(())
    }

    /// The next message. Dropping the future loses nothing.
    pub async fn recv<M: DeserializeOwned>(&mut self) -> Result<M> {
        loop {
            self.acknowledge(self.taken).await;
            let Some(mut frame) = self.queue.pop_front() else {
                self.read_frame().await?;
                continue;
            };
            self.taken += cost(&frame);
            let last = frame.pop() == Some(LAST);
            let kind = self.partial.first().or(frame.first());
            let exception = self.exception.filter(|(excepted, _)| Some(excepted) == kind);
            let limit = exception.map_or(self.limit, |(_, limit)| limit);
            if self.partial.len() + frame.len() > limit {
                let message = format!("a message is longer than {limit} bytes");
                return Err(Error::new(Code::TooLarge, message));
            }
            self.partial.extend(frame);
            if last {
                let message = postcard::from_bytes(&std::mem::take(&mut self.partial));
                return message.map_err(|_| Error::tampered("a message cannot be decoded"));
            }
        }
    }

    async fn acknowledge(&mut self, total: u64) {
        if total >= self.acknowledged + WINDOW / 8 {
            // A peer that has left cannot be told, but what it sent first is still to be read.
            let _ = self.channel.send([&total.to_le_bytes()[..], &[ACK]].concat()).await;
            self.acknowledged = total;
        }
    }

    /// Every wait for the peer is here, so what it makes this side keep is counted here too.
    async fn read_frame(&mut self) -> Result<()> {
        self.reserve()?;
        let frame = self.channel.recv().await?;
        match frame.split_last() {
            Some((&ACK, total)) => {
                let total = total.try_into().map(u64::from_le_bytes).ok();
                self.acknowledged_by_peer = total
                    .filter(|total| (self.acknowledged_by_peer..=self.sent).contains(total))
                    .ok_or_else(|| Error::tampered("an acknowledgement is out of range"))?;
            }
            Some((&kind, fragment))
                if kind == LAST && fragment.len() <= FRAGMENT
                    || kind == MORE && fragment.len() == FRAGMENT =>
            {
                self.arrived += cost(&frame);
                if self.arrived > self.taken.max(self.acknowledged) + WINDOW {
                    return Err(Error::tampered("the peer sent more than its window"));
                }
                self.queue.push_back(frame);
            }
            _ => return Err(Error::tampered("a frame is not of this protocol")),
        }
        Ok(())
    }
}
