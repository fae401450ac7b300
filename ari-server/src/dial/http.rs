//! An HTTP and HTTPS client on the same connections.

use std::io;
use std::task::{Context, Poll};

use ari_tls::Trust;
use futures_util::future::BoxFuture;
use http_body_util::Full;
use hyper::Uri;
use hyper::body::Bytes;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioIo};
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tower_service::Service;

pub(crate) type HttpClient = Client<HttpsConnector<Connector>, Full<Bytes>>;

/// A client that follows no redirect, and trusts the roots that provider connections do.
pub(crate) fn http_client(trust: &Trust) -> anyhow::Result<HttpClient> {
    #[allow(deprecated, reason = "ring is the one provider that this build has")]
    let provider = rustls::crypto::ring::default_provider();
    let tls = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(RootCertStore { roots: trust.roots().to_vec() })
        .with_no_client_auth();
    let schemes = HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http();
    Ok(Client::builder(TokioExecutor::new())
        .build(schemes.enable_http1().wrap_connector(Connector)))
}

#[derive(Clone)]
pub(crate) struct Connector;

impl Service<Uri> for Connector {
    type Response = TokioIo<TcpStream>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, target: Uri) -> Self::Future {
        Box::pin(async { super::connect(target).await.map(TokioIo::new) })
    }
}
