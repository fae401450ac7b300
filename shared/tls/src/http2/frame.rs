//! Frames (RFC 9113, sections 4 and 6).

use crate::codec::{Queue, Reader};
use crate::{Error, Result};

/// The length of a frame's header.
pub const FRAME_HEADER_LEN: usize = 9;
/// The largest payload that this client accepts, and that every server must.
pub const MAX_FRAME: usize = 1 << 14;
/// The largest flow-control window, which is also the mask of a 31-bit field.
pub const MAX_WINDOW: u32 = (1 << 31) - 1;
/// The size of every window until a frame says otherwise.
pub(super) const DEFAULT_WINDOW: u32 = 65_535;

/// The types of frames.
pub mod kind {
    /// A piece of a body.
    pub const DATA: u8 = 0;
    /// The start of a header block.
    pub const HEADERS: u8 = 1;
    /// Advice on the order of streams, which a client ignores.
    pub const PRIORITY: u8 = 2;
    /// The abrupt end of a stream.
    pub const RST_STREAM: u8 = 3;
    /// Parameters of the connection, or their acknowledgement.
    pub const SETTINGS: u8 = 4;
    /// A stream of the server's own, which this client forbids.
    pub const PUSH_PROMISE: u8 = 5;
    /// A check for life, or its answer.
    pub const PING: u8 = 6;
    /// Notice that the connection will end.
    pub const GOAWAY: u8 = 7;
    /// Leave to send more.
    pub const WINDOW_UPDATE: u8 = 8;
    /// More of a header block.
    pub const CONTINUATION: u8 = 9;
    /// The types from here on belong to extensions.
    pub const FIRST_EXTENSION: u8 = 10;
}

/// The flags of frames.
pub mod flag {
    /// On DATA and HEADERS: the sender's last frame of this stream.
    pub const END_STREAM: u8 = 0x01;
    /// On SETTINGS and PING: an answer.
    pub const ACK: u8 = 0x01;
    /// On HEADERS and CONTINUATION: the header block is whole.
    pub const END_HEADERS: u8 = 0x04;
    /// On DATA and HEADERS: a length byte precedes the content, and padding follows it.
    pub const PADDED: u8 = 0x08;
    /// On HEADERS: five bytes of priority precede the block.
    pub const PRIORITY: u8 = 0x20;
}

/// The identifiers of settings.
pub(super) mod setting {
    pub const HEADER_TABLE_SIZE: u16 = 1;
    pub const ENABLE_PUSH: u16 = 2;
    pub const MAX_CONCURRENT_STREAMS: u16 = 3;
    pub const INITIAL_WINDOW_SIZE: u16 = 4;
    pub const MAX_FRAME_SIZE: u16 = 5;
    pub const MAX_HEADER_LIST_SIZE: u16 = 6;
}

/// The name of the error code in a RST_STREAM or GOAWAY.
pub fn error_name(code: u32) -> &'static str {
    const NAMES: [&str; 14] = [
        "NO_ERROR",
        "PROTOCOL_ERROR",
        "INTERNAL_ERROR",
        "FLOW_CONTROL_ERROR",
        "SETTINGS_TIMEOUT",
        "STREAM_CLOSED",
        "FRAME_SIZE_ERROR",
        "REFUSED_STREAM",
        "CANCEL",
        "COMPRESSION_ERROR",
        "CONNECT_ERROR",
        "ENHANCE_YOUR_CALM",
        "INADEQUATE_SECURITY",
        "HTTP_1_1_REQUIRED",
    ];
    NAMES.get(code as usize).unwrap_or(&"an unknown error")
}

/// The 64 bytes that open a connection: the magic string, SETTINGS and a WINDOW_UPDATE.
pub fn preface() -> Vec<u8> {
    let settings = [
        (setting::HEADER_TABLE_SIZE, 0),
        (setting::ENABLE_PUSH, 0),
        (setting::INITIAL_WINDOW_SIZE, MAX_WINDOW),
    ];
    let settings =
        settings.map(|(id, value)| [&id.to_be_bytes()[..], &value.to_be_bytes()].concat());
    [
        &b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"[..],
        &connection_frame(kind::SETTINGS, 0, &settings.concat()),
        &Control::WindowUpdate(MAX_WINDOW - DEFAULT_WINDOW).encode(),
    ]
    .concat()
}

