//! The HTTP/2 frames of a proven request, as a layout in which every length is hidden.

use ari_template::{Layout, Numeral, Proven, Segment};
use ari_tls::http2::{FrameHeader, flag, hpack, kind};

/// The bytes of a frame's header that hold its length.
const LENGTH_LEN: usize = 3;

/// A HEADERS frame on `stream`, and one DATA frame if there is a body. The header block refers to the
/// API key, and changes no table.
pub(crate) fn layout(request: &Proven, host: &str, stream: u32, has_key: bool) -> Layout {
    let Proven { method, target, headers, body } = request;
    let mut frames = Frames::default();
    let ends = if body.is_none() { flag::END_STREAM } else { 0 };
    let block = frames.open(kind::HEADERS, flag::END_HEADERS | ends, stream);

    let mut fields = Vec::new();
    for (name, value) in [(":method", &method[..]), (":scheme", "https"), (":authority", host)] {
        hpack::literal(&mut fields, name, value.as_bytes());
    }
    hpack::literal_name(&mut fields, ":path");
    frames.public(fields);
    let path = frames.length(Numeral::Hpack);
    frames.count(path, |frames| frames.append(target));

    let mut fields = Vec::new();
    if has_key {
        hpack::indexed(&mut fields, hpack::NEWEST_ENTRY);
    }
    headers.iter().for_each(|(name, value)| hpack::literal(&mut fields, name, value.as_bytes()));
    let Some(body) = body else {
        if method != "GET" {
            hpack::literal(&mut fields, "content-length", b"0");
        }
        frames.public(fields);
        frames.close(block);
        return frames.finish();
    };
    hpack::literal_name(&mut fields, "content-length");
    frames.public(fields);
    let digits = frames.length(Numeral::Hpack);
    let content_length = frames.count(digits, |frames| frames.length(Numeral::Decimal));
    frames.close(block);

    let data = frames.open(kind::DATA, flag::END_STREAM, stream);
    frames.count(content_length, |frames| frames.append(body));
    frames.close(data);
    frames.finish()
}

/// Segments on their way to a layout. A length is named by its index.
#[derive(Default)]
struct Frames(Vec<Segment>);

impl Frames {
    fn public(&mut self, bytes: Vec<u8>) {
        self.0.push(Segment::Public(bytes));
    }

    fn append(&mut self, layout: &Layout) {
        self.0.extend_from_slice(&layout.segments);
    }

    /// Adds a length, which counts nothing yet.
    fn length(&mut self, numeral: Numeral) -> usize {
        self.0.push(Segment::Length { of: 0..0, numeral, size: 0 });
        self.0.len() - 1
    }

    /// Has `length` count what `write` adds.
    fn count<T>(&mut self, length: usize, write: impl FnOnce(&mut Self) -> T) -> T {
        let start = self.0.len();
        let written = write(self);
        self.count_from(length, start);
        written
    }

    fn count_from(&mut self, length: usize, start: usize) {
        let end = self.0.len();
        if let Segment::Length { of, .. } = &mut self.0[length] {
            *of = start..end;
        }
    }

    /// Adds a frame's header, and gives its length.
    fn open(&mut self, kind: u8, flags: u8, stream: u32) -> usize {
        let length = self.length(Numeral::Frame);
        self.public(FrameHeader { len: 0, kind, flags, stream }.encode()[LENGTH_LEN..].into());
        length
    }

    /// Ends the payload of the frame that has this length.
    fn close(&mut self, length: usize) {
        self.count_from(length, length + 2);
    }

    /// Gives each length room for the most that it can count.
    fn finish(mut self) -> Layout {
        for index in (0..self.0.len()).rev() {
            let Segment::Length { of, numeral, .. } = self.0[index].clone() else { continue };
            let most = self.0[of.clone()].iter().map(|segment| segment.piece().size).sum();
            self.0[index] = Segment::Length { of, numeral, size: numeral.write(most).len() };
        }
        Layout { segments: self.0 }
    }
}
