//! A server that changes its key by itself.

use std::future::pending;
use std::sync::Arc;

use ari_protocol::agent::Settlement;
use ari_protocol::{Code, Mode};
use ari_server::client;
use ari_stand_in::{Authority, KeyKind, Options, server_config};
use ari_tests::harness::{CREDIT, Setup, Stack, eventually};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

use crate::assert_error;

/// Answers one request, sends a KeyUpdate and a record under the new key, and stays connected.
async fn serve(acceptor: TlsAcceptor, socket: TcpStream) -> std::io::Result<()> {
    let (mut tls, mut request) = (acceptor.accept(socket).await?, Vec::new());
    while !request.ends_with(b"\r\n\r\n") {
        request.push(tls.read_u8().await?);
    }
    tls.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\n{}").await?;
    tls.get_mut().1.refresh_traffic_keys().expect("the handshake is over");
    tls.write_all(b"\r\n").await?;
    tls.flush().await?;
    assert_eq!(tls.read(&mut [0]).await?, 0, "another request came");
    Ok(())
}

#[tokio::test]
async fn after_a_key_update_the_next_call_moves_to_a_new_connection() {
    let authority = Arc::new(Authority::new(KeyKind::default()).unwrap());
    let acceptor =
        TlsAcceptor::from(Arc::new(server_config(&authority, &Options::default()).unwrap()));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let config = format!(
        "[providers.hub]\ncompatible_with = 'github'\nhost = 'hub.example'\nconnect_to = '{}'\n\
         prices.'hub.search_issues'.call = '1'",
        listener.local_addr().unwrap()
    );
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            tokio::spawn(serve(acceptor.clone(), socket));
        }
    });
    let files = vec![("ca.pem", authority.pem().into())];
    let stack = Stack::with(Mode::Joint, Setup { config, files, ..Setup::default() }).await;
    let mut agent = stack.agent().await;
    let call = agent.fill("hub.search_issues", &json!({ "q": "is:issue tls" })).unwrap();

    for _ in 0..2 {
        let connection = agent.connect(&call).await.unwrap();
        let settlement = Box::pin(client::call(connection, &call)).await.unwrap().settlement;
        assert!(matches!(settlement, Settlement::Settled(receipt) if receipt.charge == "1"));
        // The SDK takes another connection after just this kind of error.
        let error = connection.idle(pending::<()>()).await.err();
        assert_error(error.as_ref(), Code::ConnectionLost, "closed", false);
    }
    let owes_two_calls =
        async || (stack.account().await.available() == CREDIT - 2_000_000_000).then_some(());
    eventually("only the two calls are charged", owes_two_calls).await;
}
