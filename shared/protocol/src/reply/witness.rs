//! The agent's search for a claim that it can prove. Nothing here is trusted.

use std::collections::BTreeMap;
use std::ops::Range;

use ari_circuit::json::{self, Direction, Selector, Token, parse_token};
use ari_circuit::relation::{self, WINDOW_SIZES};
use ari_template::Rule;
use ari_tls::http1::Framing;
use ari_tls::http2::{FRAME_HEADER_LEN, FrameHeader, flag, kind, status_prefix};
use ari_tls::record::APPLICATION_DATA;

use super::Opened;
use super::index::{Piece, ReplyIndex, Start, TAIL};
use crate::billing::http1::{BLANK_LINE, CRLF, LAST_CHUNK, content_length};
use crate::billing::{
    Chain, Claim, Ending, ErrorClaim, EventClaim, MAX_WINDOW, Position, Reply, Trailer,
};
use crate::billing::{RecordLog, WindowClaim, failure, http2};

/// Most replies settle within this many bytes, so the search looks there first.
const USUAL_WINDOW: usize = 1024;

/// More than this between two pieces of a body is other calls' frames, which are dear to cross.
const WIDE_GAP: u64 = 4096;

/// The most data that a chain crosses. The ARI still has every record of that, whatever follows it.
const MAX_CHAIN: u64 = 384 << 10;

/// A claim, with the prover's secret reach into its window.
pub(crate) struct Found {
    pub claim: Claim,
    pub reach: usize,
}

