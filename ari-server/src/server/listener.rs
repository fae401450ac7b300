//! A listening socket: plain or TLS, HTTP/1.1, and the upgrade to WebSocket.

use std::sync::Arc;
use std::time::Duration;

use axum::{Extension, Router};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;

use crate::http;
use crate::http::{AnonymousConnections, Certificate};
use crate::node::Node;

/// The most that a request's head may take.
const MAX_HEAD: usize = 32 << 10;

/// Serves `router` for as long as it is polled, over TLS if there is a `certificate`.
pub(super) async fn serve(
    listener: TcpListener,
    node: Arc<Node>,
    router: Router,
    certificate: Option<Arc<Certificate>>,
) {
    let anonymous = AnonymousConnections::new(node.config.limits.anonymous_connections);
    let acceptor = certificate.map(Certificate::acceptor);
    let max_wait = node.config.timeouts.hello;
    loop {
        let (stream, peer) = match listener.accept().await {
            Ok((stream, peer)) => (stream, peer.ip().to_canonical()),
            Err(error) => {
                // Usually the process is out of file descriptors, which closing connections will cure.
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        // The protocol has many short round trips. A failure here means that the peer has already gone.
        let _ = stream.set_nodelay(true);
        // A proxy's connection counts for its client, once its request says who that is.
        let limit = node.limits_for(peer).anonymous_connections;
        let limit = limit.filter(|_| !http::is_proxy(peer, &node.config.trusted_proxies));
        let permit = Arc::new(anonymous.admit(peer, limit));
        let router = router.clone().layer(Extension(permit.clone()));
        let acceptor = acceptor.clone();
        let connection = async move {
            match acceptor {
                None => speak_http(stream, router, max_wait).await,
                Some(acceptor) => {
                    if let Ok(Ok(stream)) =
                        tokio::time::timeout(max_wait, acceptor.accept(stream)).await
                    {
                        speak_http(stream, router, max_wait).await;
                    }
                }
            }
        };
        tokio::spawn(async move { permit.until_displaced(connection).await });
    }
}

async fn speak_http(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    router: Router,
    max_wait: Duration,
) {
    let served = hyper::server::conn::http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(max_wait)
        .max_buf_size(MAX_HEAD)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router))
        .with_upgrades()
        .await;
    if let Err(error) = served {
        tracing::debug!(%error, "an HTTP connection failed");
    }
}
