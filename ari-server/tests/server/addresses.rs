//! Limits for each address. Loopback plays the proxy, and names its clients.

use std::time::Duration;

use ari_protocol::agent::Session;
use ari_protocol::{Code, Result};
use ari_server::client::{self, AgentSocket};
use ari_server::http::websocket::Socket;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

use crate::postgres::Postgres;
use crate::site::{Process, assert_has, until};
use crate::stack::{Stack, pay, refused};

const BEHIND_A_PROXY: &str = "trusted_proxies = ['127.0.0.0/8']";

pub async fn dial(url: &str, forwarded_for: &str) -> AgentSocket {
    let mut request = format!("{url}/v1/ws").into_client_request().unwrap();
    request.headers_mut().insert("x-forwarded-for", forwarded_for.parse().unwrap());
    let (stream, _) =
        tokio_tungstenite::connect_async_with_config(request, None, true).await.unwrap();
    Socket::new(stream, Duration::from_secs(120))
}

async fn open(node: &Process, from: &str, key: &str) -> Result<Session<AgentSocket>> {
    Session::open(dial(&node.url, from).await, key).await
}

#[tokio::test(flavor = "multi_thread")]
async fn an_address_has_its_share_of_connections_whatever_keys_it_shows() {
    let stack =
        Stack::new(None, &format!("{BEHIND_A_PROXY}\nlimits.connections_per_address = 2")).await;
    let (node, other_key) = (stack.site.serve().await, stack.site.key("other", "1"));
    for [first, second, third] in [
        ["192.0.2.1", "192.0.2.1:4711", "192.0.2.99, 192.0.2.1"],
        ["2001:db8::1", "2001:db8::2", "2001:db8::ffff:3"],
    ] {
        let kept = open(&node, first, &stack.key).await.unwrap();
        let _also = open(&node, second, &other_key).await.unwrap();
        let refusal = refused(open(&node, third, &stack.key).await, Code::RateLimited);
        assert_has(&refusal, "2 connections from one address");
        open(&node, "2001:db8:0:1::1", &stack.key).await.unwrap();
        drop(kept);
        until("its place to be free", async || open(&node, third, &stack.key).await.ok()).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_cannot_name_its_own_address() {
    let settings = "limits = { connections_per_address = 1, anonymous_connections_per_address = 2 }
                    timeouts.hello = 100000";
    let stack = Stack::new(None, settings).await;
    let node = stack.site.serve().await;
    let _first = open(&node, "192.0.2.1", &stack.key).await.unwrap();
    refused(open(&node, "192.0.2.2", &stack.key).await, Code::RateLimited);

    let mut silent = Vec::new();
    for _ in 0..3 {
        silent.push(TcpStream::connect(node.address()).await.unwrap());
    }
    assert_eq!(silent[0].read_to_end(&mut Vec::new()).await.unwrap_or(0), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn by_default_only_public_addresses_are_limited_once_a_node_is_half_full() {
    let stack = Stack::new(None, &format!("{BEHIND_A_PROXY}\nlimits.connections = 420")).await;
    let (node, mut sessions) = (stack.site.serve().await, Vec::new());
    for (from, admitted) in [("192.0.2.1", 140), ("192.0.2.2", 128), ("100.64.0.1", 140)] {
        let (key, before) = (stack.site.key(from, "1"), sessions.len());
        for _ in 0..140 {
            sessions.extend(open(&node, from, &key).await);
        }
        assert_eq!(sessions.len() - before, admitted, "{from}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn strangers_displace_only_their_own_connections() {
    for limit in ["anonymous_connections", "anonymous_connections_per_address"] {
        let settings = format!("{BEHIND_A_PROXY}\nlimits.{limit} = 6\ntimeouts.hello = 100000");
        let stack = Stack::new(None, &settings).await;
        let node = stack.site.serve().await;
        let slow_agent = dial(&node.url, "192.0.2.1").await;
        let mut strangers = Vec::new();
        for i in 0..30 {
            strangers.push(dial(&node.url, ["198.51.100.1", "198.51.100.2"][i % 2]).await);
        }
        refused(Session::open(strangers.remove(0), &stack.key).await, Code::ConnectionLost);
        Session::open(slow_agent, &stack.key).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_address_has_few_unpaid_handshakes_across_keys_and_nodes() {
    let postgres = Postgres::start();
    let settings = format!("{BEHIND_A_PROXY}\nlimits.unpaid_handshakes_per_address = 2");
    let stack = Stack::new(Some(&postgres), &settings).await;
    let nodes = [stack.site.serve().await, stack.site.serve().await];
    let call = stack.chat("hello", false);
    let connect = async |node: usize, from: &str| {
        let session = open(&nodes[node], from, &stack.site.key("wallet", "1")).await?;
        Box::pin(client::connect(session, &call, &stack.trust)).await.map(Box::new)
    };
    let mut first = connect(0, "192.0.2.1").await.unwrap();
    connect(1, "192.0.2.1").await.unwrap();
    assert_has(&refused(connect(0, "192.0.2.1").await, Code::RateLimited), "from one address");
    connect(0, "192.0.2.2").await.unwrap();
    pay(&mut first, &call).await;
    connect(1, "192.0.2.1").await.unwrap();
}
