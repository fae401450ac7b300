//! The crate against rustls and h2, and against damaged input.

mod forgery;
mod handshake;
mod hpack;
mod http1;
mod http2;
mod http2_peer;
mod pair;
mod record;

use fastrand::Rng;

/// A copy of `bytes` with a few random changes.
fn mutate(rng: &mut Rng, bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..=bytes.len());
        let end = (at + rng.usize(1..9)).min(bytes.len());
        match (rng.u8(..6), bytes.get_mut(at)) {
            (0, _) => bytes.truncate(at),
            (1, _) => drop(bytes.drain(at..end)),
            (2, _) => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
            (3, Some(byte)) => *byte = [0, 0x7f, 0x80, 0xff][rng.usize(..4)],
            (_, Some(byte)) => *byte ^= 1 << rng.u8(..8),
            (_, None) => bytes.push(rng.u8(..)),
        }
    }
    bytes
}

/// `bytes` in pieces of random sizes.
fn pieces<'a>(rng: &mut Rng, mut bytes: &'a [u8]) -> Vec<&'a [u8]> {
    let most = [1, 7, 100, 20_000][rng.usize(..4)];
    let next = || bytes.split_off(..rng.usize(1..=most).min(bytes.len())).filter(|p| !p.is_empty());
    std::iter::from_fn(next).collect()
}

/// Asserts that `result` is an error whose message holds `cause`.
#[track_caller]
fn assert_fails<T>(result: ari_tls::Result<T>, cause: &str) {
    let message = result.err().unwrap_or_else(|| panic!("no error about {cause:?}")).to_string();
    assert!(message.contains(cause), "{message:?} does not mention {cause:?}");
}
