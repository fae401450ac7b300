//! The state of the connection and of its streams.

use std::collections::VecDeque;
use std::ops::Deref;

use super::frame::{DEFAULT_WINDOW, setting};
use super::{Boundary, Control, Frame, FrameReader, MAX_FRAME, MAX_WINDOW, Payload, flag, hpack};
use crate::http1::content_length;
use crate::{Error, Header, MAX_HEAD, Result};

/// How many answers may be outstanding before the server counts as flooding.
const MAX_OWED: usize = 1024;
const REFUSED_STREAM: u32 = 7;

/// What the server has asked of the client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// The room in the server's header table.
    pub header_table_size: u32,
    /// The least room that the table ever had. Entries beyond it are lost, and if it is below the
    /// default, the first block after the acknowledgement must open with a table size update.
    pub least_header_table_size: u32,
    /// How many streams may be open at once; zero means none for now.
    pub max_concurrent_streams: u32,
    /// The send window of a new stream.
    pub initial_window_size: u32,
    /// The most that a request's headers may take.
    pub max_header_list_size: u32,
}

/// The status and headers of a final reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Head {
    /// The status, from 200 up.
    pub status: u16,
    /// The headers, in order.
    pub headers: Vec<Header>,
    /// The HEADERS frame that opened the block, with its position and its piece of the block.
    pub frame: Frame,
}

/// A part of the reply on one stream. `End`, `Failed` or `Aborted` comes last.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The reply begins.
    Head(Head),
    /// The content of one DATA frame, if it has any.
    Body {
        /// The position of the frame's header.
        frame_offset: u64,
        /// The position of `bytes`.
        offset: u64,
        /// The content, without padding.
        bytes: Vec<u8>,
    },
    /// The reply is whole.
    End {
        /// The position of the frame that carried END_STREAM.
        frame_offset: u64,
        /// The position just past the reply's last frame.
        offset: u64,
    },
    /// The reply is malformed, which harms no other (section 8.1.1).
    Failed(Error),
    /// A RST_STREAM or GOAWAY says that the reply will never be whole.
    Aborted {
        /// The error code; see [`super::error_name`].
        code: u32,
        /// False if the server vouches that it did nothing with the request.
        processed: bool,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Head,
    Body { left: Option<u64> },
}

/// A stream that awaits the rest of its reply.
struct Stream {
    id: u32,
    head_only: bool,
    phase: Phase,
    /// Negative when the server has shrunk it below what was already sent.
    window: i64,
}

/// A header block that awaits its CONTINUATION frames.
struct Block {
    first: Frame,
    bytes: Vec<u8>,
}

/// Reads a connection. Push plaintext, poll until there is no event, then send what is owed.
pub struct Client {
    reader: FrameReader,
    settings: Settings,
    greeted: bool,
    going_away: Option<u32>,
    next_stream: u32,
    streams: Vec<Stream>,
    block: Option<Block>,
    decoder: hpack::Decoder,
    /// The connection's send window.
    window: i64,
    /// The DATA received since the connection's receive window was last full.
    received: u32,
    events: VecDeque<(u32, Event)>,
    owed: VecDeque<Control>,
}

impl Default for Client {
    fn default() -> Self {
        Self::new()
    }
}

impl Client {
    /// A client that has sent the [`super::preface`] and read nothing.
    pub fn new() -> Self {
        Self {
            reader: FrameReader::new(0),
            settings: Settings {
                header_table_size: hpack::DEFAULT_TABLE_SIZE,
                least_header_table_size: hpack::DEFAULT_TABLE_SIZE,
                max_concurrent_streams: u32::MAX,
                initial_window_size: DEFAULT_WINDOW,
                max_header_list_size: u32::MAX,
            },
            greeted: false,
            going_away: None,
            next_stream: 1,
            streams: Vec::new(),
            block: None,
            decoder: hpack::Decoder::default(),
            window: DEFAULT_WINDOW.into(),
            received: 0,
            events: VecDeque::new(),
            owed: VecDeque::new(),
        }
    }

    /// A client that only reads the reply on `stream`, from a recording that starts with a frame
    /// at `offset`. It can send nothing, and owes nothing.
    pub fn resume(offset: u64, stream: u32) -> Self {
        let streams = vec![Stream { id: stream, head_only: false, phase: Phase::Head, window: 0 }];
        Self {
            reader: FrameReader::new(offset),
            streams,
            greeted: true,
            next_stream: 0,
            ..Self::new()
        }
    }

