//! The two messages that travel in the clear.

use rustls_pki_types::ServerName;
use sha2::{Digest, Sha256};

use super::{AwaitFlight, Step, Transcript, extension, extensions, kind, message};
use crate::codec::{Reader, vector};
use crate::pki::signature;
use crate::record::{self, ALERT, CHANGE_CIPHER_SPEC, HANDSHAKE};
use crate::{Alert, Error, Result, TrafficSecret, Trust};

const TLS_1_2: [u8; 2] = [3, 3];
const TLS_1_3: [u8; 2] = [3, 4];
const TLS_AES_128_GCM_SHA256: [u8; 2] = [0x13, 0x01];
const SECP256R1: [u8; 2] = [0, 23];

const NO_TLS_1_3: Error = Error::Incompatible("it does not support TLS 1.3");
const NO_SUITE: Error = Error::Incompatible("it does not support TLS_AES_128_GCM_SHA256");
const NO_GROUP: Error = Error::Incompatible("it does not accept a P-256 key share");
const NO_OVERLAP: Error = Error::Incompatible(
    "it refused the handshake, so it lacks TLS 1.3, TLS_AES_128_GCM_SHA256 or P-256",
);

/// What the client offered, against which the server's choices are checked.
pub(super) struct Offer {
    pub host: ServerName<'static>,
    pub alpn: Vec<String>,
    session_id: [u8; 32],
}

/// Builds the record that opens a connection to `host`, a DNS name or an IP address.
///
/// The record depends on the arguments alone, so two parties that agree on those agree on it.
/// `key_share` is an uncompressed P-256 point. An empty `alpn` omits the extension.
pub fn client_hello(
    host: &str,
    random: &[u8; 32],
    session_id: &[u8; 32],
    key_share: &[u8; 65],
    alpn: &[&str],
) -> Result<(Vec<u8>, AwaitServerHello)> {
    let bare = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
    let bare = bare.or(host.strip_suffix('.')).unwrap_or(host);
    let host = ServerName::try_from(bare)
        .or(Err(Error::InvalidInput("the host is neither a DNS name nor an IP address")))?;
    if alpn.len() > 16 || alpn.iter().any(|name| !(1..=255).contains(&name.len())) {
        return Err(Error::InvalidInput("ALPN takes up to 16 names of 1 to 255 bytes"));
    }

    let mut block = Vec::new();
    let mut add = |kind: u16, width, list: &[u8]| {
        block.extend(kind.to_be_bytes());
        block.extend(vector(2, &vector(width, list)));
    };
    // An address is never sent as a server name (RFC 6066, section 3).
    if let ServerName::DnsName(name) = &host {
        add(extension::SERVER_NAME, 2, &[&[0][..], &vector(2, name.as_ref().as_bytes())].concat());
    }
    add(extension::SUPPORTED_VERSIONS, 1, &TLS_1_3);
    add(extension::SUPPORTED_GROUPS, 2, &SECP256R1);
    let schemes = signature::SCHEMES.map(|(code, _)| code.to_be_bytes());
    add(extension::SIGNATURE_ALGORITHMS, 2, schemes.as_flattened());
    add(extension::KEY_SHARE, 2, &[&SECP256R1[..], &vector(2, key_share)].concat());
    if !alpn.is_empty() {
        let names: Vec<u8> = alpn.iter().flat_map(|name| vector(1, name.as_bytes())).collect();
        add(extension::ALPN, 2, &names);
    }

    let body = [
        &TLS_1_2[..],
        random,
        &vector(1, session_id),
        &vector(2, &TLS_AES_128_GCM_SHA256),
        &vector(1, &[0]), // no compression
        &vector(2, &block),
    ];
    let hello = message(kind::CLIENT_HELLO, &body.concat());
    let record = [&[HANDSHAKE, 3, 1][..], &vector(2, &hello)].concat();

    let alpn = alpn.iter().map(|&name| name.into()).collect();
    let offer = Offer { host: host.to_owned(), alpn, session_id: *session_id };
    let transcript = Transcript { hash: Sha256::new_with_prefix(&hello), ..Transcript::default() };
    Ok((record, AwaitServerHello { offer, transcript }))
}

