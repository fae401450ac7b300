//! The record layer (RFC 8446, section 5).

use core::fmt;

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes128Gcm, KeyInit};
use zeroize::Zeroizing;

use crate::codec::Queue;
use crate::message::kind;
use crate::{Alert, Error, Result};

/// The content type of the dummy record that keeps middleboxes quiet.
pub const CHANGE_CIPHER_SPEC: u8 = 20;
/// The content type of alerts.
pub const ALERT: u8 = 21;
/// The content type of handshake messages.
pub const HANDSHAKE: u8 = 22;
/// The content type of application data, and the outer type of every protected record.
pub const APPLICATION_DATA: u8 = 23;

/// The length of a record's header.
pub const HEADER_LEN: usize = 5;
/// The length of the tag that ends a protected record.
pub const TAG_LEN: usize = 16;
/// The most content and padding that one record holds. The type byte comes on top.
pub const MAX_CONTENT: usize = 1 << 14;
/// The most bytes that may follow a record's header.
pub const MAX_CIPHERTEXT: usize = MAX_CONTENT + 256;

/// The inner plaintext of a KeyUpdate that asks for none in return.
pub const KEY_UPDATE: [u8; 6] = [kind::KEY_UPDATE, 0, 0, 1, 0, HANDSHAKE];
/// The inner plaintext of a `close_notify` alert.
pub const CLOSE_NOTIFY: [u8; 3] = [1, Alert::CLOSE_NOTIFY.0, ALERT];

/// The nonce of record number `seq`.
pub fn nonce(iv: &[u8; 12], seq: u64) -> [u8; 12] {
    let counter = u128::from(seq).to_be_bytes();
    core::array::from_fn(|i| iv[i] ^ counter[4 + i])
}

/// The header, and so the associated data, of a protected record whose inner plaintext takes
/// `inner_len` bytes: at most `MAX_CONTENT + 1`. The tag's length is added here.
pub fn header(inner_len: usize) -> [u8; HEADER_LEN] {
    let [high, low] = ((inner_len + TAG_LEN) as u16).to_be_bytes();
    [APPLICATION_DATA, 3, 3, high, low]
}

/// Splits one whole record into its outer type and its body.
pub fn split(record: &[u8]) -> Result<(u8, &[u8])> {
    match record.split_first_chunk() {
        Some((header, body)) if body_len(header)? == body.len() => Ok((header[0], body)),
        _ => Err(Error::Malformed("a TLS record whose length differs from its header's")),
    }
}

fn body_len(&[content_type, major, _, high, low]: &[u8; HEADER_LEN]) -> Result<usize> {
    if !(CHANGE_CIPHER_SPEC..=APPLICATION_DATA).contains(&content_type) || major != 3 {
        return Err(Error::Malformed("bytes that are not TLS"));
    }
    match usize::from(u16::from_be_bytes([high, low])) {
        len @ ..=MAX_CIPHERTEXT => Ok(len),
        _ => Err(Error::Malformed("an oversized TLS record")),
    }
}

/// Cuts a byte stream into records. Once drained it holds less than one record.
#[derive(Default)]
pub struct Deframer {
    queue: Queue,
}

impl Deframer {
    /// A deframer at the start of a record.
    pub fn new() -> Self {
        Self::default()
    }

    /// Appends bytes from the wire.
    pub fn push(&mut self, bytes: &[u8]) {
        self.queue.push(bytes);
    }

    /// The next whole record, header included.
    pub fn pop(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(header) = self.queue.bytes().first_chunk() else { return Ok(None) };
        Ok(self.queue.take(HEADER_LEN + body_len(header)?))
    }

    /// Whether every byte pushed has been popped.
    pub fn is_empty(&self) -> bool {
        self.queue.bytes().is_empty()
    }
}

/// AES-128-GCM for one direction and epoch. The caller counts the records.
pub struct RecordKeys {
    cipher: Aes128Gcm,
    iv: Zeroizing<[u8; 12]>,
}

/// An authenticated record. Its inner plaintext is `content`, the type byte, then zeros.
#[derive(Clone, PartialEq, Eq)]
pub struct Plaintext {
    /// The true content type.
    pub content_type: u8,
    /// The bytes before the type.
    pub content: Vec<u8>,
    /// The number of zeros after the type.
    pub padding_len: usize,
}

impl RecordKeys {
    /// Expands a key.
    pub fn new(key: &[u8; 16], iv: &[u8; 12]) -> Self {
        Self { cipher: Aes128Gcm::new(key.into()), iv: Zeroizing::new(*iv) }
    }

