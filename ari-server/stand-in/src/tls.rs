//! The rustls configuration that the options describe.

use std::fmt;
use std::sync::Arc;

use anyhow::Result;
use rustls::crypto::ring;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert, WebPkiClientVerifier};
use rustls::sign::CertifiedKey;
use rustls::{RootCertStore, ServerConfig};

use crate::{Authority, ClientAuth, Lacks, Options};

/// The stand-in's TLS settings, for tests that put another protocol behind them.
pub fn server_config(authority: &Arc<Authority>, options: &Options) -> Result<ServerConfig> {
    #[allow(deprecated, reason = "the agent offers no post-quantum group, so none is missed")]
    let mut provider = ring::default_provider();
    let mut versions = rustls::ALL_VERSIONS.to_vec();
    match options.lacks {
        None => {}
        Some(Lacks::Tls13) => versions = vec![&rustls::version::TLS12],
        Some(Lacks::Suite) => {
            provider.cipher_suites = vec![ring::cipher_suite::TLS13_AES_256_GCM_SHA384];
        }
        Some(Lacks::P256) => provider.kx_groups = vec![ring::kx_group::X25519],
    }
    let provider = Arc::new(provider);

    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(authority.pem().as_bytes())?)?;
    let clients = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
    let clients = match options.client_auth {
        ClientAuth::Off => WebPkiClientVerifier::no_client_auth(),
        ClientAuth::Optional => clients.allow_unauthenticated().build()?,
        ClientAuth::Required => clients.build()?,
    };

    let resolver = Resolver { authority: authority.clone(), options: options.clone() };
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&versions)?
        .with_client_cert_verifier(clients)
        .with_cert_resolver(Arc::new(resolver));
    config.max_fragment_size = options.max_record;
    config.alpn_protocols.extend(options.http2.then(|| b"h2".to_vec()));
    config.alpn_protocols.push(b"http/1.1".to_vec());
    Ok(config)
}

/// Issues a certificate for each handshake.
struct Resolver {
    authority: Arc<Authority>,
    options: Options,
}

impl Resolver {
    fn issue(&self, asked: Option<&str>) -> Result<CertifiedKey> {
        let asked = [asked.unwrap_or("127.0.0.1").to_owned()];
        let hosts = if self.options.hosts.is_empty() { &asked[..] } else { &self.options.hosts };
        let issued = self.authority.issue(hosts, self.options.certificate)?;
        let chain = CertificateDer::pem_slice_iter(issued.chain_pem.as_bytes());
        let key = PrivateKeyDer::from_pem_slice(issued.key_pem.as_bytes())?;
        Ok(CertifiedKey::new(
            chain.collect::<Result<_, _>>()?,
            ring::sign::any_supported_type(&key)?,
        ))
    }
}

impl ResolvesServerCert for Resolver {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.issue(hello.server_name()).ok().map(Arc::new)
    }
}

impl fmt::Debug for Resolver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Resolver")
    }
}
