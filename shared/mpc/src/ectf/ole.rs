//! Oblivious linear evaluation: Gilboa, "Two Party RSA Key Generation".
//!
//! The evaluator commits to the bits of `x`, the garbler has a factor `a`, and they get additive
//! shares of `a·x`. Each bit's MAC is one of two pads. The evaluator only receives, so all it can
//! choose is `x`.

use rand_core::SeedableRng;
use subtle::{Choice, ConditionallySelectable};

use super::{BITS, Fp, bits, random, read, write};
use crate::mac::{Delta, Half, Key, Mac};
use crate::primitives::hash::oracle;
use crate::{Block, Evaluator, Garbler, Rng};

/// The pad of one bit of a connection's `product`th product.
fn pad(product: usize, bit: usize, mac: Block) -> Fp {
    random(&mut Rng::from_seed(oracle("OLE pad", &[&[product as u8, bit as u8], &mac.to_bytes()])))
}

/// Commits to the evaluator's `x`.
pub(super) fn commit(e: &Evaluator, x: Fp) -> Vec<Mac<Delta>> {
    let state = &mut *e.state.borrow_mut();
    let commit = |&bit| state.macs.pool.next(&mut state.transcript).commit(bit);
    let (macs, flips): (_, Vec<_>) = bits(x).iter().map(commit).unzip();
    state.transcript.write_bits(flips);
    macs
}

/// Reads what [`commit`] wrote.
pub(super) fn read_commitment(g: &Garbler) -> Vec<Key<Delta>> {
    let state = &mut *g.state.borrow_mut();
    let flips = state.transcript.read_bits(BITS).into_iter();
    flips.map(|flip| state.keys.pool.next(&mut state.transcript) ^ g.delta.constant(flip)).collect()
}

/// The garbler's share of `factor` times `x`.
pub(super) fn send(g: &Garbler, product: usize, x: &[Key<Delta>], mut factor: Fp) -> Fp {
    let transcript = &mut g.state.borrow_mut().transcript;
    let mut share = Fp::ZERO;
    for (i, key) in x.iter().enumerate() {
        let [zero, one] =
            [false, true].map(|bit| pad(product, i, key.block() ^ g.delta.times(bit)));
        write(factor + zero - one, transcript);
        share -= zero;
        factor = factor.double();
    }
    share
}

/// The evaluator's share of the garbler's factor times `x`.
pub(super) fn receive(e: &Evaluator, product: usize, x: &[Mac<Delta>]) -> Fp {
    let transcript = &mut e.state.borrow_mut().transcript;
    let terms = x.iter().enumerate().map(|(i, mac)| {
        let set = Choice::from(u8::from(mac.value()));
        pad(product, i, mac.block()) + Fp::conditional_select(&Fp::ZERO, &read(transcript), set)
    });
    terms.sum()
}
