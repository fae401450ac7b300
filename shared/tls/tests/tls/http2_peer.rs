//! The HTTP/2 client against the h2 crate's server.

use ari_tls::http2::{
    Client, Event, MAX_FRAME, Payload, flag, hpack, kind, preface, status_prefix,
};
use bytes::Bytes;
use h2::server::SendResponse;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

use crate::http2::frame;

/// Echoes the body and the key, with headers too long for one frame, and trailers.
async fn echo(request: http::Request<h2::RecvStream>, mut respond: SendResponse<Bytes>) {
    let (head, mut body) = request.into_parts();
    let mut received = Vec::new();
    while let Some(chunk) = body.data().await {
        let chunk = chunk.unwrap();
        body.flow_control().release_capacity(chunk.len()).unwrap();
        received.extend(chunk);
    }
    let response =
        http::Response::builder().status(201).header("key", &head.headers["authorization"]);
    let response = response.header("long", "~".repeat(12_000)).body(()).unwrap();
    let mut stream = respond.send_response(response, false).unwrap();
    stream.send_data(received.into(), false).unwrap();
    stream.send_trailers(head.headers).unwrap();
}

async fn serve(socket: DuplexStream) {
    let handshake = h2::server::Builder::new().initial_window_size(20_000).handshake(socket);
    let mut connection = handshake.await.unwrap();
    let mut pings = connection.ping_pong().unwrap();
    let mut pong = Some(tokio::spawn(async move { pings.ping(h2::Ping::opaque()).await.unwrap() }));
    while let Some(Ok((request, respond))) = connection.accept().await {
        let pong = pong.take();
        tokio::spawn(async move {
            if let Some(pong) = pong {
                pong.await.unwrap(); // The first reply waits for the answer to a PING.
            }
            echo(request, respond).await;
        });
    }
}

async fn receive(socket: &mut DuplexStream, client: &mut Client) -> Vec<Event> {
    let mut buffer = [0; 5000];
    let len = socket.read(&mut buffer).await.unwrap();
    assert!(len > 0, "the server hung up");
    client.push(&buffer[..len]);
    let events = std::iter::from_fn(|| client.poll().unwrap()).map(|(_, event)| event).collect();
    while let Some(control) = client.take_owed() {
        socket.write_all(&control.encode()).await.unwrap();
    }
    events
}

#[tokio::test]
async fn calls_reuse_an_indexed_key_under_flow_control() {
    let (mut socket, theirs) = tokio::io::duplex(1 << 20);
    tokio::spawn(serve(theirs));
    let (mut client, key) = (Client::new(), b"Bearer secret");
    socket.write_all(&preface()).await.unwrap();
    while !client.has_settings() {
        receive(&mut socket, &mut client).await;
    }

    for call in 0..5 {
        let stream = client.open(false).unwrap();
        let mut block = Vec::new();
        for (name, value) in
            [(":method", "POST"), (":scheme", "https"), (":path", "/"), (":authority", "a")]
        {
            hpack::literal(&mut block, name, value.as_bytes());
        }
        if call == 0 {
            hpack::indexing_prefix(&mut block, "authorization", key.len());
            block.extend(key);
        } else {
            hpack::indexed(&mut block, hpack::NEWEST_ENTRY);
        }
        socket.write_all(&frame(kind::HEADERS, flag::END_HEADERS, stream, &block)).await.unwrap();

        let body: Vec<u8> = (0..100_000u32).map(|i| (i % 251 + call) as u8).collect();
        let (mut rest, mut events) = (&body[..], Vec::new());
        while !matches!(events.last(), Some(Event::End { .. } | Event::Aborted { .. })) {
            let piece =
                rest.split_off(..client.sendable(stream).min(MAX_FRAME).min(rest.len())).unwrap();
            if piece.is_empty() {
                events.extend(receive(&mut socket, &mut client).await);
            } else {
                client.sent(stream, piece.len()).unwrap();
                let flags = if rest.is_empty() { flag::END_STREAM } else { 0 };
                socket.write_all(&frame(kind::DATA, flags, stream, piece)).await.unwrap();
            }
        }

        let [Event::Head(head), data @ .., Event::End { .. }] = &events[..] else {
            panic!("{events:?}")
        };
        let Payload::Headers(block) = &head.frame.payload else { panic!("{head:?}") };
        assert!(!head.frame.header.has(flag::END_HEADERS));
        assert_eq!((head.status, status_prefix(block).unwrap().0), (201, 201));
        assert_eq!(head.headers[0], ("key".into(), key.into()));
        let echoed = data.iter().flat_map(|event| match event {
            Event::Body { bytes, .. } => bytes,
            other => panic!("{other:?}"),
        });
        assert!(echoed.eq(&body));
    }
}
