//! The server's own certificate, which is read again whenever it is renewed.

use std::sync::{Arc, RwLock};

use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;

use crate::config::{Error, Source, TlsFiles, read_certificates};

#[derive(Debug)]
pub(crate) struct Certificate {
    files: TlsFiles,
    current: RwLock<Arc<CertifiedKey>>,
}

impl Certificate {
    pub fn load(files: TlsFiles) -> Result<Arc<Self>, Error> {
        Ok(Arc::new(Self { current: RwLock::new(read(&files)?), files }))
    }

    /// Takes the files as they are now, unless they are unusable, as they are halfway through a renewal.
    pub fn reload(&self) -> Result<(), Error> {
        *self.current.write().expect("nothing panics under this lock") = read(&self.files)?;
        Ok(())
    }

    pub fn acceptor(self: Arc<Self>) -> TlsAcceptor {
        let config = rustls::ServerConfig::builder_with_provider(cryptography())
            .with_safe_default_protocol_versions()
            .expect("ring supports the default versions")
            .with_no_client_auth()
            .with_cert_resolver(self);
        TlsAcceptor::from(Arc::new(config))
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.current.read().ok()?.clone())
    }
}

fn read(files: &TlsFiles) -> Result<Arc<CertifiedKey>, Error> {
    let chain = read_certificates(&files.certificate)?;
    let key = PrivateKeyDer::from_pem_slice(Source::read(&files.key)?.text().as_bytes()).map_err(
        |_| Error::new(&files.key, None, "holds no unencrypted private key in PEM form"),
    )?;
    let unfit = |error| {
        Error::new(
            &files.key,
            None,
            format!("does not fit {}: {error}", files.certificate.display()),
        )
    };
    Ok(Arc::new(CertifiedKey::from_der(chain, key, &cryptography()).map_err(unfit)?))
}

#[allow(
    deprecated,
    reason = "ring lacks post-quantum groups, as does the connection to the provider"
)]
fn cryptography() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}
