//! What shows the status, the end and the body of a reply on HTTP/1.1.

use ari_circuit::json::Direction;

use super::cursor::{Cursor, Pins};
use super::{Checked, Ending, EventClaim, Position, WindowClaim, require};

pub(crate) const CRLF: &[u8] = b"\r\n";
pub(crate) const BLANK_LINE: &[u8] = b"\r\n\r\n";
pub(crate) const LAST_CHUNK: &[u8] = b"\r\n0\r\n\r\n";

/// The status, from the first data after the previous reply. Every record on the way is pinned as
/// holding none, so a status line that a model wrote into a later record does not count.
pub(super) fn status(pins: &mut Pins, first: u64, line: &[u8; 12]) -> Checked<u16> {
    pins.cursor(Position { record: first, offset: 0 }).known(line)?;
    let code = line.strip_prefix(b"HTTP/1.1 ").or(line.strip_prefix(b"HTTP/1.0 "));
    let status = code.and_then(|code| number(code, 10)).filter(|code| (200..600).contains(code));
    Ok(status.ok_or("the status line is not that of a final reply")? as u16)
}

/// States that the reply ends with record `last`, and finds the windows.
pub(super) fn body(
    pins: &mut Pins,
    status: u16,
    (last, ending): (u64, &Ending),
    windows: &[&WindowClaim],
) -> Checked<()> {
    match ending {
        Ending::Chunked { at } => pins.cursor(*at).known(LAST_CHUNK)?.ends_with(last)?,
        Ending::Length { header_at, header, blank_at } => {
            // The head ends at the first blank line, so a false one can only put the end too late,
            // among records that have not come.
            let len = content_length(header).ok_or("the header is not a Content-Length")?;
            require(header_at < blank_at, "the Content-Length is not in the head")?;
            pins.cursor(*header_at).known(CRLF)?.known(header)?.known(CRLF)?;
            let found = pins.cursor(*blank_at).known(BLANK_LINE)?.distance_to(last)?;
            require(found == len.into(), "the reply does not end where its Content-Length says")?;
            for window in windows {
                let anchored = window.direction == Direction::Reverse || window.start == *blank_at;
                require(anchored && u64::from(window.len) <= len, "the window leaves the body")?;
            }
        }
        Ending::Empty { blank_at } => {
            require(matches!(status, 204 | 304) && windows.is_empty(), "the status has a body")?;
            pins.cursor(*blank_at).known(BLANK_LINE)?.ends_with(last)?;
        }
        Ending::Close => pins.close_notify(last)?,
        Ending::Open => require(windows.is_empty(), "the window's body has no end")?,
    }
    let chunked = matches!(ending, Ending::Chunked { .. });
    windows.iter().try_for_each(|window| read(pins, window, chunked, last))
}

fn read(pins: &mut Pins, window: &WindowClaim, chunked: bool, last: u64) -> Checked<()> {
    let (mut cursor, len) = (pins.window(window.start), window.len as usize);
    require(chunked || window.marks.is_empty(), "the body has no chunks")?;
    match (window.direction, chunked) {
        (Direction::Forward, false) => cursor.known(BLANK_LINE)?.body(len).map(drop),
        (Direction::Reverse, false) => cursor.body(len)?.ends_with(last),
        // The blank line's second CRLF is the first chunk's first.
        (Direction::Forward, true) => chunks(cursor.known(CRLF)?, &window.marks, len),
        (Direction::Reverse, true) => {
            let whole =
                window.marks.iter().try_fold(0usize, |sum, m| sum.checked_add(chunk_size(m)?));
            let whole =
                whole.filter(|&whole| whole <= len).ok_or("the chunks exceed the window")?;
            chunks(cursor.body(len - whole)?, &window.marks, whole)?;
            cursor.known(LAST_CHUNK)?.ends_with(last)
        }
    }
}

/// Reads the words of an event as a window. Every record of the claim's is this reply's.
pub(super) fn event(pins: &mut Pins, event: &EventClaim) -> Checked<()> {
    let rest = event.text.len().checked_sub(event.lead.into()).ok_or("the event is too short")?;
    chunks(pins.window(event.start).body(event.lead.into())?, &event.marks, rest)
}

/// Reads `len` bytes of body out of chunks, of which only the last may be cut short.
fn chunks(cursor: &mut Cursor, marks: &[Vec<u8>], mut len: usize) -> Checked<()> {
    for mark in marks {
        let size = chunk_size(mark).filter(|_| len > 0).ok_or("a chunk's header is wrong")?;
        cursor.known(mark)?.body(size.min(len))?;
        len = len.saturating_sub(size);
    }
    require(len == 0, "the chunks do not fill the window")
}

fn chunk_size(mark: &[u8]) -> Option<usize> {
    let size = number(mark.strip_prefix(CRLF)?.strip_suffix(CRLF)?, 16)?;
    // Within 32 bits, so that a claim means the same in WASM.
    u32::try_from(size).ok().filter(|&size| size > 0).map(|size| size as usize)
}

pub(crate) fn content_length(line: &[u8]) -> Option<u64> {
    let (name, value) = line.split_at_checked(15)?;
    let value = str::from_utf8(value).ok()?.trim_matches([' ', '\t']);
    name.eq_ignore_ascii_case(b"content-length:").then(|| number(value.as_bytes(), 10))?
}

/// A number written in digits alone.
fn number(digits: &[u8], radix: u32) -> Option<u64> {
    let digits = str::from_utf8(digits).ok().filter(|digits| !digits.starts_with('+'))?;
    u64::from_str_radix(digits, radix).ok()
}
