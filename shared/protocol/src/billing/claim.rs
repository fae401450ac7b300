//! What an agent says about a reply. None of it is believed: all of it becomes part of the proof.
//!
//! Receipts store these types, so their fields and variants keep their order.

use std::collections::BTreeMap;

use ari_circuit::json::{Direction, NotACount, Token, parse_token};
use ari_circuit::relation::Instance;
use ari_tls::http2::FRAME_HEADER_LEN;
use serde::{Deserialize, Serialize};

use super::MAX_PARTS;

/// An account of the framing that a proof needs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Claim {
    /// How each record that the claim touches ends, by its number.
    pub trailers: BTreeMap<u64, Trailer>,
    /// The reply's status and, on HTTP/1.1, its end.
    pub reply: Reply,
    /// The values, unless the status is all that is proven.
    pub window: Option<Box<WindowClaim>>,
    /// The values at the start of a stream, if the rule looks there for some that `window` lacks.
    pub start: Option<Box<WindowClaim>>,
    /// What shows that a reply of a successful status reports an error.
    pub error: Option<ErrorClaim>,
    /// The way to `reply`, on HTTP/2, if the template's replies can echo the agent's bytes.
    pub chain: Option<Chain>,
}

/// Every frame from the end of the previous reply on. Each header's length leads to the next, so
/// nothing inside a frame can pass for one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chain {
    /// The frames' headers.
    pub headers: Vec<[u8; FRAME_HEADER_LEN]>,
    /// The record that the last of them ends with, if the next reply is to start after it.
    pub last: Option<u64>,
}

impl Claim {
    /// Whether a proof could cover this much. Empty lists take far more room decoded than on the
    /// wire, so a claim that fails this must not be kept.
    pub(crate) fn is_bounded(&self) -> bool {
        let event = match &self.error {
            Some(ErrorClaim::Event(event)) => event.marks.len(),
            _ => 0,
        };
        let windows = self.window.iter().chain(&self.start).map(|window| window.marks.len());
        let frames = self.chain.as_ref().map_or(0, |chain| chain.headers.len());
        windows
            .chain([event, frames, self.trailers.len()])
            .all(|count| count <= MAX_PARTS * Instance::MAX_BLOCKS)
    }

    /// The number of the last record that it speaks of.
    pub(crate) fn last_record(&self) -> Option<u64> {
        self.trailers.keys().next_back().copied()
    }

    /// Whether the next reply can be told from this one.
    pub(crate) fn delimits_reply(&self) -> bool {
        !matches!(self.reply, Reply::Http1 { ending: Ending::Open, .. })
            && self.chain.as_ref().is_none_or(|chain| chain.last.is_some())
    }

    /// Whether the claim agrees with a reply whose last record comes before number `end`. Where calls
    /// take turns, the records from there on are the next call's, and none may count for two.
    pub(crate) fn fits_before(&self, end: u64) -> bool {
        let last = match self.reply {
            Reply::Http1 { last, .. } => Some(last).filter(|_| self.delimits_reply()),
            _ => self.chain.as_ref().and_then(|chain| chain.last),
        };
        last.is_none_or(|last| last.checked_add(1) == Some(end))
            && self.trailers.keys().all(|&number| number < end)
    }
}

impl Reply {
    /// Where its frame starts, on HTTP/2.
    pub(crate) fn frame(&self) -> Option<Position> {
        match *self {
            Self::Http1 { .. } => None,
            Self::Http2 { at, .. } | Self::Refused { at, .. } | Self::Reset { at, .. } => Some(at),
        }
    }
}

impl WindowClaim {
    /// What the tokens count.
    pub(crate) fn values(&self) -> Result<Vec<Option<u64>>, NotACount> {
        self.tokens.iter().map(parse_token).collect()
    }
}

/// What follows a TLS record's content.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trailer {
    /// The true content type.
    pub content_type: u8,
    /// The number of zeros after it.
    pub padding: u16,
}

/// A byte of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    /// The record's number.
    pub record: u64,
    /// The offset in its content.
    pub offset: u16,
}

/// What shows a reply's status.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reply {
    /// A reply on HTTP/1.1. It starts where the last one ended, so its own end must be shown too.
    Http1 {
        /// Its first bytes, such as `HTTP/1.1 200`.
        status_line: [u8; 12],
        /// Its last record.
        last: u64,
        /// What shows that it ends there.
        ending: Ending,
    },
    /// A reply on HTTP/2, which its stream identifies.
    Http2 {
        /// Where its HEADERS frame starts.
        at: Position,
        /// That frame's header, and its payload through the status.
        head: Vec<u8>,
    },
    /// No reply, on HTTP/2, since the provider did not take the stream.
    Refused {
        /// Where the frame that says so starts.
        at: Position,
        /// A RST_STREAM or GOAWAY, through its error code.
        frame: Vec<u8>,
    },
    /// A stream that the provider took, and then reset.
    Reset {
        /// Where its RST_STREAM starts.
        at: Position,
        /// That frame's error code.
        code: u32,
    },
}

/// What marks the end of an HTTP/1.1 reply.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ending {
    /// The last chunk, without trailers.
    Chunked {
        /// Where the CRLF before it starts.
        at: Position,
    },
    /// The body's stated length.
    Length {
        /// Where the CRLF before the `Content-Length` line starts.
        header_at: Position,
        /// That line, without either CRLF.
        header: Vec<u8>,
        /// Where the CRLF before the head's blank line starts.
        blank_at: Position,
    },
    /// The end of the head, for a status that has no body.
    Empty {
        /// Where the CRLF before the head's blank line starts.
        blank_at: Position,
    },
    /// A `close_notify`, which is the last record.
    Close,
    /// Nothing: the reply may have been cut short. The connection carries no further call.
    Open,
}

/// An error in the body of a reply.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ErrorClaim {
    /// An event that is named as one.
    Event(Box<EventClaim>),
    /// A number at `error.code`, which the claim's window shows in place of the rule's values.
    Code,
}

/// The first words of an event.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EventClaim {
    /// Where they start or, on HTTP/2, the frame that they start in.
    pub start: Position,
    /// On HTTP/2, the bytes of that frame's body before them. On HTTP/1.1, how many of their own
    /// bytes lie before the first mark.
    pub lead: u16,
    /// As in a [`WindowClaim`].
    pub marks: Vec<Vec<u8>>,
    /// The words.
    pub text: Vec<u8>,
}

/// One end of the body.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct WindowClaim {
    /// Which end.
    pub direction: Direction,
    /// Where to start reading. Forward, that is the CRLF before the head's blank line, or the
    /// HEADERS frame. In reverse, it is the window's first byte, or the frame that holds it.
    pub start: Position,
    /// The number of bytes of body.
    pub len: u32,
    /// Each piece of framing on the way: a chunk's size between its CRLFs, or a frame's header.
    pub marks: Vec<Vec<u8>>,
    /// The text of the value at each of the rule's paths.
    pub tokens: Vec<Token>,
}
