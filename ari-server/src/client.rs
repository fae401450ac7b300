//! A small native agent, for the demo, the check, the tests and the benchmarks. Applications use the npm package.

use std::time::Duration;

use ari_protocol::agent::{Connection, Session, Settlement, Target};
use ari_protocol::{Channel, Code, Error, MAX_FRAME, Result};
use ari_template::{Filled, Lane};
use ari_tls::Trust;
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};

use crate::http::websocket::{MAX_UNSENT, Socket};
use crate::{clock, random};

/// The agent's end of a WebSocket. It answers the server's pings only while it is read.
pub type AgentSocket = Socket<WebSocketStream<MaybeTlsStream<TcpStream>>>;

/// A whole reply, and how its bill stands.
#[derive(Debug)]
pub struct Reply {
    /// The HTTP status.
    pub status: u16,
    /// The body.
    pub body: Vec<u8>,
    /// The bill.
    pub settlement: Settlement,
}

/// Opens a WebSocket to the ARI at `url`, such as `ws://127.0.0.1:7400`.
pub async fn dial(url: &str) -> Result<AgentSocket> {
    let limits = WebSocketConfig::default()
        .max_message_size(Some(MAX_FRAME))
        .max_frame_size(Some(MAX_FRAME))
        .max_write_buffer_size(MAX_UNSENT);
    match tokio_tungstenite::connect_async_with_config(format!("{url}/v1/ws"), Some(limits), true)
        .await
    {
        Ok((stream, _)) => Ok(Socket::new(stream, Duration::from_secs(120))),
        Err(error) => {
            Err(Error::new(Code::ConnectionLost, format!("cannot connect to {url}: {error}")))
        }
    }
}

/// Opens a WebSocket, and shows `key`.
pub async fn open(url: &str, key: &str) -> Result<Session<AgentSocket>> {
    Session::open(dial(url).await?, key).await
}

/// Makes a connection that can carry `call`.
pub async fn connect<C: Channel>(
    session: Session<C>,
    call: &Filled,
    trust: &Trust,
) -> Result<Connection<C>> {
    let key_headers = Vec::from_iter(call.template.secret_header());
    handshake(session, (&call.provider, &call.host), call.lane, &key_headers, trust).await
}

/// Makes a connection to a provider, given by its name and host.
pub(crate) async fn handshake<C: Channel>(
    session: Session<C>,
    (provider, host): (&str, &str),
    lane: Lane,
    key_headers: &[(String, String)],
    trust: &Trust,
) -> Result<Connection<C>> {
    let now = clock::now().unsigned_abs() / 1000;
    let target = Target { provider, host, lane, key_headers, trust, identity: None, now };
    session.connect(target, random::bytes().into(), |_| ()).await
}

/// Makes a call, reads its reply and proves its usage online.
pub async fn call<C: Channel>(connection: &mut Connection<C>, call: &Filled) -> Result<Reply> {
    connection.begin(call, None).await?;
    connection.send(call).await?;
    let (status, mut body) = (connection.head().await?.status, Vec::new());
    while let Some(chunk) = connection.chunk().await? {
        body.extend(chunk);
    }
    Ok(Reply { status, body, settlement: connection.settle(|_| false).await? })
}
