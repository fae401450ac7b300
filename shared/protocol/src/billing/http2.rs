//! What shows the status and the body of a reply on HTTP/2.
//!
//! A claim starts at a frame header that names the call's stream, which no other bytes can spell;
//! see [`FIRST_STREAM`]. Lengths lead from there to each further header, other streams' included, so
//! no frame can be left out. A header holds NULs, so none can hide in the window.
//!
//! Header blocks and binary bodies can spell anything. Where an agent has a say in those, a claim
//! also has a [`chain`].

use ari_circuit::json::Direction;
use ari_tls::http2::{FRAME_HEADER_LEN, FrameHeader, MAX_FRAME, flag, kind, status_prefix};

use super::cursor::{Cursor, Pins};
use super::{Chain, Checked, EventClaim, Position, WindowClaim, require};
use crate::streams::FIRST_STREAM;

/// Follows every frame from the start of record `first`, and requires one to start `at` a place.
///
/// That record starts with a frame: it is the connection's first, or the last chain ended before it.
pub(super) fn chain(pins: &mut Pins, first: u64, chain: &Chain, at: Position) -> Checked<()> {
    let mut cursor = pins.cursor(Position { record: first, offset: 0 });
    let (mut payload, mut passes) = (0, false);
    for header in &chain.headers {
        passes |= cursor.skip(payload)?.position()? == at;
        cursor.known(header)?;
        payload = FrameHeader::parse(header).len;
    }
    require(passes, "no frame of its chain starts where the reply does")?;
    chain.last.map_or(Ok(()), |last| cursor.skip(payload)?.ends_with(last))
}

/// The status, and the windows.
pub(super) fn reply(
    pins: &mut Pins,
    stream: u32,
    (at, head): (Position, &[u8]),
    windows: &[&WindowClaim],
) -> Checked<u16> {
    let (header, block) = split(head).ok_or("the HEADERS frame is cut short")?;
    let plain = !header.has(flag::PADDED) && !header.has(flag::PRIORITY);
    let ours = header.kind == kind::HEADERS && header.stream == stream && block.len() <= header.len;
    require(plain && ours, "the frame is not this stream's HEADERS")?;
    let status = status_prefix(block).filter(|&(status, len)| status >= 200 && len == block.len());
    let (status, _) = status.ok_or("the header block does not open with a final status")?;
    pins.cursor(at).known(head)?;
    windows.iter().try_for_each(|window| read(pins, window, (at, header)))?;
    Ok(status)
}

/// Reads a window of the reply whose HEADERS frame is the one given.
fn read(
    pins: &mut Pins,
    window: &WindowClaim,
    (at, header): (Position, FrameHeader),
) -> Checked<()> {
    let frames = Frame::all(&window.marks, header.stream)?;
    let wanted = window.len as usize;
    let mut cursor = pins.window(window.start);
    if window.direction == Direction::Forward {
        require(window.start == at, "the window does not start with the reply")?;
        return walk(&mut cursor, &frames, (FRAME_HEADER_LEN + header.len, 0), wanted);
    }
    let total = frames.iter().fold(0usize, |sum, frame| sum.saturating_add(frame.body));
    let surplus = total.checked_sub(wanted).ok_or("the frames do not fill the window")?;
    let starts = frames.first().is_some_and(|frame| frame.body > surplus);
    let ends = frames.last().is_some_and(|frame| frame.ends);
    require(starts && ends, "the window does not run from a DATA frame to the stream's end")?;
    walk(&mut cursor, &frames, (0, surplus), wanted)
}

/// Reads the words of an event as a window, out of this stream's frames.
pub(super) fn event(pins: &mut Pins, stream: u32, event: &EventClaim) -> Checked<()> {
    let (frames, lead) = (Frame::all(&event.marks, stream)?, event.lead.into());
    let starts = frames.first().is_some_and(|frame| frame.body > lead);
    require(starts, "the event does not start in a DATA frame")?;
    walk(&mut pins.window(event.start), &frames, (0, lead), event.text.len())
}

/// Reads `wanted` bytes of body. `gap` bytes lie before the first frame, and `surplus` bytes of its
/// body before the window.
fn walk(
    cursor: &mut Cursor,
    frames: &[Frame],
    (mut gap, mut surplus): (usize, usize),
    mut wanted: usize,
) -> Checked<()> {
    for frame in frames {
        let taken = (frame.body - surplus).min(wanted);
        cursor.skip(gap)?.known(frame.mark)?.skip(surplus)?.body(taken)?;
        (gap, surplus, wanted) = (frame.rest + frame.body - surplus - taken, 0, wanted - taken);
    }
    require(wanted == 0, "the frames do not fill the window")
}

/// A RST_STREAM frame.
pub(super) fn reset(stream: u32, code: u32) -> Vec<u8> {
    let header = FrameHeader { len: 4, kind: kind::RST_STREAM, flags: 0, stream };
    [&header.encode()[..], &code.to_be_bytes()].concat()
}

/// Whether a reset with this code shows a fault of the provider's (RFC 9113, section 7). An agent can
/// provoke NO_ERROR, FLOW_CONTROL_ERROR and STREAM_CLOSED, and an undefined code says nothing.
pub(super) fn is_fault(code: u32) -> bool {
    matches!(code, 1 | 2 | 4 | 6..=13)
}