fn connection_frame(kind: u8, flags: u8, payload: &[u8]) -> Vec<u8> {
    [&FrameHeader { len: payload.len(), kind, flags, stream: 0 }.encode()[..], payload].concat()
}

/// A frame that the client owes the server. All are on stream 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    /// Acknowledges one SETTINGS frame.
    SettingsAck,
    /// Answers a PING with its own payload.
    PingAck([u8; 8]),
    /// Widens the connection's receive window by this much.
    WindowUpdate(u32),
}

impl Control {
    /// The whole frame.
    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::SettingsAck => connection_frame(kind::SETTINGS, flag::ACK, &[]),
            Self::PingAck(payload) => connection_frame(kind::PING, flag::ACK, payload),
            Self::WindowUpdate(by) => connection_frame(kind::WINDOW_UPDATE, 0, &by.to_be_bytes()),
        }
    }
}

/// The nine bytes before every payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameHeader {
    /// The length of the payload, below 2^24.
    pub len: usize,
    /// One of [`kind`].
    pub kind: u8,
    /// Any of [`flag`].
    pub flags: u8,
    /// The stream, or 0 for the connection.
    pub stream: u32,
}

impl FrameHeader {
    /// Reads a header, ignoring its reserved bit.
    pub fn parse(&[l2, l1, l0, kind, flags, stream @ ..]: &[u8; FRAME_HEADER_LEN]) -> Self {
        let len = u32::from_be_bytes([0, l2, l1, l0]) as usize;
        Self { len, kind, flags, stream: u32::from_be_bytes(stream) & MAX_WINDOW }
    }

    /// Writes a header.
    pub fn encode(&self) -> [u8; FRAME_HEADER_LEN] {
        let [_, l2, l1, l0] = (self.len as u32).to_be_bytes();
        let [s3, s2, s1, s0] = self.stream.to_be_bytes();
        [l2, l1, l0, self.kind, self.flags, s3, s2, s1, s0]
    }

    /// Whether `flag` is set.
    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }
}

/// A whole frame, and where it lies in the connection's plaintext.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// The position of the header.
    pub offset: u64,
    /// The header.
    pub header: FrameHeader,
    /// What the frame says.
    pub payload: Payload,
}

/// The content of a frame, without padding or priority.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Payload {
    /// A piece of a body.
    Data(Vec<u8>),
    /// The first piece of a header block.
    Headers(Vec<u8>),
    /// A further piece of a header block.
    Continuation(Vec<u8>),
    /// RST_STREAM, with its error code.
    Reset(u32),
    /// Identifiers and values, in order. An acknowledgement has none.
    Settings(Vec<(u16, u32)>),
    /// The bytes to echo, or echoed.
    Ping([u8; 8]),
    /// The connection will end.
    GoAway {
        /// Streams above this one were not processed.
        last_stream: u32,
        /// The error code.
        code: u32,
    },
    /// The increment of a window, never zero.
    WindowUpdate(u32),
    /// PRIORITY, or an extension's frame.
    Ignored,
}

impl Frame {
    /// The position of the bytes in `Data`, `Headers` or `Continuation`.
    pub fn content_offset(&self) -> u64 {
        self.offset + (FRAME_HEADER_LEN + content_start(&self.header)) as u64
    }

    /// The position just past the frame.
    pub fn end(&self) -> u64 {
        self.offset + (FRAME_HEADER_LEN + self.header.len) as u64
    }
}

fn is_padded(header: &FrameHeader) -> bool {
    matches!(header.kind, kind::DATA | kind::HEADERS) && header.has(flag::PADDED)
}

fn content_start(header: &FrameHeader) -> usize {
    let prioritised = header.kind == kind::HEADERS && header.has(flag::PRIORITY);
    usize::from(is_padded(header)) + 5 * usize::from(prioritised)
}