    /// Protects a whole inner plaintext (content, type byte, padding) as record number `seq`,
    /// which must not have been sealed before. Returns the record with its header.
    pub fn seal(&self, seq: u64, inner: &[u8]) -> Result<Vec<u8>> {
        const TOO_LONG: Error = Error::InvalidInput("the plaintext does not fit one TLS record");
        if inner.len() > MAX_CONTENT + 1 {
            return Err(TOO_LONG);
        }
        let header = header(inner.len());
        let payload = Payload { msg: inner, aad: &header };
        let body = self.cipher.encrypt(&nonce(&self.iv, seq).into(), payload).or(Err(TOO_LONG))?;
        Ok([&header[..], &body].concat())
    }

    /// Authenticates and decrypts record number `seq`, given with its header.
    pub fn open(&self, seq: u64, record: &[u8]) -> Result<Plaintext> {
        // The header is associated data, so whatever is wrong with it fails the tag as well.
        let (aad, msg) = record.split_at_checked(HEADER_LEN).ok_or(Error::BadRecordMac)?;
        let opened = self.cipher.decrypt(&nonce(&self.iv, seq).into(), Payload { msg, aad });
        let mut content = opened.or(Err(Error::BadRecordMac))?;
        if aad != header(content.len()) || content.len() > MAX_CONTENT + 1 {
            return Err(Error::Malformed("a protected TLS record with a bad header or size"));
        }
        let end = content.iter().rposition(|&byte| byte != 0);
        let end = end.ok_or(Error::Malformed("a TLS record with no content type"))?;
        let (content_type, padding_len) = (content[end], content.len() - end - 1);
        content.truncate(end);
        Ok(Plaintext { content_type, content, padding_len })
    }
}

impl fmt::Debug for Plaintext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Plaintext(type {}, {} bytes)", self.content_type, self.content.len())
    }
}

/// What a record from the server means once the handshake is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Incoming<'a> {
    /// Application data, which may be empty.
    Data(&'a [u8]),
    /// Nothing of use, such as a session ticket.
    Skipped,
    /// The server's authenticated end of the stream.
    Closed,
    /// A KeyUpdate: every later record is under another key.
    KeyUpdate,
}

/// Sorts the server's records after the handshake, and skips tickets in constant memory.
#[derive(Default)]
pub struct PostHandshake {
    /// The part of a message's four-byte header that has arrived.
    header: Vec<u8>,
    /// How much of the current ticket is yet to come.
    remaining: usize,
}

impl PostHandshake {
    /// A reader between two handshake messages.
    pub fn new() -> Self {
        Self::default()
    }

    /// Interprets the next record.
    pub fn read<'a>(&mut self, record: &'a Plaintext) -> Result<Incoming<'a>> {
        match record.content_type {
            HANDSHAKE => self.handshake(&record.content),
            ALERT => match alert(&record.content)? {
                Alert::CLOSE_NOTIFY => Ok(Incoming::Closed),
                Alert::USER_CANCELED => Ok(Incoming::Skipped),
                alert => Err(Error::Alert(alert)),
            },
            APPLICATION_DATA if self.header.is_empty() && self.remaining == 0 => {
                Ok(Incoming::Data(&record.content))
            }
            APPLICATION_DATA => Err(Error::Malformed("data in the middle of a session ticket")),
            _ => Err(Error::Malformed("a TLS record of an unknown type")),
        }
    }

    fn handshake(&mut self, mut bytes: &[u8]) -> Result<Incoming<'static>> {
        loop {
            let skipped = self.remaining.min(bytes.len());
            self.remaining -= skipped;
            let Some((&byte, rest)) = bytes[skipped..].split_first() else {
                return Ok(Incoming::Skipped);
            };
            bytes = rest;
            self.header.push(byte);
            match self.header[..] {
                [kind::NEW_SESSION_TICKET, a, b, c] => {
                    self.remaining = u32::from_be_bytes([0, a, b, c]) as usize;
                    self.header.clear();
                }
                [kind::NEW_SESSION_TICKET, ..] => {}
                [kind::KEY_UPDATE] => return Ok(Incoming::KeyUpdate),
                _ => return Err(Error::Malformed("a handshake message after the handshake")),
            }
        }
    }
}

/// Reads the content of an alert record, which holds exactly one alert.
pub(crate) fn alert(content: &[u8]) -> Result<Alert> {
    match *content {
        [_level, description] => Ok(Alert(description)),
        _ => Err(Error::Malformed("an alert of the wrong length")),
    }
}
