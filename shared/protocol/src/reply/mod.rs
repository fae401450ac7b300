//! The agent's reading of the provider's records: it authenticates them, streams each reply, and
//! remembers just enough of both its ends to prove its usage.

pub(crate) mod index;
pub(crate) mod witness;

use ari_tls::http2::Boundary;
use ari_tls::record::{Incoming, Plaintext, PostHandshake, RecordKeys};
use ari_tls::{Header, MAX_HEAD, http1, http2};

use self::index::{ReplyIndex, Start};
use crate::billing::{Binding, RecordLog};
use crate::{Code, Error, Result};

/// How much of a body may wait for its reader while other calls keep the connection moving.
const MAX_UNREAD: usize = 32 << 20;

/// How much may be added to a shared log of records before it is first looked through.
const TRIM_AFTER: usize = 256 << 10;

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

/// One reply, as far as it has come.
#[derive(Default)]
pub(crate) struct Reply {
    /// Its stream, on HTTP/2.
    stream: Option<u32>,
    pub index: ReplyIndex,
    /// What has been read and not yet taken.
    pub head: Option<Head>,
    pub body: Vec<u8>,
    /// Whether some of the body was dropped, since nobody took it.
    pub overflowed: bool,
    /// Why its stream ended early, if it did.
    pub abort: Option<Error>,
}

impl Reply {
    pub fn is_whole(&self) -> bool {
        self.index.end.is_some()
    }

    pub fn is_over(&self) -> bool {
        self.is_whole() || self.abort.is_some()
    }

    fn begin(&mut self, start: Start) {
        let (status, headers) = match &start {
            Start::Http1(head) => (head.status, head.headers.clone()),
            Start::Http2(head) => (head.status, head.headers.clone()),
        };
        (self.head, self.index.start) = (Some(Head { status, headers }), Some(start));
    }

    fn add(&mut self, offset: u64, bytes: &[u8], frame: u64) {
        self.index.add(offset, bytes.len(), frame);
        self.overflowed |= self.body.len() > MAX_UNREAD;
        if !self.overflowed {
            self.body.extend(bytes);
        }
    }
}

/// What makes sense of the application data.
pub(crate) enum Parser {
    /// No reply is due, and none can come unasked.
    Idle,
    Http1(http1::Parser),
    Http2(Box<http2::Client>),
    /// The bytes that end a reply, and the latest that came.
    Line(Vec<u8>, Vec<u8>),
}

pub(crate) struct Reader {
    /// The server's key, until it moves on to one that the agent cannot derive.
    keys: Option<RecordKeys>,
    sorter: PostHandshake,
    offset: u64,
    /// How many bytes a recording starts with that are the rest of a frame.
    skip: usize,
    pub parser: Parser,
    pub record_log: RecordLog<Opened>,
    /// Where replies overlap: how much more may come before the transcript is trimmed.
    until_trim: Option<usize>,
    replies: Vec<Reply>,
    /// Whether the provider will take no more requests, or could not be billed for them.
    pub closing: bool,
}

impl Reader {
    /// A reader whose first record is number `first`.
    pub fn new(keys: RecordKeys, first: u64) -> Self {
        Self {
            keys: Some(keys),
            sorter: PostHandshake::new(),
            offset: 0,
            skip: 0,
            parser: Parser::Idle,
            record_log: RecordLog::new(first),
            until_trim: None,
            replies: Vec::new(),
            closing: false,
        }
    }

    /// A reader for the stored records of one call, which start at `boundary`.
    pub fn stored(keys: RecordKeys, binding: &Binding, boundary: &Boundary) -> Result<Self> {
        let mut reader = Self::new(keys, binding.first);
        let Some(stream) = binding.stream else {
            reader.expect(binding.template()?.reply_delimiter());
            return Ok(reader);
        };
        let (header, skip) = match boundary {
            Boundary::InHeader(header) => (&header[..], 0),
            &Boundary::After(skip) => (&[][..], skip),
        };
        let mut client = http2::Client::resume(skip as u64, stream);
        client.push(header);
        (reader.offset, reader.skip) = (header.len() as u64, skip);
        reader.parser = Parser::Http2(client.into());
        reader.replies.push(Reply { stream: binding.stream, ..Reply::default() });
        if !binding.is_chained()? {
            reader.share();
        }
        Ok(reader)
    }

    /// Lets replies overlap, and so keeps records by what they hold, and not by when they came.
    pub fn share(&mut self) {
        self.until_trim = Some(TRIM_AFTER);
    }

    /// Expects a reply on HTTP/1.1, or one that ends with `delimiter`.
    pub fn expect(&mut self, delimiter: Option<&[u8]>) {
        self.replies = vec![Reply::default()];
        self.parser = match delimiter {
            Some(delimiter) => Parser::Line(delimiter.into(), Vec::new()),
            None => Parser::Http1(http1::Parser::new(self.offset)),
        };
    }

    pub fn http2(&mut self) -> Option<&mut http2::Client> {
        if let Parser::Http2(client) = &mut self.parser { Some(client) } else { None }
    }

    /// Opens an HTTP/2 stream, and so closes any below it that was never opened.
    pub fn open(&mut self, stream: u32, head_only: bool) -> Result<()> {
        let client = self.http2().ok_or_else(Error::out_of_turn)?;
        client.skip_to(stream);
        client
            .open(head_only)
            .ok()
            .filter(|&id| id == stream)
            .ok_or_else(Error::provider_closed)?;
        self.replies.push(Reply { stream: Some(stream), ..Reply::default() });
        Ok(())
    }

