//! The agent's reading of the provider's records: it authenticates them, streams the reply, and
//! remembers just enough of both ends to prove its usage.

use std::collections::VecDeque;
use std::ops::Range;

use ari_tls::record::{Incoming, Plaintext, PostHandshake, RecordKeys};
use ari_tls::{Header, http1, http2};

use crate::billing::{Binding, MAX_WINDOW, Transcript};
use crate::{Code, Error, Result};

/// How much of a body's end is remembered. An error event may repeat much of the reply.
pub(crate) const TAIL: usize = 8 * MAX_WINDOW;

/// The status and headers of a reply. A line protocol's are 200 and none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Head {
    /// The HTTP status.
    pub status: u16,
    /// Lower-case names, with their values as sent.
    pub headers: Vec<Header>,
}

/// A record in the clear.
pub(crate) struct Opened {
    /// How much application data the connection carried before it.
    pub offset: u64,
    pub plaintext: Plaintext,
}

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
pub(crate) struct Landmarks {
    pub start: Option<Start>,
    /// Enough pieces for the largest window at the start, and for an error event at the end.
    pub first_pieces: Vec<Piece>,
    pub last_pieces: VecDeque<Piece>,
    /// The length of the body so far, and of `last_pieces`.
    body_len: u64,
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

impl Landmarks {
    fn add(&mut self, offset: u64, len: usize, frame: u64) {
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
}

/// What makes sense of the application data.
pub(crate) enum Parser {
    /// No reply is due, and none can come unasked.
    Idle,
    Http1(http1::Parser),
    /// The connection, and the current stream.
    Http2(Box<http2::Client>, u32),
    /// The bytes that end a reply, and the latest that came.
    Line(Vec<u8>, Vec<u8>),
}

pub(crate) struct Reader {
    /// The server's key, until it moves on to one that the agent cannot derive.
    keys: Option<RecordKeys>,
    sorter: PostHandshake,
    offset: u64,
    pub parser: Parser,
    pub transcript: Transcript<Opened>,
    pub marks: Landmarks,
    /// What has been read and not yet taken.
    pub head: Option<Head>,
    pub body: Vec<u8>,
    /// Whether the provider will take no more requests, or could not be billed for them.
    pub closing: bool,
}

impl Reader {
    /// A reader whose first record is number `first`.
    pub fn new(keys: RecordKeys, first: u64, parser: Parser) -> Self {
        Self {
            keys: Some(keys),
            sorter: PostHandshake::new(),
            offset: 0,
            parser,
            transcript: Transcript::new(first),
            marks: Landmarks::default(),
            head: None,
            body: Vec::new(),
            closing: false,
        }
    }

    /// A reader for the stored records of one call.
    pub fn stored(keys: RecordKeys, binding: &Binding) -> Result<Self> {
        let mut reader = Self::new(keys, binding.first, Parser::Idle);
        match binding.stream {
            Some(id) => reader.parser = Parser::Http2(Box::new(http2::Client::resume(0, id)), id),
            None => reader.expect(binding.template()?.reply_delimiter()),
        }
        Ok(reader)
    }

    /// Expects a reply on HTTP/1.1, or one that ends with `delimiter`.
    pub fn expect(&mut self, delimiter: Option<&[u8]>) {
        self.parser = match delimiter {
            Some(delimiter) => Parser::Line(delimiter.into(), Vec::new()),
            None => Parser::Http1(http1::Parser::new(self.offset)),
        };
    }

    pub fn http2(&mut self) -> Option<&mut http2::Client> {
        if let Parser::Http2(client, _) = &mut self.parser { Some(client) } else { None }
    }

    /// Opens the next HTTP/2 stream.
    pub fn open(&mut self, head_only: bool) -> Result<()> {
        if let Parser::Http2(client, stream) = &mut self.parser {
            *stream = client.open(head_only).map_err(|_| Error::provider_closed())?;
        }
        Ok(())
    }

    /// Forgets the current reply, but not its records.
    pub fn forget_reply(&mut self) {
        (self.marks, self.head, self.body) = Default::default();
        if self.http2().is_none() {
            self.parser = Parser::Idle;
        }
    }

    pub fn is_whole(&self) -> bool {
        self.marks.end.is_some()
    }

