//! A listening socket: plain or TLS, HTTP/1.1, and the upgrade to WebSocket.

mod address;
mod lobby;
mod routes;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use axum::{Extension, Router};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;

pub(crate) use self::address::{client, network};
use self::lobby::Lobby;
pub(crate) use self::lobby::Seat;
pub(crate) use self::routes::router;
pub(crate) use self::tls::Certificate;
use crate::node::Node;
use crate::secret::Secret;

/// The most that a request's head may take.
const MAX_HEAD: usize = 32 << 10;

/// Serves `router` for as long as it is polled, over TLS if there is a `certificate`.
pub(crate) async fn serve(
    listener: TcpListener,
    node: Arc<Node>,
    router: Router,
    certificate: Option<Arc<Certificate>>,
) {
    let lobby = Lobby::new(node.config.limits.anonymous_connections);
    let acceptor = certificate.map(Certificate::acceptor);
    let patience = node.config.timeouts.hello;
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
        let limit = limit.filter(|_| !address::is_proxy(peer, &node.config.trusted_proxies));
        let seat = Arc::new(lobby.enter(peer, limit));
        let router = router.clone().layer(Extension(seat.clone()));
        let acceptor = acceptor.clone();
        let connection = async move {
            match acceptor {
                None => speak_http(stream, router, patience).await,
                Some(acceptor) => {
                    if let Ok(Ok(stream)) =
                        tokio::time::timeout(patience, acceptor.accept(stream)).await
                    {
                        speak_http(stream, router, patience).await;
                    }
                }
            }
        };
        tokio::spawn(async move { seat.while_seated(connection).await });
    }
}

/// Whether a request has this bearer token. The time taken shows nothing of the token, not even its length.
pub(crate) fn bears(headers: &HeaderMap, token: &Secret) -> bool {
    let shown = headers.get(AUTHORIZATION).and_then(|value| value.as_bytes().split_at_checked(7));
    shown.is_some_and(|(scheme, shown)| {
        let [shown, token] = [shown.trim_ascii(), token.expose().as_bytes()].map(Sha256::digest);
        scheme.eq_ignore_ascii_case(b"Bearer ") && shown[..].ct_eq(&token[..]).into()
    })
}

async fn speak_http(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    router: Router,
    patience: Duration,
) {
    let served = hyper::server::conn::http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_buf_size(MAX_HEAD)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router))
        .with_upgrades()
        .await;
    if let Err(error) = served {
        tracing::debug!(%error, "an HTTP connection failed");
    }
}
