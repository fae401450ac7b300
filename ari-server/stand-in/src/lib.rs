//! A local stand-in for the providers, for the demo and the tests.
//!
//! It is an ordinary rustls and hyper server on loopback, with a certificate for whatever name it
//! is asked for. It checks the API key and each request against its schema, and answers in the layout
//! that the real service uses. There is no model behind it, and its replies say so.
//!
//! A prompt steers the reply in two ways. "Count to N" makes it N words longer. Naming a tool that
//! is on offer, or saying "tool", gets a call of that tool.

mod api;
mod certificates;
mod options;
mod reply;
mod server;
mod tls;

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::Serialize;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::sync::broadcast;
use tokio_util::sync::{CancellationToken, DropGuard};

pub use certificates::{Authority, CertificateOptions, Credentials, KeyKind};
pub use options::{ClientAuth, Duplicates, Lacks, Options};
pub use reply::{Ending, Framing, Piece, Script};
pub use tls::server_config;

/// The key that the stand-in accepts unless its options name others. It is as long as OpenAI's
/// shortest keys.
pub const API_KEY: &str = "sk-stand-in-000000000000000000000000000000000000000";

/// The largest request body that the stand-in reads.
pub const MAX_BODY: usize = 20 << 20;

/// A running stand-in. Dropping it closes its ports and connections.
pub struct StandIn {
    addr: SocketAddr,
    plain_addr: SocketAddr,
    authority: Arc<Authority>,
    state: Arc<State>,
    _stop: DropGuard,
}

/// A request as the stand-in saw it, and what came of it.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Seen {
    /// The number of its connection, from 1.
    pub connection: usize,
    /// Whether it came over HTTP/2.
    pub http2: bool,
    /// Whether its connection presented a client certificate.
    pub client_certificate: bool,
    /// The method.
    pub method: String,
    /// The `Host` header or `:authority`.
    pub host: String,
    /// The path and query.
    pub path: String,
    /// The headers, with names in lower case.
    pub headers: Vec<(String, String)>,
    /// The body as text.
    pub body: String,
    /// The body as the stand-in understood it, duplicates resolved; null if it is not JSON.
    pub json: Value,
    /// The status of the reply.
    pub status: u16,
    /// The tokens that a model's reply reported, unless a script replaced it.
    pub usage: Option<Usage>,
}

impl Seen {
    /// The first value of the header `name`, which is given in lower case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(found, _)| found == name).map(|(_, value)| value.as_str())
    }
}

/// Counts of tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Usage {
    /// About one for every four bytes of the prompt.
    pub input: u64,
    /// One for every word of the reply.
    pub output: u64,
}

/// What a test can do to every open connection.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Command {
    CloseIdle,
    GoAway,
    Cut,
}

struct State {
    options: Options,
    seen: Mutex<VecDeque<Seen>>,
    scripts: Mutex<VecDeque<Script>>,
    connections: AtomicUsize,
    commands: broadcast::Sender<Command>,
    stop: CancellationToken,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl StandIn {
    /// Starts on two free loopback ports, with a fresh certificate authority.
    pub async fn start(options: Options) -> anyhow::Result<Self> {
        let authority = Arc::new(Authority::new(options.certificate.key)?);
        let acceptor = Arc::new(server_config(&authority, &options)?).into();
        let secure = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let plain = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let (addr, plain_addr) = (secure.local_addr()?, plain.local_addr()?);
        let state = Arc::new(State {
            options,
            seen: Mutex::default(),
            scripts: Mutex::default(),
            connections: AtomicUsize::new(0),
            commands: broadcast::Sender::new(16),
            stop: CancellationToken::new(),
        });
        tokio::spawn(server::listen(secure, Some(acceptor), state.clone()));
        tokio::spawn(server::listen(plain, None, state.clone()));
        let _stop = state.stop.clone().drop_guard();
        Ok(Self { addr, plain_addr, authority, state, _stop })
    }

    /// Where it speaks TLS.
    pub fn addr(&self) -> SocketAddr {
        self.addr
    }

    /// Where it speaks plain HTTP/1.1, for a proxy to stand in front.
    pub fn plain_addr(&self) -> SocketAddr {
        self.plain_addr
    }

    /// The root that a client must trust.
    pub fn ca_pem(&self) -> &str {
        self.authority.pem()
    }

    /// The authority behind its certificate, which also issues the client certificates it accepts.
    pub fn authority(&self) -> &Authority {
        &self.authority
    }

    /// Queues a script. Each request but `HEAD` uses up one, unless its key is refused.
    pub fn script(&self, script: Script) {
        lock(&self.state.scripts).push_back(script);
    }

    /// The latest requests, oldest first.
    pub fn requests(&self) -> Vec<Seen> {
        lock(&self.state.seen).iter().cloned().collect()
    }

    /// As [`StandIn::requests`], without the `HEAD` requests that prime HTTP/2 connections.
    pub fn calls(&self) -> Vec<Seen> {
        lock(&self.state.seen).iter().filter(|seen| seen.method != "HEAD").cloned().collect()
    }

    /// How many connections it has accepted.
    pub fn connections(&self) -> usize {
        self.state.connections.load(Ordering::Relaxed)
    }

    /// Forgets the requests seen and the scripts not yet used.
    pub fn reset(&self) {
        lock(&self.state.seen).clear();
        lock(&self.state.scripts).clear();
    }

    /// Sends `close_notify` on every connection that is not serving a request, and closes it.
    pub fn close_idle(&self) {
        self.command(Command::CloseIdle);
    }

    /// Lets every connection finish its request, then closes it. On HTTP/2 this sends GOAWAY.
    pub fn go_away(&self) {
        self.command(Command::GoAway);
    }

    /// Drops every connection without a word.
    pub fn cut(&self) {
        self.command(Command::Cut);
    }

    fn command(&self, command: Command) {
        // Sending fails only when no connection is open to obey.
        let _ = self.state.commands.send(command);
    }
}
