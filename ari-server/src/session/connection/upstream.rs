//! The TCP connection to a provider.

use std::cell::Cell;
use std::io;
use std::time::Duration;

use ari_protocol::{Code, Error, Result, Upstream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};

use crate::config::Timeouts;
use crate::vault::Offer;

const READ_SIZE: usize = 64 << 10;

/// What has been seen of a provider, readable while the protocol owns the socket.
pub(super) struct Activity {
    /// When a byte last passed either way, and when one last came in.
    active: Cell<Instant>,
    heard: Cell<Instant>,
    closed: Cell<bool>,
}

impl Activity {
    pub fn new() -> Self {
        Self { active: Instant::now().into(), heard: Instant::now().into(), closed: false.into() }
    }

    pub fn is_closed(&self) -> bool {
        self.closed.get()
    }

    pub fn unheard_for(&self) -> Duration {
        self.heard.get().elapsed()
    }

    /// Resolves once no byte has passed either way for `span`, counted from `start` at the earliest.
    pub async fn silence_since(&self, start: Instant, span: Duration) {
        while let until = self.active.get().max(start) + span
            && until > Instant::now()
        {
            sleep_until(until).await;
        }
    }
}

pub(super) struct Tcp<'a> {
    stream: TcpStream,
    buffer: Vec<u8>,
    max_wait: Duration,
    activity: &'a Activity,
}

impl<'a> Tcp<'a> {
    /// Connects to the address in the configuration, which agents are not told.
    pub async fn dial(offer: &Offer, timeouts: &Timeouts, activity: &'a Activity) -> Result<Self> {
        let dialled = timeout(timeouts.dial, crate::dial::tcp(&offer.address))
            .await
            .unwrap_or_else(|elapsed| Err(elapsed.into()));
        match dialled {
            Ok(stream) => Ok(Self {
                stream,
                buffer: Vec::with_capacity(READ_SIZE),
                max_wait: timeouts.stall,
                activity,
            }),
            Err(error) => {
                tracing::warn!(provider = offer.provider.name, address = offer.address, %error, "cannot connect");
                let message = format!("the ARI cannot connect to {}: {error}", offer.provider.host);
                Err(Error::new(Code::ProviderUnreachable, message))
            }
        }
    }
}

impl Upstream for Tcp<'_> {
    async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let written = timeout(self.max_wait, self.stream.write_all(bytes)).await;
        self.activity.active.set(Instant::now());
        written
            .map_err(|_| Error::new(Code::Timeout, "the provider stopped reading the request"))?
            .map_err(broken)
    }

    async fn read(&mut self) -> Result<Vec<u8>> {
        self.buffer.clear();
        let read = self.stream.read_buf(&mut self.buffer).await;
        self.activity.active.set(Instant::now());
        self.activity.heard.set(Instant::now());
        self.activity.closed.set(self.buffer.is_empty());
        read.map(|_| self.buffer.clone()).map_err(broken)
    }
}

fn broken(error: io::Error) -> Error {
    Error::new(Code::ConnectionLost, format!("the connection to the provider broke: {error}"))
}