/// A client that has sent its hello.
pub struct AwaitServerHello {
    offer: Offer,
    transcript: Transcript,
}

impl AwaitServerHello {
    /// Takes the server's next record, with its header.
    pub fn feed(mut self, record: &[u8]) -> Result<Step<Self, ServerHello>> {
        match record::split(record)? {
            (HANDSHAKE, fragment) => self.transcript.push(fragment)?,
            (CHANGE_CIPHER_SPEC, body) => self.transcript.change_cipher_spec(body)?,
            (ALERT, body) => {
                return Err(match record::alert(body)? {
                    Alert::PROTOCOL_VERSION => NO_TLS_1_3,
                    Alert::HANDSHAKE_FAILURE | Alert::INSUFFICIENT_SECURITY => NO_OVERLAP,
                    alert => Error::Alert(alert),
                });
            }
            _ => return Err(Error::Malformed("encrypted data before its ServerHello")),
        }
        let key_share = match self.transcript.pop()? {
            None => return Ok(Step::More(self)),
            Some((kind::SERVER_HELLO, body)) => self.key_share(&body)?,
            Some(_) => return Err(Error::Malformed("another message in place of a ServerHello")),
        };
        self.transcript.end_epoch()?;
        let transcript_hash = self.transcript.digest();
        Ok(Step::Done(ServerHello { key_share, transcript_hash, state: self }))
    }

    /// Checks the server's choices, and returns its key share.
    fn key_share(&self, body: &[u8]) -> Result<[u8; 65]> {
        const COMPLAINT: &str = "an invalid ServerHello";
        let mut body = Reader::new(body, COMPLAINT);
        let (legacy_version, random) = (body.take(2)?, body.take(32)?);
        let session_id = body.vector(1)?.rest();
        let (suite, compression) = (body.take(2)?, body.take(1)?);
        if legacy_version != TLS_1_2 || body.is_empty() {
            return Err(NO_TLS_1_3);
        }
        let extensions = extensions(body)?;
        let find = |wanted| extensions.iter().find(|(kind, _)| *kind == wanted).map(|e| e.1.rest());

        if find(extension::SUPPORTED_VERSIONS) != Some(&TLS_1_3) {
            return Err(NO_TLS_1_3);
        }
        if suite != TLS_AES_128_GCM_SHA256 {
            return Err(NO_SUITE);
        }
        // The only group on offer came with its share, so a retry has nothing else to bring.
        if random == &Sha256::digest("HelloRetryRequest")[..] {
            return Err(Error::Incompatible(
                "it sent a HelloRetryRequest, so it does not accept a P-256 key share at once",
            ));
        }
        let mut share = Reader::new(find(extension::KEY_SHARE).unwrap_or_default(), COMPLAINT);
        if share.take(2)? != SECP256R1 {
            return Err(NO_GROUP);
        }
        let point = share.vector(2)?.rest();
        share.finish()?;
        if session_id != self.offer.session_id || compression != [0] || extensions.len() != 2 {
            return Err(Error::Malformed("a ServerHello that does not answer the ClientHello"));
        }
        match <[u8; 65]>::try_from(point) {
            Ok(point @ [4, ..]) if p256::PublicKey::from_sec1_bytes(&point).is_ok() => Ok(point),
            _ => Err(Error::Malformed("a key share that is not a point on P-256")),
        }
    }
}

/// The server's answer: all that the key exchange and key schedule need of it.
pub struct ServerHello {
    /// The server's uncompressed point, which is on the curve and not the identity.
    pub key_share: [u8; 65],
    /// The hash of both hellos: the context of the handshake traffic secrets.
    pub transcript_hash: [u8; 32],
    state: AwaitServerHello,
}

impl ServerHello {
    /// Goes on to the encrypted flight, given the server's handshake traffic secret. The chain
    /// is checked against `trust` at `now` seconds after the Unix epoch.
    pub fn into_flight(self, secret: TrafficSecret, trust: &Trust, now: u64) -> AwaitFlight<'_> {
        AwaitFlight::new(self.state.offer, self.state.transcript, secret, trust, now)
    }
}