    pub fn reply(&self, stream: Option<u32>) -> Option<&Reply> {
        self.replies.iter().find(|reply| reply.stream == stream)
    }

    pub fn reply_mut(&mut self, stream: Option<u32>) -> Option<&mut Reply> {
        self.replies.iter_mut().find(|reply| reply.stream == stream)
    }

    /// Forgets a reply, but not its records.
    pub fn forget_reply(&mut self, stream: Option<u32>) {
        self.replies.retain(|reply| reply.stream != stream);
        if stream.is_none() {
            self.parser = Parser::Idle;
        }
    }

    /// Whether the next reply can be read from the next record on.
    pub fn at_boundary(&self) -> bool {
        !matches!(&self.parser, Parser::Http2(client) if !client.at_boundary())
    }

    /// Takes the provider's next record. An error ends every reply.
    pub fn feed(&mut self, record: Vec<u8>) -> Result<()> {
        let keys = self.keys.as_ref().ok_or_else(Error::provider_closed)?;
        let plaintext = keys.open(self.record_log.next(), &record)?;
        let offset = self.offset;
        let parsed = match self.sorter.read(&plaintext)? {
            Incoming::Skipped => Ok(()),
            Incoming::Data(data) => {
                self.offset += data.len() as u64;
                let skipped = self.skip.min(data.len());
                self.skip -= skipped;
                self.parse(&data[skipped..])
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
                if self.replies.iter().all(Reply::is_over) { Ok(()) } else { Err(early.into()) }
            }
        };
        self.file(record, Opened { offset, plaintext });
        parsed
    }

    fn file(&mut self, record: Vec<u8>, opened: Opened) {
        let Some(until_trim) = self.until_trim else { return self.record_log.push(record, opened) };
        let left = until_trim.checked_sub(self.record_log.keep(record, opened));
        self.until_trim = left.or_else(|| {
            // A header block is no landmark until it is whole.
            let unparsed = self.offset.saturating_sub(2 * MAX_HEAD as u64)..u64::MAX;
            let index = self.replies.iter().flat_map(|reply| reply.index.needed());
            let needed: Vec<_> = index.chain([unparsed]).collect();
            let kept = self.record_log.retain(|&Opened { offset, ref plaintext }| {
                let end = offset + plaintext.content.len() as u64;
                needed.iter().any(|span| span.start < end && offset < span.end)
            });
            Some(TRIM_AFTER.max(kept / 4))
        });
    }

    fn parse(&mut self, data: &[u8]) -> Result<()> {
        match (&mut self.parser, self.replies.first_mut()) {
            (Parser::Http2(_), _) => return self.parse_frames(data),
            // Such as the 408 that some servers send before they close an idle connection.
            (Parser::Idle, _) | (_, None) => self.closing |= !data.is_empty(),
            (Parser::Line(delimiter, latest), Some(Reply { index, head, body, .. })) => {
                if index.body_len == 0 && !data.is_empty() {
                    *head = Some(Head { status: 200, headers: Vec::new() });
                }
                let kept = latest.len();
                latest.extend(data);
                let found = latest.windows(delimiter.len()).position(|bytes| bytes == delimiter);
                let taken = found.map_or(data.len(), |at| at + delimiter.len() - kept);
                latest.drain(..latest.len().saturating_sub(delimiter.len() - 1));
                body.extend(&data[..taken]);
                index.body_len += taken as u64;
                index.end = found.map(|_| self.offset);
                self.closing |= taken < data.len();
            }
            (Parser::Http1(parser), Some(reply)) => {
                parser.push(data);
                while let Some(event) = parser.poll()? {
                    match event {
                        http1::Event::Head(head) => {
                            self.closing |= !head.keep_alive;
                            reply.begin(Start::Http1(head));
                        }
                        http1::Event::Body { offset, bytes } => reply.add(offset, &bytes, offset),
                        http1::Event::End { offset } => reply.index.end = Some(offset),
                    }
                }
                self.closing |= parser.is_done() && !parser.unread().is_empty();
            }
        }
        Ok(())
    }

    fn parse_frames(&mut self, data: &[u8]) -> Result<()> {
        let Parser::Http2(client) = &mut self.parser else { return Ok(()) };
        client.push(data);
        while let Some((stream, event)) = client.poll()? {
            let reply = self.replies.iter_mut().find(|reply| reply.stream == Some(stream));
            let Some(reply) = reply else { continue };
            match event {
                http2::Event::Head(head) => reply.begin(Start::Http2(head)),
                http2::Event::Body { frame_offset, offset, bytes } => {
                    reply.add(offset, &bytes, frame_offset)
                }
                http2::Event::End { frame_offset, offset } => {
                    (reply.index.last_frame, reply.index.end) = (frame_offset, Some(offset));
                }
                http2::Event::Failed(error) => {
                    // The stream stays open at the provider.
                    (reply.abort, self.closing) = (Some(error.into()), true);
                }
                http2::Event::Aborted { code, processed } => {
                    reply.index.refusal = (!processed).then_some((client.offset(), stream));
                    reply.index.reset = processed.then_some((client.offset(), code));
                    let message =
                        format!("the provider ended the request with {}", http2::error_name(code));
                    reply.abort = Some(Error::new(Code::ConnectionLost, message));
                }
            }
        }
        self.closing |= client.going_away().is_some() || client.may_hide_status();
        Ok(())
    }
}