fn parse_payload(header: &FrameHeader, bytes: &[u8]) -> Result<Payload> {
    const INVALID: &str = "an invalid HTTP/2 frame";
    let padding = bytes.first().filter(|_| is_padded(header)).map_or(0, |&len| usize::from(len));
    let content = bytes.get(content_start(header)..bytes.len().saturating_sub(padding));
    let content = content.ok_or(Error::Malformed(INVALID))?;
    let mut fields = Reader::new(content, INVALID);
    Ok(match (header.kind, header.stream, content.len()) {
        (kind::DATA, 1.., _) => Payload::Data(content.to_vec()),
        (kind::HEADERS, 1.., _) => Payload::Headers(content.to_vec()),
        (kind::CONTINUATION, 1.., _) => Payload::Continuation(content.to_vec()),
        (kind::RST_STREAM, 1.., 4) => Payload::Reset(fields.uint(4)?),
        (kind::SETTINGS, 0, len) if len == 0 || !header.has(flag::ACK) => {
            let mut settings = Vec::new();
            while !fields.is_empty() {
                settings.push((fields.uint(2)? as u16, fields.uint(4)?));
            }
            Payload::Settings(settings)
        }
        (kind::PING, 0, 8) => Payload::Ping(core::array::from_fn(|i| content[i])),
        (kind::GOAWAY, 0, _) => {
            Payload::GoAway { last_stream: fields.uint(4)? & MAX_WINDOW, code: fields.uint(4)? }
        }
        (kind::WINDOW_UPDATE, _, 4) => match fields.uint(4)? & MAX_WINDOW {
            0 => return Err(Error::Malformed(INVALID)),
            increment => Payload::WindowUpdate(increment),
        },
        (kind::PUSH_PROMISE, ..) => return Err(Error::Malformed("a push, which was turned off")),
        (kind::DATA | kind::HEADERS | kind::RST_STREAM..=kind::CONTINUATION, ..) => {
            return Err(Error::Malformed(INVALID));
        }
        _ => Payload::Ignored,
    })
}

/// How to find the next frame from a place that may lie inside one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Boundary {
    /// A frame's header has begun, with these bytes.
    InHeader(Vec<u8>),
    /// A frame starts after this many bytes.
    After(usize),
}

impl Default for Boundary {
    fn default() -> Self {
        Self::After(0)
    }
}

/// Cuts the server's plaintext into frames. Once drained it holds less than one frame.
pub struct FrameReader {
    queue: Queue,
}

impl FrameReader {
    /// A reader whose first frame starts at `offset` in the plaintext.
    pub fn new(offset: u64) -> Self {
        Self { queue: Queue::at(offset) }
    }

    /// Appends plaintext.
    pub fn push(&mut self, bytes: &[u8]) {
        self.queue.push(bytes);
    }

    /// The next whole frame.
    pub fn pop(&mut self) -> Result<Option<Frame>> {
        let offset = self.queue.offset();
        let Some(header) = self.queue.bytes().first_chunk().map(FrameHeader::parse) else {
            return Ok(None);
        };
        if header.len > MAX_FRAME {
            return Err(Error::Malformed("an HTTP/2 frame of more than 16 KiB"));
        }
        let Some(bytes) = self.queue.take(FRAME_HEADER_LEN + header.len) else { return Ok(None) };
        let payload = parse_payload(&header, &bytes[FRAME_HEADER_LEN..])?;
        Ok(Some(Frame { offset, header, payload }))
    }

    /// Whether every byte pushed belongs to a frame that has been popped.
    pub fn at_boundary(&self) -> bool {
        self.queue.bytes().is_empty()
    }

    /// Where the bytes pushed leave off, once it is drained.
    pub fn boundary(&self) -> Boundary {
        let bytes = self.queue.bytes();
        match bytes.first_chunk().map(FrameHeader::parse) {
            Some(header) => {
                Boundary::After((FRAME_HEADER_LEN + header.len).saturating_sub(bytes.len()))
            }
            None if bytes.is_empty() => Boundary::After(0),
            None => Boundary::InHeader(bytes.into()),
        }
    }

    /// The position of the next frame.
    pub fn offset(&self) -> u64 {
        self.queue.offset()
    }
}
