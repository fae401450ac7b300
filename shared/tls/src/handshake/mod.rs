//! The client's side of a full TLS 1.3 handshake (RFC 8446, section 4), without its key exchange.
//!
//! ```text
//! client_hello -> AwaitServerHello -> ServerHello -> AwaitFlight -> Verified -> client_flight
//!                                        + server traffic secret        + client traffic secret
//! ```
//!
//! Each state is consumed by the step that leaves it, and only a flight whose certificate,
//! signature and Finished all hold yields a [`Verified`].

mod flight;
mod hello;
mod verified;

use sha2::{Digest, Sha256};

pub use flight::AwaitFlight;
pub use hello::{AwaitServerHello, ServerHello, client_hello};
pub use verified::Verified;

use crate::codec::{Queue, Reader, vector};
pub use crate::message::MAX_MESSAGE;
use crate::message::kind;
use crate::{Error, Result};

/// The types of extensions.
mod extension {
    pub const SERVER_NAME: u16 = 0;
    pub const SUPPORTED_GROUPS: u16 = 10;
    pub const SIGNATURE_ALGORITHMS: u16 = 13;
    pub const ALPN: u16 = 16;
    pub const SUPPORTED_VERSIONS: u16 = 43;
    pub const KEY_SHARE: u16 = 51;
}

/// The outcome of feeding one record to a state.
pub enum Step<Waiting, Done> {
    /// The state needs another record.
    More(Waiting),
    /// That record was the last.
    Done(Done),
}

/// A handshake message with its header.
fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[kind][..], &vector(3, body)].concat()
}

/// What a CertificateVerify signs; `role` is `"server"` or `"client"`.
fn signed_content(role: &str, transcript_hash: &[u8; 32]) -> Vec<u8> {
    let context = ["TLS 1.3, ", role, " CertificateVerify\0"].concat();
    [&[b' '; 64][..], context.as_bytes(), transcript_hash].concat()
}

/// Reads the block of extensions that ends a message.
fn extensions<'a>(mut body: Reader<'a>) -> Result<Vec<(u16, Reader<'a>)>> {
    let mut block = body.vector(2)?;
    body.finish()?;
    let mut found: Vec<(u16, Reader<'a>)> = Vec::new();
    while !block.is_empty() {
        let kind = block.uint(2)? as u16;
        if found.len() == 64 || found.iter().any(|(seen, _)| *seen == kind) {
            return Err(Error::Malformed("repeated TLS extensions, or more than 64"));
        }
        found.push((kind, block.vector(2)?));
    }
    Ok(found)
}

/// Joins fragments into messages, and hashes those.
#[derive(Default)]
struct Transcript {
    fragments: Queue,
    hash: Sha256,
    saw_change_cipher_spec: bool,
}

impl Transcript {
    /// Drops the one dummy record that a server may send (RFC 8446, appendix D.4).
    fn change_cipher_spec(&mut self, body: &[u8]) -> Result<()> {
        if body != [1] || core::mem::replace(&mut self.saw_change_cipher_spec, true) {
            return Err(Error::Malformed("an unexpected ChangeCipherSpec"));
        }
        Ok(())
    }

    fn push(&mut self, fragment: &[u8]) -> Result<()> {
        if fragment.is_empty() {
            return Err(Error::Malformed("an empty handshake record"));
        }
        self.fragments.push(fragment);
        Ok(())
    }

    /// The type and body of the next whole message, which joins the hash.
    fn pop(&mut self) -> Result<Option<(u8, Vec<u8>)>> {
        let Some(&[kind, a, b, c]) = self.fragments.bytes().first_chunk() else { return Ok(None) };
        let len = u32::from_be_bytes([0, a, b, c]) as usize;
        if len > MAX_MESSAGE {
            return Err(Error::Malformed("a handshake message of more than 128 KiB"));
        }
        Ok(self.fragments.take(4 + len).map(|mut message| {
            self.hash.update(&message);
            (kind, message.split_off(4))
        }))
    }

    /// Keys change only between records (RFC 8446, section 5.1).
    fn end_epoch(&self) -> Result<()> {
        match self.fragments.bytes() {
            [] => Ok(()),
            _ => Err(Error::Malformed("handshake data that straddles a change of keys")),
        }
    }

    fn digest(&self) -> [u8; 32] {
        self.hash.clone().finalize().into()
    }
}
