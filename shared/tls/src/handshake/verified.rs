//! The end of the handshake: a server that has proven itself, and the client's answer.

use sha2::{Digest, Sha256};

use super::{kind, message, signed_content};
use crate::codec::vector;
use crate::pki::signature::ECDSA_P256_SHA256;
use crate::record::{CHANGE_CIPHER_SPEC, HANDSHAKE, MAX_CONTENT};
use crate::{Identity, Result, TrafficSecret};

/// What matters of a CertificateRequest to a client with at most one identity.
pub(super) struct CertificateRequest {
    pub accepts_p256: bool,
}

/// Evidence that the server's chain, signature and Finished all hold.
pub struct Verified {
    /// The hash through the server's Finished: the context of the application traffic secrets.
    pub transcript_hash: [u8; 32],
    /// The application protocol that the server chose, if it chose one.
    pub alpn: Option<String>,
    /// The SHA-256 hash of the server's certificate.
    pub fingerprint: [u8; 32],
    pub(super) request: Option<CertificateRequest>,
    pub(super) transcript: Sha256,
}

impl Verified {
    /// Whether the server asked for a client certificate.
    pub fn certificate_requested(&self) -> bool {
        self.request.is_some()
    }

    /// The records that complete the handshake, given the client's handshake traffic secret:
    /// ChangeCipherSpec, the answer to a CertificateRequest if one came, and Finished.
    ///
    /// Without an identity that the server can use, the answer is an empty Certificate. Call this
    /// once: a flight with another identity would reuse nonces.
    pub fn client_flight(
        &self,
        secret: &TrafficSecret,
        identity: Option<&Identity>,
    ) -> Result<Vec<u8>> {
        let digest = |sent: &[u8]| self.transcript.clone().chain_update(sent).finalize().into();
        let mut sent = Vec::new();
        if let Some(request) = &self.request {
            let identity = identity.filter(|_| request.accepts_p256);
            let chain = identity.iter().flat_map(|identity| &identity.chain);
            let entries: Vec<u8> =
                chain.flat_map(|der| [vector(3, der), vec![0, 0]].concat()).collect();
            sent.extend(message(kind::CERTIFICATE, &[&[0][..], &vector(3, &entries)].concat()));
            if let Some(identity) = identity {
                let signature = identity.sign(&signed_content("client", &digest(&sent)));
                let body = [&ECDSA_P256_SHA256.to_be_bytes()[..], &vector(2, &signature)].concat();
                sent.extend(message(kind::CERTIFICATE_VERIFY, &body));
            }
        }
        sent.extend(message(kind::FINISHED, &secret.finished(&digest(&sent))));

        let keys = secret.keys();
        let mut records = vec![CHANGE_CIPHER_SPEC, 3, 3, 0, 1, 1];
        for (seq, fragment) in (0..).zip(sent.chunks(MAX_CONTENT)) {
            records.extend(keys.seal(seq, &[fragment, &[HANDSHAKE]].concat())?);
        }
        Ok(records)
    }
}
