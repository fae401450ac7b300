//! Where the parts of a reply lie, which is all that the search for a claim knows of it.

use std::collections::VecDeque;
use std::ops::Range;

use ari_tls::{http1, http2};

use crate::billing::MAX_WINDOW;

/// How much of a body's end is remembered. An error event may repeat much of the reply.
pub(crate) const TAIL: usize = 8 * MAX_WINDOW;

/// The most data, other calls' included, that is kept for a window to cross.
const MAX_CROSSED: u64 = 4 << 20;

/// More than a RST_STREAM takes, or a GOAWAY that a claim can be found in.
const ABORT_LEN: u64 = 256;

/// A stretch of body with no framing in it.
pub(crate) struct Piece {
    pub span: Range<u64>,
    /// Where its DATA frame starts, on HTTP/2.
    pub frame: u64,
}

pub(crate) enum Start {
    Http1(http1::Head),
    Http2(http2::Head),
}

/// Where the parts of a reply lie in the connection's application data.
#[derive(Default)]
pub(crate) struct ReplyIndex {
    pub start: Option<Start>,
    /// Enough pieces for the largest window at the start, and for an error event at the end.
    pub first_pieces: Vec<Piece>,
    pub last_pieces: VecDeque<Piece>,
    /// The length of the body so far, and of `last_pieces`.
    pub(super) body_len: u64,
    last_len: u64,
    /// Where the frame that ended the stream starts, on HTTP/2.
    pub last_frame: u64,
    /// Where the reply ends, once it is whole.
    pub end: Option<u64>,
    /// Where the frame that refused the stream ends, and the stream.
    pub refusal: Option<(u64, u32)>,
    /// Where the frame that reset the stream after the provider took it ends, and its error code.
    pub reset: Option<(u64, u32)>,
}

impl ReplyIndex {
    pub(super) fn add(&mut self, offset: u64, len: usize, frame: u64) {
        let span = offset..offset + len as u64;
        if self.body_len < MAX_WINDOW as u64 {
            self.first_pieces.push(Piece { span: span.clone(), frame });
        }
        self.body_len += len as u64;
        self.last_len += len as u64;
        self.last_pieces.push_back(Piece { span, frame });
        let len = |piece: &Piece| piece.span.end - piece.span.start;
        while let Some(spare) =
            self.last_pieces.pop_front_if(|piece| self.last_len - len(piece) >= TAIL as u64)
        {
            self.last_len -= len(&spare);
        }
    }

    /// The stretches of an HTTP/2 connection's data that a claim may come to name.
    pub(super) fn needed(&self) -> impl Iterator<Item = Range<u64>> {
        let end = self.end.unwrap_or(u64::MAX);
        let start = self.start.iter().filter_map(move |start| {
            let Start::Http2(head) = start else { return None };
            let enough = self.first_pieces.last().filter(|_| self.body_len >= MAX_WINDOW as u64);
            let until = enough.map_or(end, |piece| piece.span.end);
            Some(head.frame.offset..until.min(head.frame.offset + MAX_CROSSED))
        });
        let tail = self.last_pieces.front().zip(self.last_pieces.back()).map(|(oldest, newest)| {
            let around = newest.frame.saturating_sub(MAX_CROSSED)..newest.span.end + MAX_CROSSED;
            oldest.frame.max(around.start)..end.min(around.end)
        });
        let abort = self.refusal.or(self.reset).map(|(end, _)| end.saturating_sub(ABORT_LEN)..end);
        start.chain(tail).chain(abort)
    }
}
