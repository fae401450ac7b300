//! What the fuzz targets share. `fuzz/run` runs them under libFuzzer, and `cargo test` on a few
//! hundred seeded mutations.
//!
//! A target has a function that makes its seeds and one that checks an input. No input may panic,
//! hang or take unbounded memory, and some targets assert more.

pub mod engine;
pub mod mutation;
pub mod samples;

use std::collections::VecDeque;
use std::path::PathBuf;
use std::{env, fs};

use ari_protocol::{Channel, Code, Error, Result};
use futures_util::FutureExt;
use serde::Serialize;

/// Declares a target, from the functions `seeds` and `check` beside it. One whose check is
/// slow asks for fewer seeded mutants.
#[macro_export]
macro_rules! target {
    () => {
        $crate::target!(mutants = 400);
    };
    (mutants = $mutants:literal) => {
        #[cfg(not(test))]
        libfuzzer_sys::fuzz_target!(init: $crate::plant(seeds()), |input: &[u8]| check(input));

        #[test]
        fn seeded() {
            $crate::mutation::inputs(&seeds(), $mutants).for_each(|input| check(&input));
        }
    };
}

/// Writes the seeds into the directory that `FUZZ_SEEDS` names, before libFuzzer reads it.
pub fn plant(seeds: Vec<Vec<u8>>) {
    let Some(directory) = env::var_os("FUZZ_SEEDS").map(PathBuf::from) else { return };
    for (number, seed) in seeds.iter().enumerate() {
        fs::write(directory.join(format!("seed-{number}")), seed).unwrap();
    }
}

/// Cuts an input into pieces, each led by two bytes of length, so that the fuzzer moves the cuts.
pub fn pieces(mut input: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (&len, rest) = input.split_first_chunk()?;
        let piece;
        (piece, input) = rest.split_at(rest.len().min(u16::from_be_bytes(len).into()));
        Some(piece)
    })
}

/// The input that has these [`pieces`].
pub fn join(pieces: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    pieces.into_iter().flat_map(|piece| vector(2, piece.as_ref())).collect()
}

/// `body`, led by `width` bytes of length.
pub fn vector(width: usize, body: &[u8]) -> Vec<u8> {
    [&(body.len() as u64).to_be_bytes()[8 - width..], body].concat()
}

/// A value in postcard.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).unwrap()
}

/// A short message as the one frame that carries it.
pub fn frame(message: &impl Serialize) -> Vec<u8> {
    [encode(message), vec![1]].concat()
}

/// A peer that sends these frames, ignores what it is told, and leaves.
pub struct Peer(pub VecDeque<Vec<u8>>);

impl Channel for Peer {
    async fn send(&mut self, _: Vec<u8>) -> Result<()> {
        Ok(())
    }

    async fn recv(&mut self) -> Result<Vec<u8>> {
        self.0.pop_front().ok_or_else(|| Error::new(Code::ConnectionLost, "the peer has left"))
    }

    fn now(&self) -> u64 {
        0
    }
}

/// Runs a future that waits for nothing but a [`Peer`].
pub fn finish<T>(future: impl Future<Output = T>) -> T {
    future.now_or_never().expect("a peer never keeps anyone waiting")
}
