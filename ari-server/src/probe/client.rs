//! HTTP/1.1 over rustls, held to the algorithms that the agent has. Each request gets a connection.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use ari_tls::Trust;
use ari_tls::http1::{Event, Parser};
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use zeroize::Zeroizing;

use super::display::{quotes, summary};
use crate::dial;
use crate::vault::Offer;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
const REPLY_TIMEOUT: Duration = Duration::from_secs(120);
const MAX_REPLY: usize = 4 << 20;

pub(super) struct Client {
    config: ClientConfig,
    name: ServerName<'static>,
    address: String,
    key: Zeroizing<Vec<u8>>,
    saw_key: bool,
}

pub(super) struct Reply {
    pub status: u16,
    /// Empty if it quoted the key, so that it is safe to print.
    pub body: Vec<u8>,
}

impl Client {
    pub fn new(trust: &Trust, offer: &Offer) -> Result<Self> {
        #[allow(
            deprecated,
            reason = "the probe offers what the agent does, which has no post-quantum group"
        )]
        let provider = CryptoProvider {
            cipher_suites: vec![ring::cipher_suite::TLS13_AES_128_GCM_SHA256],
            kx_groups: vec![ring::kx_group::SECP256R1],
            ..ring::default_provider()
        };
        let mut config = ClientConfig::builder_with_provider(provider.into())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_root_certificates(RootCertStore { roots: trust.roots().to_vec() })
            .with_no_client_auth();
        config.resumption = rustls::client::Resumption::disabled();
        let name =
            offer.provider.host.split(':').next().unwrap_or_default().to_owned().try_into()?;
        Ok(Self {
            config,
            name,
            address: offer.address.clone(),
            key: offer.secret().to_vec().into(),
            saw_key: false,
        })
    }

    /// Whether any header, or the body of any error, has quoted the key so far.
    pub fn saw_key(&self) -> bool {
        self.saw_key
    }

    pub async fn offers_http2(&self) -> Result<bool> {
        let stream = self.connect(&["h2", "http/1.1"]).await?;
        Ok(stream.get_ref().1.alpn_protocol() == Some(b"h2"))
    }

    /// Sends `request`, with a KeyUpdate after its first `rekey_at` bytes if that is given.
    pub async fn exchange(&mut self, request: &[u8], rekey_at: Option<usize>) -> Result<Reply> {
        let mut stream = self.connect(&["http/1.1"]).await?;
        let exchange = async {
            let (before, after) = request.split_at(rekey_at.unwrap_or(0));
            stream.write_all(before).await?;
            if rekey_at.is_some() {
                stream.get_mut().1.refresh_traffic_keys()?;
            }
            stream.write_all(after).await?;
            stream.flush().await?;
            self.read(&mut stream).await
        };
        timeout(REPLY_TIMEOUT, exchange).await.context("the provider did not answer in time")?
    }

    async fn connect(&self, protocols: &[&str]) -> Result<TlsStream<TcpStream>> {
        let mut config = self.config.clone();
        config.alpn_protocols = protocols.iter().map(|&protocol| protocol.into()).collect();
        let connect = async {
            let socket = dial::tcp(&self.address).await;
            let socket = socket.with_context(|| format!("cannot connect to {}", self.address))?;
            let stream =
                TlsConnector::from(Arc::new(config)).connect(self.name.clone(), socket).await;
            stream.context("the handshake failed; it needs TLS 1.3, AES-128-GCM, P-256 and a trusted certificate")
        };
        timeout(CONNECT_TIMEOUT, connect)
            .await
            .with_context(|| format!("{} did not answer in time", self.address))?
    }

    async fn read(&mut self, stream: &mut TlsStream<TcpStream>) -> Result<Reply> {
        let mut parser = Parser::new(0);
        let mut reply = Reply { status: 0, body: Vec::new() };
        let (mut buffer, mut closed) = (vec![0; 1 << 14], false);
        loop {
            match parser.poll()? {
                Some(Event::Head(head)) => {
                    self.saw_key |= quotes(&self.key, &head.raw);
                    reply.status = head.status;
                }
                Some(Event::Body { bytes, .. }) => reply.body.extend(bytes),
                Some(Event::End { .. }) => break,
                None if closed => {
                    bail!("the provider closed the connection before its reply ended")
                }
                None => match stream.read(&mut buffer).await? {
                    0 => {
                        parser.close();
                        closed = true;
                    }
                    count => parser.push(&buffer[..count]),
                },
            }
            ensure!(reply.body.len() <= MAX_REPLY, "the reply is longer than 4 MiB");
        }
        if quotes(&self.key, &reply.body) {
            self.saw_key = true;
            reply.body.clear();
        }
        Ok(reply)
    }
}

impl Reply {
    pub fn succeeded(&self) -> bool {
        (200..300).contains(&self.status)
    }

    pub fn summary(&self) -> String {
        summary(self.status, &self.body)
    }
}
