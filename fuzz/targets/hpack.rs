//! Header blocks. The status that is billed must be the status that the agent reads.

#![cfg_attr(not(test), no_main)]

use ari_tls::http2::hpack::{decode, literal, status_prefix};

fn seeds() -> Vec<Vec<u8>> {
    let seed = |status: &[u8]| {
        let mut block = status.to_vec();
        literal(&mut block, "content-type", b"application/json");
        block
    };
    [&b"\x20\x88"[..], b"\x08\x03429", b"\x48\x82\x68\x01"].map(seed).into()
}

fn check(input: &[u8]) {
    let decoded = decode(input);
    let Some((status, len)) = status_prefix(input) else { return };
    assert_eq!(status_prefix(&input[..len]), Some((status, len)));
    if let Ok((decoded, _)) = decoded {
        assert_eq!(decoded, Some(status));
    }
}

ari_fuzz::target!();
