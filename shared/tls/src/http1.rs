//! Streams HTTP/1.1 replies (RFC 9112) in constant memory.
//!
//! Every event says where it lies in the connection's plaintext, since a proof about a reply has
//! to find the same bytes in the ciphertext.

use crate::codec::Queue;
use crate::{Error, Header, MAX_HEAD, Result};

const MAX_HEADERS: usize = 256;
const MAX_CHUNK_LINE: usize = 1024;

/// How the end of a body is marked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// By `Content-Length`, which may be zero.
    Length(u64),
    /// By a chunk of size zero.
    Chunked,
    /// By the end of the connection.
    UntilClose,
    /// The status or the method rules out a body.
    Empty,
}

/// The status line and headers of a final reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Head {
    /// The status, from 200 up.
    pub status: u16,
    /// The headers, in order.
    pub headers: Vec<Header>,
    /// How the body ends.
    pub framing: Framing,
    /// Whether the server will take another request on this connection.
    pub keep_alive: bool,
    /// The head as sent, through its empty line.
    pub raw: Vec<u8>,
    /// The position of `raw`.
    pub offset: u64,
}

/// A part of a reply. One `Head` comes first and one `End` last.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The reply begins.
    Head(Head),
    /// Some of the body, free of chunk framing.
    Body {
        /// The position of `bytes`.
        offset: u64,
        /// One or more bytes that were adjacent in the stream.
        bytes: Vec<u8>,
    },
    /// The reply is whole.
    End {
        /// The position just past its last byte, framing and trailers included.
        offset: u64,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Head,
    Sized { left: u64 },
    ChunkSize,
    Chunk { left: u64 },
    ChunkEnd,
    Trailers { seen: usize },
    UntilClose,
    Ended,
}

/// Parses one reply. Push plaintext, then poll until there is no event.
pub struct Parser {
    queue: Queue,
    state: State,
    head_only: bool,
    closed: bool,
    /// How much of the queue is known to hold no end of a head, so that tiny records stay cheap.
    searched: usize,
    /// The bytes that interim replies have taken, which count towards `MAX_HEAD`.
    interim: usize,
}

impl Parser {
    /// A parser for a reply that starts at `offset` in the plaintext.
    pub fn new(offset: u64) -> Self {
        let (queue, state) = (Queue::at(offset), State::Head);
        Self { queue, state, head_only: false, closed: false, searched: 0, interim: 0 }
    }

    /// As [`Parser::new`], for the reply to a `HEAD` request.
    pub fn for_head_request(offset: u64) -> Self {
        Self { head_only: true, ..Self::new(offset) }
    }

    /// Appends plaintext.
    pub fn push(&mut self, bytes: &[u8]) {
        self.queue.push(bytes);
    }

    /// Notes the server's `close_notify`. Polling then ends the reply or reports it as cut.
    ///
    /// A bare end of the TCP stream is no such thing: anyone on the path can cause one.
    pub fn close(&mut self) {
        self.closed = true;
    }

    /// Whether `End` has been yielded.
    pub fn is_done(&self) -> bool {
        self.state == State::Ended
    }

    /// The bytes pushed but not parsed. After `End`, they are no part of the reply.
    pub fn unread(&self) -> &[u8] {
        self.queue.bytes()
    }

    /// The next event, if the bytes so far complete one.
    pub fn poll(&mut self) -> Result<Option<Event>> {
        match self.advance()? {
            None if self.closed && !self.is_done() => Err(Error::Truncated),
            event => Ok(event),
        }
    }

    fn advance(&mut self) -> Result<Option<Event>> {
        loop {
            self.state = match self.state {
                State::Head => return Ok(self.head()?.map(Event::Head)),
                State::Sized { left: 0 } => return Ok(Some(self.end())),
                State::Sized { left } => return Ok(self.body(left, |left| State::Sized { left })),
                State::ChunkSize => {
                    let Some(line) = self.line(MAX_CHUNK_LINE)? else { return Ok(None) };
                    match httparse::parse_chunk_size(&line) {
                        Ok(httparse::Status::Complete((_, size)))
                            if line[0].is_ascii_hexdigit() =>
                        {
                            if size == 0 {
                                State::Trailers { seen: 0 }
                            } else {
                                State::Chunk { left: size }
                            }
                        }
                        _ => return Err(Error::Malformed("an invalid HTTP chunk size")),
                    }
                }
                State::Chunk { left: 0 } => State::ChunkEnd,
                State::Chunk { left } => return Ok(self.body(left, |left| State::Chunk { left })),
                State::ChunkEnd => match self.queue.take(2).as_deref() {
                    None => return Ok(None),
                    Some(b"\r\n") => State::ChunkSize,
                    Some(_) => {
                        return Err(Error::Malformed("an HTTP chunk that overruns its size"));
                    }
                },
                State::Trailers { seen } => match self.line(MAX_HEAD - seen)? {
                    None => return Ok(None),
                    Some(line) if line == b"\r\n" => return Ok(Some(self.end())),
                    Some(line) => State::Trailers { seen: seen + line.len() },
                },
                State::UntilClose => {
                    let body = self.body(u64::MAX, |_| State::UntilClose);
                    return Ok(body.or_else(|| self.closed.then(|| self.end())));
                }
                State::Ended => return Ok(None),
            };
        }
    }

