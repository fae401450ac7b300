//! Outgoing connections: to providers, to token endpoints and to the chain.

mod http;
mod proxy;

use std::io;
use std::time::Duration;

use hyper::Uri;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use tokio::net::TcpStream;
use tower_service::Service;

pub(crate) use self::http::{HttpClient, http_client};
use self::proxy::Proxy;
pub(crate) use self::proxy::is_loopback;

/// A NAT forgets a quiet connection within minutes, and a model can think for longer.
const KEEPALIVE: Duration = Duration::from_secs(30);

/// Connects to a provider's host and port, through the environment's proxy if that applies.
///
/// Agents see the error, so it never names the proxy's address.
pub(crate) async fn tcp(address: &str) -> io::Result<TcpStream> {
    connect(format!("https://{address}").parse().map_err(io::Error::other)?).await
}

async fn connect(target: Uri) -> io::Result<TcpStream> {
    let mut direct = HttpConnector::new();
    direct.enforce_http(false);
    direct.set_nodelay(true);
    direct.set_keepalive(Some(KEEPALIVE));
    direct.set_keepalive_interval(Some(KEEPALIVE));
    direct.set_keepalive_retries(Some(4));

    let stream = match Proxy::select(&target, |name| std::env::var(name).ok())? {
        None => direct.call(target).await.map_err(|error| io::Error::other(cause(error)))?,
        Some(Proxy { variable, route }) => {
            let mut tunnel = Tunnel::new(route.uri().clone(), direct);
            if let Some(credentials) = route.basic_auth() {
                tunnel = tunnel.with_auth(credentials.clone());
            }
            tunnel.call(target).await.map_err(|error| {
                io::Error::other(format!("the proxy of {variable} failed: {}", cause(error)))
            })?
        }
    };
    Ok(stream.into_inner())
}

fn cause(error: impl Into<anyhow::Error>) -> String {
    error.into().root_cause().to_string()
}

#[cfg(test)]
mod tests {
    use socket2::SockRef;
    use tokio::net::TcpListener;

    use super::*;

    #[tokio::test]
    async fn a_quiet_connection_is_probed_every_30_seconds() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let stream = tcp(&listener.local_addr().unwrap().to_string()).await.unwrap();
        let socket = SockRef::from(&stream);
        assert!(socket.keepalive().unwrap() && stream.nodelay().unwrap());
        let spans = [socket.tcp_keepalive_time(), socket.tcp_keepalive_interval()];
        assert_eq!(spans.map(|span| span.unwrap().as_secs()), [30, 30]);
    }
}
