//! A ServerHello's record, then the plaintext of the flight. Nobody here can sign, so none verifies.

#![cfg_attr(not(test), no_main)]

use std::sync::LazyLock;

use ari_fuzz::{join, pieces, vector};
use ari_tls::handshake::{Step, client_hello};
use ari_tls::{Result, TrafficSecret, Trust};

/// A root and its leaf for `localhost`, valid until 2126. Their keys were thrown away.
const ROOT: &str = include_str!("../certificates/root.pem");
const LEAF: &[u8] = include_bytes!("../certificates/leaf.der");
/// 2060-01-01.
const NOW: u64 = 2_840_140_800;
const SESSION: [u8; 32] = [2; 32];

static TRUST: LazyLock<Trust> = LazyLock::new(|| {
    let mut trust = Trust::mozilla();
    trust.add_pem(ROOT).unwrap();
    trust
});

/// The generator of P-256.
static POINT: LazyLock<[u8; 65]> = LazyLock::new(|| {
    let point = "046b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296\
                 4fe342e2fe1a7f9b8ee7eb4a7c0f9e162bce33576b315ececbb6406837bf51f5";
    hex::decode(point).unwrap().try_into().unwrap()
});

fn seeds() -> Vec<Vec<u8>> {
    let message = |kind: u8, body: &[&[u8]]| [vec![kind], vector(3, &body.concat())].concat();
    let extensions = [&b"\0\x2b\0\x02\x03\x04\0\x33\0\x45\0\x17\0\x41"[..], &*POINT].concat();
    let (session, extensions) = (vector(1, &SESSION), vector(2, &extensions));
    let hello = message(2, &[b"\x03\x03", &[3; 32], &session, b"\x13\x01\0", &extensions]);
    let flight = [
        message(8, &[&vector(2, b"\0\x10\0\x05\0\x03\x02h2")]),
        message(13, &[&[0], &vector(2, b"\0\x0d\0\x04\0\x02\x04\x03")]),
        message(11, &[&[0], &vector(3, &[vector(3, LEAF), vec![0, 0]].concat())]),
        message(15, &[b"\x04\x03", &vector(2, b"\x30\x06\x02\x01\x01\x02\x01\x01")]),
        vec![22],
    ];
    vec![join([[vec![22, 3, 3], vector(2, &hello)].concat(), flight.concat()])]
}

fn check(input: &[u8]) {
    _ = feed(pieces(input));
}

fn feed<'a>(mut records: impl Iterator<Item = &'a [u8]>) -> Result<()> {
    let (_, mut state) = client_hello("localhost", &[1; 32], &SESSION, &POINT, &["h2"])?;
    let hello = loop {
        let Some(record) = records.next() else { return Ok(()) };
        match state.feed(record)? {
            Step::More(next) => state = next,
            Step::Done(hello) => break hello,
        }
    };
    let secret = TrafficSecret([4; 32]);
    let (keys, mut state) = (secret.keys(), hello.into_flight(secret, &TRUST, NOW));
    for (number, inner) in (0..).zip(records) {
        match state.feed(&keys.seal(number, inner)?)? {
            Step::More(next) => state = next,
            Step::Done(_) => panic!("a forged flight was accepted"),
        }
    }
    Ok(())
}

ari_fuzz::target!();
