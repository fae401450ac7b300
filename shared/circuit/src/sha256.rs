//! The SHA-256 compression function (FIPS 180-4), in 22,696 AND gates or fewer.

use std::array;
use std::sync::LazyLock;

use crate::backend::Netlist;
use crate::{Backend, Byte, word};

/// A chaining value or digest, as big-endian bytes.
pub type Digest<Bit> = [[Bit; 8]; 32];

type Word<B> = [<B as Backend>::Bit; 32];

/// The chaining value that a hash starts from.
pub fn initial_state() -> [u8; 32] {
    let words: Vec<_> = root_fractions(2).take(8).flat_map(u32::to_be_bytes).collect();
    array::from_fn(|i| words[i])
}

/// Compresses a block of 64 bytes into `state`.
pub fn compress<B: Backend>(b: &B, state: &Digest<B::Bit>, block: &[Byte<B>]) -> Digest<B::Bit> {
    static COMPRESS: LazyLock<Netlist> = LazyLock::new(|| Netlist::record(768, rounds));
    assert_eq!(block.len(), 64, "SHA-256 blocks are 64 bytes");
    let inputs = [state.as_flattened(), block.as_flattened()].concat();
    let digest = word::into_bytes(&b.replay(&COMPRESS, &inputs));
    array::from_fn(|i| digest[i])
}

/// The first 32 fractional bits of the `n`th root of each prime, which define the constants.
fn root_fractions(n: u32) -> impl Iterator<Item = u32> {
    let primes = (2u128..).filter(|&p| (2..p).all(|d| p % d != 0));
    primes.map(move |p| {
        let fits = |root: u128| root.pow(n) <= p << (32 * n);
        (0..36).rev().fold(0, |root, i| if fits(root | 1 << i) { root | 1 << i } else { root })
            as u32
    })
}

/// Converts between a word's big-endian bytes and its bits; the map is its own inverse.
fn swap_bytes<Bit: Copy>(bits: &[Bit]) -> [Bit; 32] {
    array::from_fn(|i| bits[i ^ 24])
}

fn rounds<B: Backend>(b: &B, inputs: &[B::Bit]) -> Vec<B::Bit> {
    let mut w: Vec<Word<B>> = inputs.chunks(32).map(swap_bytes).collect();
    let initial: Vec<_> = w.drain(..8).collect();
    for t in 16..64 {
        let (s0, s1) = (sigma(b, w[t - 15], [7, 18], 3), sigma(b, w[t - 2], [17, 19], 10));
        w.push(sum(b, &[w[t - 16], s0, w[t - 7], s1]));
    }

    let mut v: [Word<B>; 8] = array::from_fn(|i| initial[i]);
    for (k, w) in root_fractions(3).zip(w) {
        let [a, b_, c, d, e, f, g, h] = v;
        let k = array::from_fn(|i| b.constant(k >> i & 1 == 1));
        let choice = array::from_fn(|i| b.xor(g[i], b.and(e[i], b.xor(f[i], g[i]))));
        let majority = array::from_fn(|i| word::majority(b, a[i], b_[i], c[i]));
        let t1 = sum(b, &[k, w, h, choice, big_sigma(b, e, [6, 11, 25])]);
        let new_a = sum(b, &[majority, big_sigma(b, a, [2, 13, 22]), t1]);
        v = [new_a, a, b_, c, sum(b, &[d, t1]), e, f, g];
    }
    v.into_iter().zip(initial).flat_map(|(x, y)| swap_bytes(&sum(b, &[x, y]))).collect()
}

fn sum<B: Backend>(b: &B, terms: &[Word<B>]) -> Word<B> {
    let total = terms[1..].iter().fold(terms[0].to_vec(), |x, y| word::add(b, &x, y));
    array::from_fn(|i| total[i])
}

fn big_sigma<B: Backend>(b: &B, x: Word<B>, rotations: [usize; 3]) -> Word<B> {
    array::from_fn(|i| word::parity(b, rotations.map(|r| x[(i + r) % 32])))
}

fn sigma<B: Backend>(b: &B, x: Word<B>, rotations: [usize; 2], shift: usize) -> Word<B> {
    array::from_fn(|i| {
        let rotated = rotations.map(|r| x[(i + r) % 32]);
        word::parity(b, rotated.into_iter().chain(x.get(i + shift).copied()))
    })
}
