//! Whether a certificate chain vouches for a host. Revocation is not checked.

use core::time::Duration;

use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, ServerName, TrustAnchor, UnixTime};
use webpki::{EndEntityCert, KeyUsage};

use crate::pki::signature;
use crate::{Error, Result};

/// The roots that one party accepts.
#[derive(Clone, Debug)]
pub struct Trust {
    roots: Vec<TrustAnchor<'static>>,
}

impl Default for Trust {
    fn default() -> Self {
        Self::mozilla()
    }
}

impl Trust {
    /// Mozilla's roots, as of this build.
    pub fn mozilla() -> Self {
        Self { roots: webpki_roots::TLS_SERVER_ROOTS.to_vec() }
    }

    /// Adds every certificate of a PEM text, or none if one of them is unusable.
    pub fn add_pem(&mut self, pem: &str) -> Result<()> {
        let anchor = |der| webpki::anchor_from_trusted_cert(der).map(|anchor| anchor.to_owned());
        let certificates = certificates(pem)?;
        let anchors: core::result::Result<Vec<_>, _> = certificates.iter().map(anchor).collect();
        self.roots.extend(anchors.or(Err(Error::InvalidInput("a root is not valid X.509")))?);
        Ok(())
    }

    /// The roots, for a client other than this crate's.
    pub fn roots(&self) -> &[TrustAnchor<'static>] {
        &self.roots
    }

    /// Checks `chain`, leaf first, for `host` at `now` seconds after the Unix epoch.
    pub(crate) fn verify(
        &self,
        chain: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        now: u64,
    ) -> Result<()> {
        let (leaf, intermediates) =
            chain.split_first().ok_or(untrusted("it sent no certificate"))?;
        let leaf = EndEntityCert::try_from(leaf).map_err(explain)?;
        let (algorithms, usage) = (signature::IN_CERTIFICATES, KeyUsage::server_auth());
        let now = UnixTime::since_unix_epoch(Duration::from_secs(now));
        leaf.verify_for_usage(algorithms, &self.roots, intermediates, now, usage, None, None)
            .map_err(explain)?;
        leaf.verify_is_valid_for_subject_name(host).map_err(explain)
    }
}

/// Checks the signature of a CertificateVerify under the key of `leaf`.
pub(crate) fn verify_possession(
    leaf: &CertificateDer<'_>,
    scheme: u16,
    message: &[u8],
    signature: &[u8],
) -> Result<()> {
    let algorithm = signature::in_handshake(scheme)
        .ok_or(untrusted("it signed the handshake with a scheme that is not allowed"))?;
    let leaf = EndEntityCert::try_from(leaf).map_err(explain)?;
    leaf.verify_signature(&algorithm, message, signature)
        .or(Err(untrusted("its signature of the handshake does not match its certificate")))
}

/// The certificates of a PEM text, of which there must be at least one.
pub(crate) fn certificates(pem: &str) -> Result<Vec<CertificateDer<'static>>> {
    let parsed: core::result::Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(pem_bytes(pem)).collect();
    match parsed {
        Ok(found) if !found.is_empty() => Ok(found),
        Ok(_) => Err(Error::InvalidInput("the text holds no PEM certificate")),
        Err(_) => Err(Error::InvalidInput("a PEM certificate is damaged")),
    }
}

/// Drops the byte-order mark or indentation that would hide the first `BEGIN` line.
pub(crate) fn pem_bytes(pem: &str) -> &[u8] {
    pem.trim_start_matches('\u{feff}').trim_start().as_bytes()
}

fn untrusted(reason: &str) -> Error {
    Error::Untrusted(reason.into())
}

fn explain(error: webpki::Error) -> Error {
    use webpki::Error as E;
    untrusted(match error {
        E::CertExpired { .. } => "its certificate has expired",
        E::CertNotValidYet { .. } => "its certificate is not valid yet",
        E::CertNotValidForName(_) => "its certificate is for another host name",
        E::UnknownIssuer => "its certificate does not lead to a trusted root",
        E::CaUsedAsEndEntity => "its certificate is an authority's, not a server's",
        E::InvalidSignatureForPublicKey => "a signature in its certificate chain is wrong",
        other => return Error::Untrusted(format!("its certificate chain is invalid ({other})")),
    })
}