    fn awaits_reply(&self) -> bool {
        match &self.parser {
            Parser::Idle => false,
            Parser::Http2(client, _) => client.is_busy(),
            Parser::Http1(_) | Parser::Line(..) => !self.is_whole(),
        }
    }

    /// Whether the next reply can be read from the next record on.
    pub fn at_boundary(&self) -> bool {
        !matches!(&self.parser, Parser::Http2(client, _) if !client.at_boundary())
    }

    /// Takes the provider's next record.
    pub fn feed(&mut self, record: Vec<u8>) -> Result<()> {
        let keys = self.keys.as_ref().ok_or_else(Error::provider_closed)?;
        let plaintext = keys.open(self.transcript.next(), &record)?;
        let offset = self.offset;
        let parsed = match self.sorter.read(&plaintext)? {
            Incoming::Skipped => Ok(()),
            Incoming::Data(data) => {
                self.offset += data.len() as u64;
                self.parse(data)
            }
            Incoming::Closed => {
                self.closing = true;
                if let Parser::Http1(parser) = &mut self.parser {
                    parser.close();
                }
                self.parse(&[])
            }
            // Usage is proven against a commitment to the first key and no other, so the
            // connection ends here. Between replies, that costs only a handshake.
            Incoming::KeyUpdate => {
                (self.keys, self.closing) = (None, true);
                let early =
                    ari_tls::Error::Incompatible("it sent a KeyUpdate before a reply's end");
                if self.awaits_reply() { Err(early.into()) } else { Ok(()) }
            }
        };
        self.transcript.push(record, Opened { offset, plaintext });
        parsed
    }

    fn parse(&mut self, data: &[u8]) -> Result<()> {
        let Self { marks, body, .. } = self;
        match &mut self.parser {
            // Such as the 408 that some servers send before they close an idle connection.
            Parser::Idle => self.closing |= !data.is_empty(),
            Parser::Line(delimiter, latest) => {
                if marks.body_len == 0 && !data.is_empty() {
                    self.head = Some(Head { status: 200, headers: Vec::new() });
                }
                let kept = latest.len();
                latest.extend(data);
                let found = latest.windows(delimiter.len()).position(|bytes| bytes == delimiter);
                let taken = found.map_or(data.len(), |at| at + delimiter.len() - kept);
                latest.drain(..latest.len().saturating_sub(delimiter.len() - 1));
                body.extend(&data[..taken]);
                marks.body_len += taken as u64;
                marks.end = found.map(|_| self.offset);
                self.closing |= taken < data.len();
            }
            Parser::Http1(parser) => {
                parser.push(data);
                while let Some(event) = parser.poll()? {
                    match event {
                        http1::Event::Head(head) => {
                            self.closing |= !head.keep_alive;
                            self.head =
                                Some(Head { status: head.status, headers: head.headers.clone() });
                            marks.start = Some(Start::Http1(head));
                        }
                        http1::Event::Body { offset, bytes } => {
                            marks.add(offset, bytes.len(), offset);
                            body.extend(bytes);
                        }
                        http1::Event::End { offset } => marks.end = Some(offset),
                    }
                }
                self.closing |= parser.is_done() && !parser.unread().is_empty();
            }
            Parser::Http2(client, stream) => {
                client.push(data);
                while let Some(event) = client.poll()? {
                    match event {
                        http2::Event::Head(head) => {
                            self.head =
                                Some(Head { status: head.status, headers: head.headers.clone() });
                            marks.start = Some(Start::Http2(head));
                        }
                        http2::Event::Body { frame_offset, offset, bytes } => {
                            marks.add(offset, bytes.len(), frame_offset);
                            body.extend(bytes);
                        }
                        http2::Event::End { frame_offset, offset } => {
                            (marks.last_frame, marks.end) = (frame_offset, Some(offset));
                        }
                        http2::Event::Aborted { code, processed } => {
                            marks.refusal = (!processed).then_some((client.offset(), *stream));
                            marks.reset = processed.then_some((client.offset(), code));
                            let message = format!(
                                "the provider ended the request with {}",
                                http2::error_name(code)
                            );
                            return Err(Error::new(Code::ConnectionLost, message));
                        }
                    }
                }
                self.closing |= client.going_away().is_some() || client.may_hide_status();
            }
        }
        Ok(())
    }
}
