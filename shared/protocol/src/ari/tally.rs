//! What the ARI can tell of a call from the sizes and times of its records, and what that makes of
//! its bill. This is the one rule for whether a provider has answered.

use ari_template::Usage;
use ari_tls::record::{CLOSE_NOTIFY, HEADER_LEN, TAG_LEN};
use serde::{Deserialize, Serialize};

use crate::billing::{Cause, Claim, Outcome, Reply};
use crate::wire;

/// More than a record of HTTP/2 control frames usually holds, and less than a reply's head.
const CHATTER: usize = 64;
/// More than a few such records hold together.
const MUCH_CHATTER: usize = 4 * CHATTER;

/// The first byte of a stored tally.
const FORMAT: u8 = 1;

/// Whether a provider has answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// Not yet. It may be thinking, and will bill for that.
    Awaited,
    /// Something came that could be a reply, or the agent could have kept one from coming.
    Given,
    /// No, and it never will.
    Never,
}

/// What a call costs, as far as anything has been shown.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Bill {
    /// Nothing, for this reason.
    Free(&'static str),
    /// Its usage.
    Usage {
        /// The HTTP status, which a line protocol lacks.
        status: Option<u16>,
        /// What was used.
        usage: Usage,
    },
    /// A forfeit, at once.
    Forfeit {
        /// The HTTP status, if one was shown.
        status: Option<u16>,
        /// How the provider broke the call off.
        cause: Cause,
        /// How long after the request that arrived.
        elapsed_ms: Option<u64>,
    },
    /// It awaits a late proof.
    Open {
        /// The HTTP status, if one was shown.
        status: Option<u16>,
        /// Why its usage is not known.
        reason: String,
    },
}

impl Bill {
    /// Why a call is free whose request never left.
    pub const NEVER_SENT: &str = "it was never sent";
}

/// Why no more of a reply can come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum End {
    /// The provider closed the connection, or reset the stream.
    Cut,
    /// The ARI waited with the connection open for as long as it waits for any reply.
    TimedOut,
}

/// A connection's traffic since a call's first record. Times are milliseconds from then. The ARI cannot
/// tell whose record is whose, so each counts for every call that is under way.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    /// Whether every reply is longer than HTTP/2's control frames. A tool's may be a bare status.
    ignores_chatter: bool,
    /// Whether the provider has had the whole request.
    pub(super) uploaded: bool,
    /// Whether the agent sent a record after that. A forged one breaks the connection, so it could
    /// have its request take effect and then keep the reply from coming.
    pub(super) interrupted: bool,
    /// Whether another call's request came after this one's. That could do the same, but honest agents
    /// send such requests all the time, so a cut is still charged by its time.
    pub(super) overtaken: bool,
    /// Whether the request may have had its effect without any reply, as in a line protocol.
    replies_are_optional: bool,
    pub(super) end: Option<End>,
    pub(super) among_last: bool,
    /// The sizes of the records: the largest, all, and those since the last that could be a reply.
    largest: usize,
    total: usize,
    chatter: usize,
    replied_at: u64,
    /// The number and the arrival of the last record in each short span.
    arrivals: Vec<(u64, u64)>,
    span_ends_at: u64,
}

impl Tally {
    pub(super) fn new(ignores_chatter: bool, replies_are_optional: bool) -> Self {
        Self { ignores_chatter, replies_are_optional, ..Self::default() }
    }

    /// All that [`answer`](Self::answer) rests on, which is cheap to copy.
    pub(super) fn without_arrivals(&self) -> Self {
        Self { arrivals: Vec::new(), ..*self }
    }

    /// Counts a record of the provider's.
    pub(super) fn count(&mut self, number: u64, record: &[u8], at: u64) {
        self.count_bytes(record.len().saturating_sub(HEADER_LEN + TAG_LEN), at);
        match self.arrivals.last_mut() {
            Some(last) if at < self.span_ends_at => *last = (number, at),
            // Spans grow with the call, so that an hour has some 700, and each rounds up by 1/64.
            _ => {
                self.arrivals.push((number, at));
                self.span_ends_at = at + at / 64 + 5;
            }
        }
    }

    /// Counts a record that has not come whole. The agent has had its bytes all the same.
    pub(super) fn count_fragment(&mut self, at: u64) {
        self.count_bytes(CHATTER + 1, at);
    }

    fn count_bytes(&mut self, len: usize, at: u64) {
        self.largest = self.largest.max(len);
        self.total = self.total.saturating_add(len);
        self.chatter += len;
        if len > CHATTER || self.chatter > MUCH_CHATTER {
            (self.chatter, self.replied_at) = (0, at);
        }
    }

    /// Whether the provider has answered. One alert, or a few control frames, are no answer.
    pub fn answer(&self) -> Answer {
        let replied = match self.ignores_chatter {
            true => self.largest > CHATTER || self.uploaded && self.total > MUCH_CHATTER,
            false => self.total > CLOSE_NOTIFY.len(),
        };
        if !replied && self.uploaded && self.end.is_none() {
            Answer::Awaited
        } else if replied || self.interrupted || self.overtaken || self.replies_are_optional {
            Answer::Given
        } else {
            Answer::Never
        }
    }

    /// Whether the connection took no call after this one had ended, so that few can say the same.
    pub fn is_among_last(&self) -> bool {
        self.among_last
    }

    /// When the last record that could be a reply came.
    pub fn replied_at(&self) -> u64 {
        self.replied_at
    }

    /// The time that bounds the forfeit of a call which is never proven, if the ARI saw its reply
    /// through to an end that the agent had no hand in.
    pub fn elapsed_ms(&self) -> Option<u64> {
        match self.end? {
            End::Cut if self.interrupted => None,
            End::Cut | End::TimedOut => Some(self.replied_at),
        }
    }

    /// What a call costs, given the `outcome` of a proof of `claim`, or of none.
    pub fn bill(mut self, outcome: Outcome, claim: Option<&Claim>) -> Bill {
        let reset = claim.is_some_and(|claim| matches!(claim.reply, Reply::Reset { .. }));
        if reset {
            self.end = Some(End::Cut);
        }
        match outcome {
            Outcome::Refused => Bill::Free("the provider refused it"),
            Outcome::Proven { status, usage } => Bill::Usage { status, usage },
            Outcome::BrokenOff { status: None, .. } | Outcome::Unproven { status: None, .. }
                if self.answer() == Answer::Never =>
            {
                Bill::Free(Self::NOT_ANSWERED)
            }
            Outcome::BrokenOff { status, cause } => {
                let elapsed_ms = claim.and_then(Claim::last_record).and_then(|n| self.arrival(n));
                Bill::Forfeit { status, cause, elapsed_ms }
            }
            Outcome::Unproven { status, reason } => Bill::Open { status, reason },
        }
    }

    /// Why a call is free whose answer is [`Answer::Never`].
    pub const NOT_ANSWERED: &str = "the provider did not answer";

    fn arrival(&self, record: u64) -> Option<u64> {
        self.arrivals.iter().find(|&&(last, _)| last >= record).map(|&(_, at)| at)
    }

    /// The stored form.
    pub fn to_bytes(&self) -> Vec<u8> {
        wire::encode(&(FORMAT, self))
    }

    /// Reads the stored form. A call that was stored without one was answered, at unknown times.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        match postcard::from_bytes(bytes) {
            Ok((FORMAT, tally)) => tally,
            _ => Self { total: usize::MAX, ..Self::default() },
        }
    }
}