/// What a claim is to show.
#[derive(Clone, Copy)]
pub(crate) enum Goal<'r> {
    /// The values that the rule needs for the reply's status.
    Usage(&'r Rule),
    /// That the provider did not take the stream, or reset it.
    Abort,
    /// An error event.
    ErrorEvent,
    /// An error's code.
    ErrorCode(&'r Rule),
    /// The status and, where that can be shown, the reply's end.
    Status,
}

/// A claim that shows `goal`, if the reply seems to have one.
pub(crate) fn claim(
    record_log: &RecordLog<Opened>,
    index: &ReplyIndex,
    goal: Goal,
) -> Option<Found> {
    let mut search = Search::new(record_log, index);
    let (mut window, mut start, mut error) = (None, None, None);
    let reply = if let Goal::Abort = goal {
        search.abort()?
    } else {
        let (reply, status) = search.status_and_end()?;
        match goal {
            Goal::Usage(rule) if !rule.is_free(status) && !rule.selector.paths.is_empty() => {
                let (found, reach) = search.window(&rule.selector)?;
                if let Some((selector, _)) = rule.at_start(&found.values().ok()?) {
                    start = Some(search.first_events(&selector)?.into());
                }
                window = Some((found, reach));
            }
            Goal::ErrorEvent => error = Some(ErrorClaim::Event(search.error_event()?.into())),
            Goal::ErrorCode(rule) => {
                window = Some(search.window(&failure::code(&rule.selector))?);
                error = Some(ErrorClaim::Code);
            }
            _ => {}
        }
        reply
    };
    let (window, reach) = window.map_or((None, 0), |(found, reach)| (Some(found.into()), reach));
    Some(Found {
        claim: Claim { trailers: search.trailers, reply, window, start, error, chain: None },
        reach,
    })
}

/// `claim` with a chain through its frame or, if that is to be `whole`, through all that has come.
pub(crate) fn chained(record_log: &RecordLog<Opened>, claim: &Claim, whole: bool) -> Option<Claim> {
    let index = ReplyIndex::default();
    let mut search = Search { trailers: claim.trailers.clone(), ..Search::new(record_log, &index) };
    let (at, first) = (claim.reply.frame()?, search.first);
    let (&last, newest) = search.records.last_key_value()?;
    let is_data = newest.plaintext.content_type == APPLICATION_DATA;
    let end = match whole {
        true => newest.offset + if is_data { newest.plaintext.content.len() as u64 } else { 0 },
        false => search.records.get(&at.record)?.offset + u64::from(at.offset) + 1,
    };
    let (mut offset, mut headers) = (search.records.get(&first)?.offset, Vec::new());
    (end - offset <= MAX_CHAIN).then_some(())?;
    while offset < end {
        let header = search.read(offset..offset + FRAME_HEADER_LEN as u64)?.try_into().ok()?;
        offset += (FRAME_HEADER_LEN + FrameHeader::parse(&header).len) as u64;
        headers.push(header);
    }
    search.give_trailers(first..=if whole { last } else { at.record })?;
    let chain = Some(Chain { headers, last: whole.then_some(last) });
    Some(Claim { trailers: search.trailers, chain, ..claim.clone() })
}

struct Search<'r> {
    index: &'r ReplyIndex,
    first: u64,
    records: BTreeMap<u64, &'r Opened>,
    /// The records that hold data, by the position of their first byte.
    data: BTreeMap<u64, (u64, &'r [u8])>,
    trailers: BTreeMap<u64, Trailer>,
}

impl<'r> Search<'r> {
    fn new(record_log: &'r RecordLog<Opened>, index: &'r ReplyIndex) -> Self {
        let data = record_log.notes().filter_map(|(number, Opened { offset, plaintext })| {
            let holds_data =
                plaintext.content_type == APPLICATION_DATA && !plaintext.content.is_empty();
            holds_data.then_some((*offset, (number, &plaintext.content[..])))
        });
        let (first, records) = (record_log.first(), record_log.notes().collect());
        Self { index, first, records, data: data.collect(), trailers: BTreeMap::new() }
    }

    /// The record that holds the byte at `offset`, and its bytes from there on.
    fn locate(&self, offset: u64) -> Option<(Position, &'r [u8])> {
        let (start, &(record, content)) = self.data.range(..=offset).next_back()?;
        let within = u16::try_from(offset - start).ok()?;
        let rest = content.get(within.into()..).filter(|rest| !rest.is_empty())?;
        Some((Position { record, offset: within }, rest))
    }

    fn read(&self, span: Range<u64>) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        while let left @ 1.. = span.end.checked_sub(span.start + bytes.len() as u64)? {
            let (_, rest) = self.locate(span.start + bytes.len() as u64)?;
            bytes.extend(&rest[..left.min(rest.len() as u64) as usize]);
        }
        Some(bytes)
    }

    fn trailer(&self, number: u64) -> Option<Trailer> {
        let plaintext = &self.records.get(&number)?.plaintext;
        Some(Trailer {
            content_type: plaintext.content_type,
            padding: plaintext.padding_len as u16,
        })
    }

    fn give_trailers(&mut self, numbers: impl IntoIterator<Item = u64>) -> Option<()> {
        numbers
            .into_iter()
            .try_for_each(|n| self.trailer(n).map(|t| _ = self.trailers.insert(n, t)))
    }

    /// Gives the trailers that a cursor needs to cross `span`, and tells where that starts.
    fn touch(&mut self, span: Range<u64>) -> Option<Position> {
        let (start, end) = (self.locate(span.start)?.0, self.locate(span.end.checked_sub(1)?)?.0);
        self.give_trailers(start.record..=end.record).map(|()| start)
    }

    fn abort(&mut self) -> Option<Reply> {
        const RST_STREAM_LEN: u64 = FRAME_HEADER_LEN as u64 + 4;
        if let Some((end, code)) = self.index.reset {
            return Some(Reply::Reset { at: self.touch(end - RST_STREAM_LEN..end)?, code });
        }
        // Only the frame's end is known. A GOAWAY may close with some text.
        let (end, stream) = self.index.refusal?;
        let frame = |(back, len): (u64, u64)| {
            let span = end.checked_sub(back)?..end - back + len;
            self.read(span.clone()).filter(|frame| http2::refuses(frame, stream)).zip(Some(span))
        };
        let lengths = [(RST_STREAM_LEN, RST_STREAM_LEN)].into_iter();
        let (frame, span) = lengths.chain((17..256).map(|back| (back, 17))).find_map(frame)?;
        Some(Reply::Refused { at: self.touch(span)?, frame })
    }

    fn status_and_end(&mut self) -> Option<(Reply, u16)> {
        match self.index.start.as_ref()? {
            Start::Http1(head) => {
                let line = head.offset..head.offset + 12;
                let status_line = self.read(line.clone())?.try_into().ok()?;
                let start = self.touch(line)?;
                self.give_trailers(self.first..start.record)?;
                let ended = self.index.end.and_then(|end| self.ending(head, end));
                let (last, ending) = ended.unwrap_or((start.record, Ending::Open));
                Some((Reply::Http1 { status_line, last, ending }, head.status))
            }
            Start::Http2(head) => {
                let block = head.frame.offset + FRAME_HEADER_LEN as u64;
                let (_, len) = status_prefix(&self.read(block..head.frame.end())?)?;
                let span = head.frame.offset..block + len as u64;
                let reply = Reply::Http2 { head: self.read(span.clone())?, at: self.touch(span)? };
                Some((reply, head.status))
            }
        }
    }

    fn ending(&mut self, head: &ari_tls::http1::Head, end: u64) -> Option<(u64, Ending)> {
        let last = self.touch(end - 1..end)?.record;
        let ending = match head.framing {
            Framing::Chunked => {
                let span = end - LAST_CHUNK.len() as u64..end;
                self.read(span.clone()).filter(|bytes| bytes == LAST_CHUNK)?;
                Ending::Chunked { at: self.touch(span)? }
            }
            Framing::Length(_) => {
                let mut lines =
                    head.raw.split(|&byte| byte == b'\n').scan(head.offset, |at, line| {
                        Some((
                            std::mem::replace(at, *at + line.len() as u64 + 1),
                            line.strip_suffix(b"\r")?,
                        ))
                    });
                let (at, header) = lines.find(|(_, line)| content_length(line).is_some())?;
                let header_at = self.touch(at - 2..at + header.len() as u64 + 2)?;
                let blank_at = self.touch(blank_line(head))?;
                let usual = self.trailer(last);
                let between = self.records.range(blank_at.record..last).map(|(&number, _)| number);
                let unusual: Vec<_> = between.filter(|&n| self.trailer(n) != usual).collect();
                self.give_trailers(unusual)?;
                Ending::Length { header_at, header: header.into(), blank_at }
            }
            Framing::Empty => Ending::Empty { blank_at: self.touch(blank_line(head))? },
            Framing::UntilClose => {
                let (&alert, _) = self.records.last_key_value()?;
                return self.give_trailers(last..=alert).map(|()| (alert, Ending::Close));
            }
        };
        Some((last, ending))
    }

    /// The first or last `len` bytes of the body, or all that are kept, from that end inwards.
    fn inwards(&self, direction: Direction, len: usize) -> Vec<Piece> {
        let is_kept = |piece: &&Piece| self.locate(piece.frame).is_some();
        let ReplyIndex { first_pieces, last_pieces, .. } = self.index;
        match direction {
            Direction::Forward => cut(first_pieces.iter().take_while(is_kept), direction, len),
            Direction::Reverse => cut(last_pieces.iter().rev().take_while(is_kept), direction, len),
        }
    }

    /// The same, in the order in which they came.
    fn pieces(&self, direction: Direction, len: usize) -> Vec<Piece> {
        let mut pieces = self.inwards(direction, len);
        if direction == Direction::Reverse {
            pieces.reverse();
        }
        pieces
    }

    /// How much of a window of `size` comes before the first wide gap beyond its `reach`.
    fn before_gap(&self, direction: Direction, size: usize, reach: usize) -> usize {
        let mut len = 0;
        for pair in self.inwards(direction, size).windows(2) {
            let (near, far) = (&pair[0].span, &pair[1].span);
            len += (near.end - near.start) as usize;
            let gap = near.start.max(far.start) - near.end.min(far.end);
            if len >= reach && gap > WIDE_GAP {
                return len;
            }
        }
        size
    }

    fn body(&self, direction: Direction, len: usize) -> Option<Vec<u8>> {
        let pieces = self.pieces(direction, len).into_iter().map(|piece| self.read(piece.span));
        Some(pieces.collect::<Option<Vec<_>>>()?.concat())
    }

    /// The last error event near the body's end.
    fn error_event(&mut self) -> Option<EventClaim> {
        // The transcript may have kept less of a stream in tiny records.
        let tail =
            [TAIL, USUAL_WINDOW].into_iter().find_map(|len| self.body(Direction::Reverse, len))?;
        let opening = |at| Some((at, failure::opening(&tail[at..])?));
        let (at, len) = (0..tail.len()).rev().find_map(opening)?;

        let pieces = self.pieces(Direction::Reverse, tail.len() - at);
        let pieces = cut(pieces.iter(), Direction::Forward, len);
        let (first, last) = (pieces.first()?, pieces.last()?);
        let (from, lead, marks) = match self.index.start.as_ref()? {
            Start::Http1(_) => {
                let marks = self.gaps(first.span.start, &pieces)?;
                (first.span.start, first.span.end - first.span.start, marks)
            }
            Start::Http2(_) => {
                let marks = self.frames(first.frame, last.frame)?;
                (first.frame, first.span.start - first.frame - marks.first()?.len() as u64, marks)
            }
        };
        let (start, text) = (self.touch(from..last.span.end)?, tail[at..][..len].into());
        Some(EventClaim { start, lead: lead as u16, marks, text })
    }

    /// What the scanner finds in a window of `size`, and how many bytes of body that holds.
    fn scan(
        &self,
        selector: &Selector,
        (direction, size): (Direction, usize),
        reach: usize,
    ) -> Option<(usize, Vec<Token>)> {
        let start = self.index.start.as_ref()?;
        let chunked =
            matches!(start, Start::Http1(head) if !matches!(head.framing, Framing::Length(_)));
        let body = self.body(direction, size)?;
        let tokens = relation::tokens(selector, direction, &body, chunked, reach)?;
        // A path that leads to anything but a count would show the ARI the reply's content.
        tokens.iter().all(|token| parse_token(token).is_ok()).then_some((body.len(), tokens))
    }

    /// The shortest window at the start of a stream that settles the selector.
    fn first_events(&mut self, selector: &Selector) -> Option<WindowClaim> {
        let scan = |size| self.scan(selector, (Direction::Forward, size), size);
        let shorter = |size| self.before_gap(Direction::Forward, size, 0);
        let found =
            WINDOW_SIZES.into_iter().flat_map(|size| [shorter(size), size]).find_map(scan)?;
        self.frame_window(Direction::Forward, found)
    }

    /// The shorter of the two windows that settle the selector, and the reach into it.
    fn window(&mut self, selector: &Selector) -> Option<(WindowClaim, usize)> {
        self.index.end?;
        let candidate = |direction, limit| {
            let reach = json::reach(selector, direction, &self.body(direction, limit)?)?;
            // The window takes its whole size, so that only the size shows, unless that is dear.
            let size = WINDOW_SIZES.into_iter().find(|&size| size >= reach)?;
            let size = self.before_gap(direction, size, reach);
            Some((reach, direction, self.scan(selector, (direction, size), reach)?))
        };
        let directions =
            &[Direction::Reverse, Direction::Forward][..2 - usize::from(selector.events)];
        let (reach, direction, found) =
            [USUAL_WINDOW, MAX_WINDOW].into_iter().find_map(|limit| {
                directions
                    .iter()
                    .filter_map(|&d| candidate(d, limit))
                    .min_by_key(|&(reach, ..)| reach)
            })?;
        Some((self.frame_window(direction, found)?, reach))
    }

    /// The claim of the framing around `len` bytes at one end of the body.
    fn frame_window(
        &mut self,
        direction: Direction,
        (len, tokens): (usize, Vec<Token>),
    ) -> Option<WindowClaim> {
        let start = self.index.start.as_ref()?;
        let pieces = self.pieces(direction, len);
        let (first, last, end) = (pieces.first()?, pieces.last()?, self.index.end?);
        let (span, marks) = match (start, direction) {
            (Start::Http1(head), Direction::Forward) => {
                let blank = blank_line(head);
                let from = blank.end
                    - if head.framing == Framing::Chunked { CRLF.len() as u64 } else { 0 };
                (blank.start..last.span.end, self.gaps(from, &pieces)?)
            }
            (Start::Http1(_), Direction::Reverse) => {
                (first.span.start..end, self.gaps(first.span.start, &pieces)?)
            }
            (Start::Http2(head), Direction::Forward) => {
                (head.frame.offset..last.span.end, self.frames(head.frame.end(), last.frame)?)
            }
            (Start::Http2(_), Direction::Reverse) => {
                (first.frame..end, self.frames(first.frame, self.index.last_frame)?)
            }
        };
        Some(WindowClaim { direction, start: self.touch(span)?, len: len as u32, marks, tokens })
    }

    /// What lies between the pieces of a body, from `from` on.
    fn gaps(&self, from: u64, pieces: &[Piece]) -> Option<Vec<Vec<u8>>> {
        let ends = [from].into_iter().chain(pieces.iter().map(|piece| piece.span.end));
        let gaps = ends.zip(pieces).map(|(end, piece)| end..piece.span.start);
        gaps.filter(|gap| !gap.is_empty()).map(|gap| self.read(gap)).collect()
    }

    /// The marks of the frames from the one at `at` through the one at `last`.
    fn frames(&self, mut at: u64, last: u64) -> Option<Vec<Vec<u8>>> {
        let Some(Start::Http2(head)) = &self.index.start else { return None };
        let mut marks = Vec::new();
        while at <= last {
            let payload = at + FRAME_HEADER_LEN as u64;
            let header = FrameHeader::parse(&self.read(at..payload)?.try_into().ok()?);
            let is_body = header.kind == kind::DATA && header.stream == head.frame.header.stream;
            let padded = is_body && header.has(flag::PADDED);
            marks.push(self.read(at..payload + u64::from(padded))?);
            at = payload + header.len as u64;
        }
        Some(marks)
    }
}

/// The first `len` bytes of `pieces`, which run in `direction`.
fn cut<'p>(
    pieces: impl Iterator<Item = &'p Piece>,
    direction: Direction,
    mut len: usize,
) -> Vec<Piece> {
    let cut = |piece: &Piece| {
        let taken = (piece.span.end - piece.span.start).min(len as u64);
        len -= taken as usize;
        let span = match direction {
            Direction::Forward => piece.span.start..piece.span.start + taken,
            Direction::Reverse => piece.span.end - taken..piece.span.end,
        };
        (taken > 0).then_some(Piece { span, frame: piece.frame })
    };
    pieces.map_while(cut).collect()
}

fn blank_line(head: &ari_tls::http1::Head) -> Range<u64> {
    let end = head.offset + head.raw.len() as u64;
    end - BLANK_LINE.len() as u64..end
}
