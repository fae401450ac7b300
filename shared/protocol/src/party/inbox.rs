//! What has arrived while a step was waiting for something else.

use std::collections::VecDeque;

use ari_tls::record::Deframer;

use crate::wire::{MAX_CALLS, ToAgent};
use crate::{Code, Error, Result};

/// What an honest ARI keeps unread, and the most that one [read](crate::Upstream::read) brings.
const ARI_LIMIT: usize = 512 << 10;
const MAX_READ: usize = 128 << 10;

/// Other calls' replies keep coming while the agent waits for OTs, by a window in each round trip.
const AGENT_LIMIT: usize = 32 << 20;

/// The provider's bytes that no step has read yet and, for the agent, the ARI's answers.
#[derive(Default)]
pub(crate) struct Inbox {
    deframer: Deframer,
    /// Running totals of bytes.
    pushed: u64,
    popped: u64,
    /// What `pushed` was at each millisecond in which the ARI read some that are still here.
    arrivals: VecDeque<(u64, u64)>,
    /// Whether the provider has closed the connection.
    pub closed: bool,
    /// Whether replies may be under way during any step, so that a full inbox is nobody's fault.
    pub is_paced: bool,
    /// Admissions, refusals and states, once the agent has begun to make calls.
    pub answers: Option<VecDeque<ToAgent>>,
}

impl Inbox {
    pub fn push(&mut self, bytes: &[u8], limit: usize) -> Result<()> {
        self.pushed += bytes.len() as u64;
        if self.len() > limit {
            let message = "the provider sent too much out of turn";
            return Err(Error::new(Code::ProviderIncompatible, message));
        }
        self.deframer.push(bytes);
        Ok(())
    }

    /// Takes what the ARI has read at time `now`.
    pub fn push_at(&mut self, bytes: &[u8], now: u64) -> Result<()> {
        self.push(bytes, ARI_LIMIT)?;
        self.arrivals.pop_back_if(|(_, at)| *at == now);
        self.arrivals.push_back((self.pushed, now));
        Ok(())
    }

    fn len(&self) -> usize {
        (self.pushed - self.popped) as usize
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the ARI is to read from the provider.
    pub fn wants_more(&self) -> bool {
        !self.closed && (!self.is_paced || self.len() + MAX_READ <= ARI_LIMIT)
    }

    /// The next whole record.
    pub fn pop(&mut self) -> Result<Option<Vec<u8>>> {
        let record = self.deframer.pop()?;
        self.popped += record.as_ref().map_or(0, Vec::len) as u64;
        while self.arrivals.pop_front_if(|(total, _)| *total < self.popped).is_some() {}
        Ok(record)
    }

    /// When the ARI had read all of the record that was popped last.
    pub fn arrival(&self) -> u64 {
        self.arrivals.front().map_or(0, |&(_, at)| at)
    }

    /// Takes in a message that may come at any time, and gives back any other.
    pub fn sort(&mut self, message: ToAgent) -> Result<Option<ToAgent>> {
        match (message, &mut self.answers) {
            (ToAgent::Records(bytes), _) => self.push(&bytes, AGENT_LIMIT)?,
            (ToAgent::Closed, _) => self.closed = true,
            // Whether a request has left is not for the ARI to say.
            (ToAgent::Error(error), _) => return Err(Error { sent: false, ..error }),
            (
                answer @ (ToAgent::Admitted { .. } | ToAgent::Declined(_) | ToAgent::CallState(_)),
                Some(answers),
            ) if answers.len() < 2 * MAX_CALLS => answers.push_back(answer),
            (other, _) => return Ok(Some(other)),
        }
        Ok(None)
    }
}
