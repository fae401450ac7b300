//! The server's encrypted flight, from EncryptedExtensions to Finished.

use rustls_pki_types::CertificateDer;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::hello::Offer;
use super::verified::CertificateRequest;
use super::{Step, Transcript, Verified, extension, extensions, kind, signed_content};
use crate::codec::Reader;
use crate::pki::{signature, trust};
use crate::record::{self, ALERT, CHANGE_CIPHER_SPEC, HANDSHAKE, RecordKeys};
use crate::{Error, Result, TrafficSecret, Trust};

/// The message that must come next. Each variant is reached only by passing the check before it.
enum Expect {
    EncryptedExtensions,
    Certificate,
    CertificateVerify { leaf: CertificateDer<'static> },
    Finished { fingerprint: [u8; 32] },
}

/// A client that holds the server's handshake traffic secret, but does not trust the server yet.
pub struct AwaitFlight<'a> {
    offer: Offer,
    transcript: Transcript,
    secret: TrafficSecret,
    keys: RecordKeys,
    seq: u64,
    trust: &'a Trust,
    now: u64,
    expect: Expect,
    alpn: Option<String>,
    request: Option<CertificateRequest>,
}

impl<'a> AwaitFlight<'a> {
    pub(super) fn new(
        offer: Offer,
        transcript: Transcript,
        secret: TrafficSecret,
        trust: &'a Trust,
        now: u64,
    ) -> Self {
        let (keys, expect) = (secret.keys(), Expect::EncryptedExtensions);
        Self {
            offer,
            transcript,
            secret,
            keys,
            seq: 0,
            trust,
            now,
            expect,
            alpn: None,
            request: None,
        }
    }

    /// Takes the server's next record, with its header. The records after the one that completes
    /// the flight are under the application key, and count from zero.
    pub fn feed(mut self, record: &[u8]) -> Result<Step<Self, Verified>> {
        match record::split(record)? {
            (CHANGE_CIPHER_SPEC, body) => self.transcript.change_cipher_spec(body)?,
            // A server that fails before it installs its keys says so in the clear.
            (ALERT, body) if self.seq == 0 => return Err(Error::Alert(record::alert(body)?)),
            _ => self.decrypt(record)?,
        }
        loop {
            let before = self.transcript.digest();
            let Some((kind, body)) = self.transcript.pop()? else { return Ok(Step::More(self)) };
            self.expect = match (&self.expect, kind) {
                (Expect::EncryptedExtensions, kind::ENCRYPTED_EXTENSIONS) => {
                    self.alpn = encrypted_extensions(&body, &self.offer)?;
                    Expect::Certificate
                }
                (Expect::Certificate, kind::CERTIFICATE_REQUEST) if self.request.is_none() => {
                    self.request = Some(certificate_request(&body)?);
                    Expect::Certificate
                }
                (Expect::Certificate, kind::CERTIFICATE) => {
                    let chain = certificate(&body)?;
                    self.trust.verify(&chain, &self.offer.host, self.now)?;
                    Expect::CertificateVerify { leaf: chain[0].clone().into_owned() }
                }
                (Expect::CertificateVerify { leaf }, kind::CERTIFICATE_VERIFY) => {
                    certificate_verify(&body, leaf, &before)?;
                    Expect::Finished { fingerprint: Sha256::digest(leaf).into() }
                }
                (&Expect::Finished { fingerprint }, kind::FINISHED) => {
                    if !bool::from(self.secret.finished(&before).ct_eq(&body)) {
                        return Err(Error::Untrusted("its Finished message is wrong".into()));
                    }
                    self.transcript.end_epoch()?;
                    return Ok(Step::Done(Verified {
                        transcript_hash: self.transcript.digest(),
                        alpn: self.alpn,
                        fingerprint,
                        request: self.request,
                        transcript: self.transcript.hash,
                    }));
                }
                _ => return Err(Error::Malformed("a handshake message out of order")),
            };
        }
    }

    fn decrypt(&mut self, record: &[u8]) -> Result<()> {
        let plaintext = self.keys.open(self.seq, record)?;
        self.seq += 1;
        match plaintext.content_type {
            HANDSHAKE => self.transcript.push(&plaintext.content),
            ALERT => Err(Error::Alert(record::alert(&plaintext.content)?)),
            _ => Err(Error::Malformed("data before its Finished message")),
        }
    }
}

/// Returns the application protocol that the server chose.
fn encrypted_extensions(body: &[u8], offer: &Offer) -> Result<Option<String>> {
    let mut alpn = None;
    for (kind, mut data) in extensions(Reader::new(body, "invalid EncryptedExtensions"))? {
        match kind {
            extension::ALPN => {
                let mut names = data.vector(2)?;
                let name = names.vector(1)?.rest();
                names.finish().and(data.finish())?;
                let offered = offer.alpn.iter().find(|offered| offered.as_bytes() == name);
                alpn = Some(offered.ok_or(Error::Malformed("an ALPN name that was not offered"))?);
            }
            extension::SERVER_NAME | extension::SUPPORTED_GROUPS => {}
            _ => return Err(Error::Malformed("a TLS extension that was not offered")),
        }
    }
    Ok(alpn.cloned())
}

fn certificate_request(body: &[u8]) -> Result<CertificateRequest> {
    let mut body = Reader::new(body, "an invalid CertificateRequest");
    body.vector(1)?.finish()?; // The context is empty during the handshake.
    let (_, mut data) = extensions(body)?
        .into_iter()
        .find(|(kind, _)| *kind == extension::SIGNATURE_ALGORITHMS)
        .ok_or(Error::Malformed("a CertificateRequest without signature algorithms"))?;
    let wanted = signature::ECDSA_P256_SHA256.to_be_bytes();
    let accepts_p256 = data.vector(2)?.rest().chunks(2).any(|scheme| scheme == wanted);
    Ok(CertificateRequest { accepts_p256 })
}

fn certificate(body: &[u8]) -> Result<Vec<CertificateDer<'_>>> {
    let mut body = Reader::new(body, "an invalid Certificate message");
    body.vector(1)?.finish()?; // A server's context is empty.
    let mut entries = body.vector(3)?;
    body.finish()?;
    let mut chain = Vec::new();
    while !entries.is_empty() {
        chain.push(entries.vector(3)?.rest().into());
        entries.vector(2)?.finish()?; // Neither OCSP nor timestamps were asked for.
    }
    Ok(chain)
}

fn certificate_verify(body: &[u8], leaf: &CertificateDer<'_>, transcript: &[u8; 32]) -> Result<()> {
    let mut body = Reader::new(body, "an invalid CertificateVerify");
    let (scheme, signature) = (body.uint(2)? as u16, body.vector(2)?.rest());
    body.finish()?;
    trust::verify_possession(leaf, scheme, &signed_content("server", transcript), signature)
}