    fn is_recording(&self) -> bool {
        self.next_stream == 0
    }

    /// The server's settings, or the defaults until [`Client::has_settings`].
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Whether the server's first SETTINGS frame has arrived.
    pub fn has_settings(&self) -> bool {
        self.greeted
    }

    /// The error code of the server's GOAWAY, if it has sent one.
    pub fn going_away(&self) -> Option<u32> {
        self.going_away
    }

    /// Whether the server uses its header table in a way that may make a later status unprovable.
    pub fn may_hide_status(&self) -> bool {
        self.decoder.may_hide_status()
    }

    /// How many streams to have open at once. A server that fills its header table gets one, since the
    /// status of one reply could come as a reference to that of another.
    pub fn max_streams(&self) -> usize {
        let most = if self.decoder.has_entries() { 1 } else { u32::MAX };
        self.settings.max_concurrent_streams.min(most) as usize
    }

    /// The identifier of the next stream, if one can be opened now.
    pub fn next_stream(&self) -> Option<u32> {
        let has_room = self.streams.len() < self.settings.max_concurrent_streams as usize;
        let welcome = self.going_away.is_none() && has_room;
        Some(self.next_stream).filter(|id| welcome && (1..=MAX_WINDOW).contains(id))
    }

    /// Leaves out the streams below `id`, which is odd (section 5.1.1).
    pub fn skip_to(&mut self, id: u32) {
        self.next_stream = self.next_stream.max(id);
    }

    /// Opens a stream and returns its identifier. `head_only` is for a `HEAD` request.
    pub fn open(&mut self, head_only: bool) -> Result<u32> {
        let id = self.next_stream().ok_or(Error::InvalidInput("no HTTP/2 stream can open now"))?;
        let window = self.settings.initial_window_size.into();
        self.streams.push(Stream { id, head_only, phase: Phase::Head, window });
        self.next_stream += 2;
        Ok(id)
    }

    /// How many bytes of DATA both send windows admit now. A stream whose reply is over takes none.
    pub fn sendable(&self, stream: u32) -> usize {
        find(&self.streams, stream)
            .map_or(0, |stream| stream.window.min(self.window).max(0) as usize)
    }

    /// How many bytes of DATA a stream could send at once if it opened now.
    pub fn sendable_at_once(&self) -> usize {
        self.window.clamp(0, self.settings.initial_window_size.into()) as usize
    }

    /// Notes that `len` bytes of DATA are being sent.
    pub fn sent(&mut self, stream: u32, len: usize) -> Result<()> {
        let fits = len <= self.sendable(stream);
        let stream = find(&mut self.streams, stream).filter(|_| fits);
        stream.ok_or(Error::InvalidInput("the DATA exceeds the send window"))?.window -= len as i64;
        self.window -= len as i64;
        Ok(())
    }

    /// Removes the oldest control frame that is owed.
    pub fn take_owed(&mut self) -> Option<Control> {
        self.owed.pop_front()
    }

    /// Appends plaintext.
    pub fn push(&mut self, bytes: &[u8]) {
        self.reader.push(bytes);
    }

    /// Whether the bytes pushed end with a whole frame and header block, all of them polled.
    pub fn at_boundary(&self) -> bool {
        self.reader.at_boundary() && self.block.is_none()
    }

    /// Where the bytes pushed leave off, once all of them are polled.
    pub fn boundary(&self) -> Boundary {
        self.reader.boundary()
    }

    /// The position of the first frame not yet read.
    pub fn offset(&self) -> u64 {
        self.reader.offset()
    }

    /// Reads frames until one concerns an open stream, or none is left. Also gives that stream.
    pub fn poll(&mut self) -> Result<Option<(u32, Event)>> {
        while self.events.is_empty() {
            let Some(frame) = self.reader.pop()? else { break };
            self.handle(frame)?;
        }
        Ok(self.events.pop_front())
    }