    fn end(&mut self) -> Event {
        self.state = State::Ended;
        Event::End { offset: self.queue.offset() }
    }

    fn body(&mut self, left: u64, next: fn(u64) -> State) -> Option<Event> {
        let (offset, len) = (self.queue.offset(), left.min(self.unread().len() as u64));
        let bytes = self.queue.take(len as usize).filter(|bytes| !bytes.is_empty())?;
        self.state = next(left - len);
        Some(Event::Body { offset, bytes })
    }

    fn line(&mut self, limit: usize) -> Result<Option<Vec<u8>>> {
        self.through(b"\r\n", limit, "an overlong HTTP chunk size or trailer")
    }

    /// Takes the bytes through `mark`, which must end within `limit`.
    fn through(&mut self, mark: &[u8], limit: usize, or: &'static str) -> Result<Option<Vec<u8>>> {
        let bytes = self.queue.bytes();
        let (from, to) = (self.searched.saturating_sub(mark.len()), bytes.len().min(limit));
        match bytes[from..to].windows(mark.len()).position(|window| window == mark) {
            Some(at) => {
                self.searched = 0;
                Ok(self.queue.take(from + at + mark.len()))
            }
            None if to == limit => Err(Error::Malformed(or)),
            None => {
                self.searched = to;
                Ok(None)
            }
        }
    }

    fn head(&mut self) -> Result<Option<Head>> {
        loop {
            let (offset, limit) = (self.queue.offset(), MAX_HEAD - self.interim);
            if !self.unread().iter().zip(b"HTTP/1.").all(|(got, expected)| got == expected) {
                return Err(Error::Malformed("a reply that is not HTTP/1.1"));
            }
            let raw = self.through(b"\r\n\r\n", limit, "HTTP headers of more than 64 KiB")?;
            let Some(raw) = raw else { return Ok(None) };
            let head = parse_head(raw, offset, self.head_only)?;
            if head.status < 200 {
                self.interim += head.raw.len();
                continue;
            }
            self.state = match head.framing {
                Framing::Length(left) => State::Sized { left },
                Framing::Empty => State::Sized { left: 0 },
                Framing::Chunked => State::ChunkSize,
                Framing::UntilClose => State::UntilClose,
            };
            return Ok(Some(head));
        }
    }
}

fn parse_head(raw: Vec<u8>, offset: u64, head_only: bool) -> Result<Head> {
    let mut slots = vec![httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut reply = httparse::Response::new(&mut slots);
    let whole = reply.parse(&raw) == Ok(httparse::Status::Complete(raw.len()));
    let status = match reply.code {
        Some(101) => return Err(Error::Malformed("a protocol upgrade that was not asked for")),
        Some(status @ 100..) if whole => status,
        _ => return Err(Error::Malformed("an invalid HTTP status line or header")),
    };
    let headers: Vec<Header> =
        reply.headers.iter().map(|h| (h.name.to_ascii_lowercase(), h.value.to_vec())).collect();

    // RFC 9112, section 6.3. A reply that is framed in two ways is refused, not guessed at.
    let mut codings = list(&headers, "transfer-encoding");
    let framing = match (codings.next(), codings.next(), content_length(&headers)?) {
        _ if head_only || matches!(status, ..200 | 204 | 304) => Framing::Empty,
        (None, _, Some(len)) => Framing::Length(len),
        (None, _, None) => Framing::UntilClose,
        (Some(coding), None, None) if coding.eq_ignore_ascii_case(b"chunked") => Framing::Chunked,
        _ => return Err(Error::Malformed("an unknown or ambiguous Transfer-Encoding")),
    };
    drop(codings);
    let says = |word: &[u8]| list(&headers, "connection").any(|t| t.eq_ignore_ascii_case(word));
    let persistent = !says(b"close") && (reply.version == Some(1) || says(b"keep-alive"));
    let keep_alive = persistent && framing != Framing::UntilClose;
    Ok(Head { status, headers, framing, keep_alive, raw, offset })
}

/// The comma-separated items of every header called `name`.
fn list<'a>(headers: &'a [Header], name: &'a str) -> impl Iterator<Item = &'a [u8]> {
    let values = headers.iter().filter(move |(found, _)| found == name);
    values.flat_map(|(_, value)| value.split(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
}

/// The declared length of a body. Repeats must agree.
pub(crate) fn content_length(headers: &[Header]) -> Result<Option<u64>> {
    list(headers, "content-length").try_fold(None, |before, digits| match decimal(digits) {
        Some(len) if before.is_none_or(|before| before == len) => Ok(Some(len)),
        _ => Err(Error::Malformed("an invalid Content-Length")),
    })
}

/// Parses digits and nothing else; `str::parse` would admit a sign.
pub(crate) fn decimal(digits: &[u8]) -> Option<u64> {
    digits.first().filter(|first| first.is_ascii_digit())?;
    str::from_utf8(digits).ok()?.parse().ok()
}
