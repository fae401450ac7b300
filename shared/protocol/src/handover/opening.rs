//! The two joint records that open a hand-over: one with the API key, and a KeyUpdate.

use ari_circuit::Kind;
use ari_template::{Handover, Layout, Owner, SECRET, Segment, Template};
use ari_tls::http2::{self, FrameHeader, flag, hpack, kind};
use ari_tls::record::{APPLICATION_DATA, HANDSHAKE, KEY_UPDATE, MAX_CONTENT};

use crate::query::Draft;
use crate::wire::Credential;
use crate::{Code, Error, Result};

/// The room that the API key takes in the provider's HPACK table.
pub fn table_size(credential: &Credential) -> usize {
    let entry = |(name, prefix): &(String, String)| {
        hpack::entry_size(name, prefix.len() + usize::from(credential.len))
    };
    credential.header.as_ref().map_or(0, entry)
}

/// The pseudo-headers of a request.
pub fn request_line(method: &str, host: &str, path: &str) -> Vec<u8> {
    let mut block = Vec::new();
    for (name, value) in
        [(":method", method), (":scheme", "https"), (":authority", host), (":path", path)]
    {
        hpack::literal(&mut block, name, value.as_bytes());
    }
    block
}

/// HTTP/2: the preface, and a `HEAD /` that leaves the API key in the provider's HPACK table. It
/// depends on no call, so it can go ahead of them, and its reply has no body to echo the key in.
pub fn http2(host: &str, credential: &Credential) -> Result<[Draft; 2]> {
    let table_size = table_size(credential);
    if table_size > hpack::DEFAULT_TABLE_SIZE as usize {
        let message = "the provider's API key does not fit an HPACK table";
        return Err(Error::new(Code::HandoverUnavailable, message));
    }
    // A table of just this size suits any provider that has room for the key at all.
    let mut block = Vec::new();
    hpack::table_size_update(&mut block, table_size);
    block.extend(request_line("HEAD", host, "/"));
    let mut secret_len = 0;
    if let Some((name, prefix)) = &credential.header {
        secret_len = credential.len.into();
        hpack::indexing_prefix(&mut block, name, prefix.len() + secret_len);
        block.extend(prefix.bytes());
    }
    let (len, flags) = (block.len() + secret_len, flag::END_HEADERS | flag::END_STREAM);
    let header = FrameHeader { len, kind: kind::HEADERS, flags, stream: 1 }.encode();
    drafts([&http2::preface()[..], &header, &block].concat(), secret_len, Vec::new())
}

/// HTTP/1.1: the head of the connection's one request.
pub fn http1(host: &str, terms: &Handover, credential: &Credential) -> Result<[Draft; 2]> {
    let Handover { method, path, headers, body_len, .. } = terms;
    let mut head = format!("{method} {path} HTTP/1.1\r\nhost: {host}\r\n");
    headers.iter().for_each(|(name, value)| head += &format!("{name}: {value}\r\n"));
    head += &format!("content-length: {body_len}");
    let mut secret_len = 0;
    if let Some((name, prefix)) = &credential.header {
        secret_len = credential.len.into();
        head += &format!("\r\n{name}: {prefix}");
    }
    drafts(head.into(), secret_len, b"\r\n\r\n".into())
}

fn drafts(before: Vec<u8>, size: usize, after: Vec<u8>) -> Result<[Draft; 2]> {
    let (owner, kind) = (Owner::Ari, Kind::HeaderValue);
    let secret = Segment::Private { name: SECRET.into(), owner, kind, size, hidden: false };
    let mut opening = Layout { segments: vec![Segment::Public(before), Segment::Public(after)] };
    if size > 0 {
        opening.segments.insert(1, secret);
    }
    if opening.size() > MAX_CONTENT {
        return Err(Error::new(Code::TooLarge, "the request's headers exceed one TLS record"));
    }
    let key_update = Segment::Public(KEY_UPDATE[..KEY_UPDATE.len() - 1].into());
    let key_update = Layout { segments: vec![key_update] };
    Ok([Draft::new(opening, APPLICATION_DATA), Draft::new(key_update, HANDSHAKE)])
}

/// Refuses a call whose template puts the API key elsewhere than this connection has it.
pub fn check_header(template: &Template, credential: &Credential) -> Result<()> {
    if credential.header == template.secret_header().filter(|_| credential.len > 0) {
        return Ok(());
    }
    let message = "the template sends the API key in another header than this connection does";
    Err(Error::new(Code::HandoverUnavailable, message))
}