    fn handle(&mut self, frame: Frame) -> Result<()> {
        let (header, ack) = (frame.header, frame.header.has(flag::ACK));
        if !self.greeted && (ack || !matches!(frame.payload, Payload::Settings(_))) {
            return Err(Error::Malformed("an HTTP/2 frame before its SETTINGS"));
        }
        // A recording may start inside another stream's header block.
        if self.is_recording() && header.stream != 0 && find(&self.streams, header.stream).is_none()
        {
            return Ok(());
        }
        match (self.block.take(), &frame.payload) {
            (Some(mut block), Payload::Continuation(more))
                if block.first.header.stream == header.stream =>
            {
                block.bytes.extend_from_slice(more);
                self.on_block(block, &frame)
            }
            (Some(_), _) | (_, Payload::Continuation(_)) => {
                Err(Error::Malformed("an interrupted HTTP/2 header block"))
            }
            (_, Payload::Headers(bytes)) => {
                self.on_block(Block { bytes: bytes.clone(), first: frame.clone() }, &frame)
            }
            (_, Payload::Data(bytes)) => self.on_data(bytes, &frame),
            (_, Payload::Settings(settings)) if !ack => self.on_settings(settings),
            (_, &Payload::Ping(payload)) if !ack => self.owe(Control::PingAck(payload)),
            (_, &Payload::WindowUpdate(by)) => self.widen(header.stream, by.into()),
            (_, &Payload::Reset(code)) => {
                self.abort(|id| id == header.stream, code, code != REFUSED_STREAM);
                Ok(())
            }
            (_, &Payload::GoAway { last_stream, code }) => {
                self.going_away = Some(code);
                self.abort(|id| id > last_stream, code, false);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn owe(&mut self, control: Control) -> Result<()> {
        if self.owed.len() == MAX_OWED {
            return Err(Error::Malformed("a flood of HTTP/2 control frames"));
        }
        if !self.is_recording() {
            self.owed.push_back(control);
        }
        Ok(())
    }

    fn on_settings(&mut self, settings: &[(u16, u32)]) -> Result<()> {
        const MAX_FRAME_SIZES: core::ops::Range<u32> = MAX_FRAME as u32..1 << 24;
        for &(id, value) in settings {
            let known = &mut self.settings;
            match id {
                setting::HEADER_TABLE_SIZE => {
                    known.header_table_size = value;
                    known.least_header_table_size = known.least_header_table_size.min(value);
                }
                setting::MAX_CONCURRENT_STREAMS => known.max_concurrent_streams = value,
                setting::MAX_HEADER_LIST_SIZE => known.max_header_list_size = value,
                setting::INITIAL_WINDOW_SIZE if value <= MAX_WINDOW => {
                    let before = core::mem::replace(&mut known.initial_window_size, value);
                    for id in Vec::from_iter(self.streams.iter().map(|stream| stream.id)) {
                        self.widen(id, i64::from(value) - i64::from(before))?;
                    }
                }
                setting::MAX_FRAME_SIZE if MAX_FRAME_SIZES.contains(&value) => {}
                setting::INITIAL_WINDOW_SIZE | setting::MAX_FRAME_SIZE => {
                    return Err(Error::Malformed("an HTTP/2 setting that is out of range"));
                }
                _ => {}
            }
        }
        self.greeted = true;
        self.owe(Control::SettingsAck)
    }

    fn widen(&mut self, id: u32, by: i64) -> Result<()> {
        // A recording does not show what was sent, so its windows mean nothing.
        if self.is_recording() {
            return Ok(());
        }
        let window = match find(&mut self.streams, id) {
            Some(stream) => &mut stream.window,
            None if id == 0 => &mut self.window,
            None => return Ok(()),
        };
        *window += by;
        if *window > MAX_WINDOW.into() {
            return Err(Error::Malformed("an HTTP/2 window of more than 2^31 - 1"));
        }
        Ok(())
    }

    /// After a whole reply, a reset only declines the rest of the request (section 8.1).
    fn abort(&mut self, affects: impl Fn(u32) -> bool, code: u32, processed: bool) {
        for stream in self.streams.extract_if(.., |stream| affects(stream.id)) {
            let processed = processed || stream.phase != Phase::Head;
            self.events.push_back((stream.id, Event::Aborted { code, processed }));
        }
    }

    fn on_block(&mut self, block: Block, last: &Frame) -> Result<()> {
        if last.end() - block.first.offset > MAX_HEAD as u64 {
            return Err(Error::Malformed("HTTP headers of more than 64 KiB"));
        }
        if !last.header.has(flag::END_HEADERS) {
            self.block = Some(block);
            return Ok(());
        }
        let (status, headers) = self.decode(&block.bytes)?;
        let read = self.on_fields(block, (status, headers), last);
        self.contain(last, read);
        Ok(())
    }

    /// Ends only the stream of `frame`, if `read` has found fault with its reply.
    fn contain(&mut self, frame: &Frame, read: Result<()>) {
        if let Err(error) = read {
            self.streams.retain(|stream| stream.id != frame.header.stream);
            self.events.push_back((frame.header.stream, Event::Failed(error)));
        }
    }

    fn on_fields(
        &mut self,
        block: Block,
        (status, headers): (Option<u16>, Vec<Header>),
        last: &Frame,
    ) -> Result<()> {
        let id = last.header.stream;
        let Some(stream) = find(&mut self.streams, id) else { return Ok(()) };
        let (frame_offset, ends) = (block.first.offset, block.first.header.has(flag::END_STREAM));
        match (stream.phase, status) {
            (Phase::Head, Some(..200)) if !ends => {}
            (Phase::Head, Some(status @ 200..)) => {
                let bodiless = stream.head_only || matches!(status, 204 | 304);
                let left = if bodiless { Some(0) } else { content_length(&headers)? };
                stream.phase = Phase::Body { left };
                self.events
                    .push_back((id, Event::Head(Head { status, headers, frame: block.first })));
            }
            (Phase::Body { .. }, None) if ends => {} // trailers
            _ => return Err(Error::Malformed("HTTP/2 headers out of place")),
        }
        if ends { self.end(frame_offset, last) } else { Ok(()) }
    }

    fn decode(&mut self, block: &[u8]) -> Result<(Option<u16>, Vec<Header>)> {
        if !self.is_recording() {
            return self.decoder.decode(block);
        }
        // A recording lacks the blocks that this one may refer to, and is read only for its bill.
        let status = || hpack::status_prefix(block).map(|(status, _)| status);
        Ok(hpack::decode(block).unwrap_or_else(|_| (status(), Vec::new())))
    }

    fn on_data(&mut self, bytes: &[u8], frame: &Frame) -> Result<()> {
        // A stream's window is never refilled, which bounds one reply at 2 GiB.
        self.received += frame.header.len as u32;
        if self.received > MAX_WINDOW / 2 {
            let refill = core::mem::take(&mut self.received);
            self.owe(Control::WindowUpdate(refill))?;
        }
        let read = self.on_body(bytes, frame);
        self.contain(frame, read);
        Ok(())
    }

    fn on_body(&mut self, bytes: &[u8], frame: &Frame) -> Result<()> {
        let id = frame.header.stream;
        let Some(stream) = find(&mut self.streams, id) else { return Ok(()) };
        // Some servers, hyper among them, let a handler send a body in reply to `HEAD`.
        let bytes = if stream.head_only { &[] } else { bytes };
        match &mut stream.phase {
            Phase::Body { left: None } => {}
            Phase::Body { left: Some(left) } if *left >= bytes.len() as u64 => {
                *left -= bytes.len() as u64;
            }
            _ => return Err(Error::Malformed("HTTP/2 DATA outside a reply's body")),
        }
        let (frame_offset, offset) = (frame.offset, frame.content_offset());
        if !bytes.is_empty() {
            self.events
                .push_back((id, Event::Body { frame_offset, offset, bytes: bytes.to_vec() }));
        }
        if frame.header.has(flag::END_STREAM) { self.end(frame_offset, frame) } else { Ok(()) }
    }

    fn end(&mut self, frame_offset: u64, last: &Frame) -> Result<()> {
        let id = last.header.stream;
        if let Some(Stream { phase: Phase::Body { left: Some(1..) }, .. }) =
            self.streams.extract_if(.., |stream| stream.id == id).next()
        {
            return Err(Error::Truncated);
        }
        self.events.push_back((id, Event::End { frame_offset, offset: last.end() }));
        Ok(())
    }
}

/// There are few streams, and a map's code would weigh on the WASM module.
fn find<S: Deref<Target = Stream>>(streams: impl IntoIterator<Item = S>, id: u32) -> Option<S> {
    streams.into_iter().find(|stream| stream.id == id)
}
