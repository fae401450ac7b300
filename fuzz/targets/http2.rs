//! An HTTP/2 server's frames, with another stream opened for each piece.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::{join, pieces, samples};
use ari_tls::Result;
use ari_tls::http2::{Client, Event};

fn seeds() -> Vec<Vec<u8>> {
    samples::http2_replies(1).iter().map(|reply| join(reply.chunks(40))).collect()
}

fn check(input: &[u8]) {
    _ = parse(Client::new(), false, input);
    _ = parse(Client::new(), true, input);
    _ = parse(Client::resume(0, 1), false, input);
}

fn parse(mut client: Client, head_only: bool, input: &[u8]) -> Result<()> {
    let mut received = Vec::new();
    for piece in pieces(input) {
        if let Ok(stream) = client.open(head_only) {
            client.sent(stream, client.sendable(stream).min(100))?;
        }
        client.push(piece);
        received.extend(piece);
        while let Some((_, event)) = client.poll()? {
            if let Event::Body { offset, bytes, .. } = event {
                assert!(received[offset as usize..].starts_with(&bytes));
            }
        }
        while let Some(control) = client.take_owed() {
            control.encode();
        }
    }
    Ok(())
}

ari_fuzz::target!();