/// Whether `frame` says that the provider did nothing with `stream`.
pub(crate) fn refuses(frame: &[u8], stream: u32) -> bool {
    const REFUSED_STREAM: [u8; 4] = [0, 0, 0, 7];
    split(frame).is_some_and(|(header, payload)| match (header.kind, payload.as_chunks()) {
        (kind::RST_STREAM, (&[REFUSED_STREAM], [])) => header.stream == stream && header.len == 4,
        // Only an orderly GOAWAY. An agent can provoke the other kinds once it has its reply.
        (kind::GOAWAY, (&[last, [0, 0, 0, 0]], [])) => {
            let last = u32::from_be_bytes(last);
            // A stored call may be on a stream from before those had their prefix.
            let was_ours = last <= 1 || last >= FIRST_STREAM || stream < FIRST_STREAM;
            header.stream == 0 && header.len >= 8 && was_ours && last < stream
        }
        _ => false,
    })
}

fn split(bytes: &[u8]) -> Option<(FrameHeader, &[u8])> {
    let (header, rest) = bytes.split_first_chunk()?;
    Some((FrameHeader::parse(header), rest)).filter(|(header, _)| header.len <= MAX_FRAME)
}

/// A mark, and what follows it.
struct Frame<'m> {
    mark: &'m [u8],
    /// Bytes of this reply's body.
    body: usize,
    /// Other bytes, after those.
    rest: usize,
    /// Whether the stream ends with it.
    ends: bool,
}

impl<'m> Frame<'m> {
    fn all(marks: &'m [Vec<u8>], stream: u32) -> Checked<Vec<Self>> {
        let frames: Option<_> = marks.iter().map(|mark| Self::new(mark, stream)).collect();
        frames.ok_or("a frame in the window is not one that a reply has")
    }

    /// A mark is a frame's header and, for this stream's padded DATA, the length of its padding.
    fn new(mark: &'m [u8], stream: u32) -> Option<Self> {
        let (header, extra) = split(mark)?;
        let (len, ours) = (header.len, header.stream == stream);
        let (body, rest) = match (header.kind, extra) {
            (kind::DATA, []) if ours && !header.has(flag::PADDED) => (len, 0),
            (kind::DATA, &[padding]) if ours && header.has(flag::PADDED) => {
                (len.checked_sub(1 + usize::from(padding))?, padding.into())
            }
            (kind::HEADERS | kind::CONTINUATION, []) if ours => (0, len),
            (kind::SETTINGS | kind::PING | kind::GOAWAY, []) if header.stream == 0 => (0, len),
            (kind::WINDOW_UPDATE | kind::RST_STREAM, []) if len == 4 && header.stream <= stream => {
                (0, 4)
            }
            // RFC 9113, section 5.5, has these skipped.
            (kind::PRIORITY | kind::FIRST_EXTENSION.., []) if header.stream <= stream => (0, len),
            (_, []) if !ours && header.stream.min(stream) >= FIRST_STREAM => (0, len),
            _ => return None,
        };
        let ends = ours
            && matches!(header.kind, kind::DATA | kind::HEADERS)
            && header.has(flag::END_STREAM);
        Some(Self { mark, body, rest, ends })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::streams::LAST_STREAM;

    /// Whether a claim could start inside one frame and run on into the next, for any two frames
    /// whose sizes and text an agent can steer.
    fn has_false_start(stream: u32) -> bool {
        let frame = |kind, flags, stream, payload: &[u8]| {
            [&FrameHeader { len: payload.len(), kind, flags, stream }.encode()[..], payload]
                .concat()
        };
        let mut frames = vec![frame(kind::SETTINGS, flag::ACK, 0, &[]), reset(stream, 2)];
        for id in [0, stream] {
            let increments = [1, 7, 0x100, 0x700, 0x41ff, 0x41_ff01, stream >> 8, stream];
            let update = |by: u32| frame(kind::WINDOW_UPDATE, 0, id, &by.to_be_bytes());
            frames.extend(increments.map(update));
        }
        for id in [stream, stream ^ 2, 0x41ff_41ff, 0x41ff_0141] {
            for flags in [0, flag::END_STREAM] {
                let data = |len| frame(kind::DATA, flags, id, &vec![b'A'; len]);
                frames.extend([0, 1, 3, 0x101, 0x1ff].map(data));
            }
            frames.push(frame(kind::DATA, 0, id, &stream.to_be_bytes()[2..]));
        }
        let is_start = |header: FrameHeader| {
            matches!(header.kind, kind::DATA | kind::HEADERS | kind::RST_STREAM) && header.len > 0
        };
        let starts_claim = |bytes: &[u8]| {
            let refusal = |len| bytes.get(..len).is_some_and(|frame| refuses(frame, stream));
            let header = split(bytes).filter(|(header, _)| header.stream == stream);
            [13, 17].into_iter().any(refusal) || header.is_some_and(|(header, _)| is_start(header))
        };
        frames.iter().any(|first| {
            frames.iter().any(|second| {
                let wire = [&first[..], second].concat();
                (1..first.len()).any(|at| starts_claim(&wire[at..]))
            })
        })
    }

    #[test]
    fn case_46_no_frame_header_can_be_read_at_a_false_offset() {
        // A WINDOW_UPDATE of 256 before a frame of 3 bytes reads as the last DATA of stream 3.
        assert!(has_false_start(3));
        for stream in [FIRST_STREAM, 0x41ff_01ff, 0x41ff_0701, 0x41ff_41ff, LAST_STREAM] {
            assert!(!has_false_start(stream), "{stream:x}");
        }
    }
}
