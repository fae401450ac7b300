//! A client certificate and its key.

use core::fmt;

use p256::SecretKey;
use p256::ecdsa::signature::Signer;
use p256::ecdsa::{Signature, SigningKey};
use p256::pkcs8::DecodePrivateKey;
use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};
use zeroize::Zeroizing;

use crate::message::MAX_MESSAGE;
use crate::pki::trust::{certificates, pem_bytes};
use crate::{Error, Result};

/// What the agent presents to a server that asks for a client certificate.
#[derive(Clone)]
pub struct Identity {
    pub(crate) chain: Vec<CertificateDer<'static>>,
    key: SigningKey,
}

impl Identity {
    /// Reads a chain, leaf first, and its ECDSA P-256 key in PKCS#8 or SEC1 form. The same text
    /// may serve as both arguments.
    pub fn from_pem(chain: &str, key: &str) -> Result<Self> {
        let chain = certificates(chain)?;
        if chain.iter().map(|der| der.len() + 5).sum::<usize>() > MAX_MESSAGE {
            return Err(Error::InvalidInput("the client certificate chain exceeds 128 KiB"));
        }
        let der = PrivateKeyDer::from_pem_slice(pem_bytes(key)).map(Zeroizing::new);
        let der = der.or(Err(Error::InvalidInput("the text holds no unencrypted PEM key")))?;
        let secret = match &*der {
            PrivateKeyDer::Pkcs8(der) => SecretKey::from_pkcs8_der(der.secret_pkcs8_der()).ok(),
            PrivateKeyDer::Sec1(der) => SecretKey::from_sec1_der(der.secret_sec1_der()).ok(),
            _ => None,
        };
        let secret = secret.ok_or(Error::InvalidInput("the client key is not ECDSA P-256"))?;
        let key = SigningKey::from(secret);

        // This only catches a mix-up of files, so it need not parse the certificate: `webpki`
        // would refuse the version 1 certificates that servers accept from clients.
        let point = key.verifying_key().to_sec1_point(false);
        if !chain[0].windows(point.len()).any(|window| window == point.as_bytes()) {
            return Err(Error::InvalidInput("the client key does not match its certificate"));
        }
        Ok(Self { chain, key })
    }

    /// A deterministic signature (RFC 6979) in DER.
    pub(crate) fn sign(&self, message: &[u8]) -> Vec<u8> {
        let signature: Signature = self.key.sign(message);
        signature.to_der().as_bytes().to_vec()
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Identity(..)")
    }
}
