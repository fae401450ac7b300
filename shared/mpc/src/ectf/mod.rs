//! ECtF: from two P-256 points, one with each party, to shares of their sum's x-coordinate.
//!
//! Zhang, Maram, Malvai, Goldfeder and Juels, "DECO". The sum has `x = λ² − x₁ − x₂`, where
//! `λ = (y₂ − y₁)/(x₂ − x₁)`. The garbler draws `r` and `s`, and the evaluator learns `r(x₂ − x₁)`
//! and `s(y₂ − y₁)`. So it knows `q = (λs/r)²`, and one more product gives shares of `λ² = q(r/s)²`.
//!
//! All three products are made ahead of time on random masks, and the evaluator's input to the
//! circuit is a fourth mask. What remains once the points are known is three short messages.
//!
//! Nothing here is checked, and no error here depends on a point.
//!
//! - An evaluator that lies makes the result `q′(r/s)² + c`, less the garbler's x-coordinate, for a
//!   `q′` and `c` of its choice. It knows none of these results, nor the true one.
//! - A garbler that lies sees four values, each under a mask that hides nothing else. It can make
//!   the result a function of the evaluator's point, or wrong for only some points.
//!
//! The caller must find out whether the result is the provider's secret before it relies on it.
//! That answers one question of a cheating garbler's.

mod ole;

use std::array;

use ari_circuit::{Backend, Byte, to_bits, word};
use p256::elliptic_curve::ff::{Field, PrimeField};
use p256::elliptic_curve::hazmat::FieldArithmetic;
use p256::elliptic_curve::point::AffineCoordinates;
use p256::{AffinePoint, NistP256};
use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::mac::{Delta, Key, Mac};
use crate::transcript::Transcript;
use crate::{Blank, Error, Evaluator, EvaluatorWire, Garbler, GarblerWire, Rng};

type Fp = <NistP256 as FieldArithmetic>::FieldElement;

const BITS: usize = 256;

fn random(rng: &mut Rng) -> Fp {
    Field::random(rng)
}

fn write(element: Fp, transcript: &mut Transcript) {
    transcript.write(&element.to_repr());
}

fn read(transcript: &mut Transcript) -> Fp {
    Fp::from_repr(transcript.read::<32>().into()).into_option().unwrap_or_else(|| {
        transcript.fail(Error::Malformed);
        Fp::ZERO
    })
}

fn bits(element: Fp) -> Zeroizing<Vec<bool>> {
    let bytes = Zeroizing::new(to_bits(&element.to_repr()));
    Zeroizing::new(bytes.iter().rev().flatten().copied().collect())
}

fn coordinates(point: &AffinePoint) -> [Fp; 2] {
    [point.x(), point.y()].map(|c| Fp::from_repr(c).unwrap_or(Fp::ZERO))
}

/// `(numerator / denominator)²`, or zero if the denominator is. An error there would answer a
/// question of the garbler's about the evaluator's point.
fn squared_ratio(numerator: Fp, denominator: Fp) -> Fp {
    (numerator * Field::invert(&denominator).unwrap_or(Fp::ZERO)).square()
}

/// Adds the two shares in a circuit, and gives the coordinate as big-endian bytes.
pub fn join<B: Backend>(b: &B, shares: &[Vec<B::Bit>; 2]) -> Vec<Byte<B>> {
    // The modulus is odd, so it is −1 with its lowest bit set.
    let modulus = bits(-Fp::ONE);
    let modulus: Vec<_> =
        modulus.iter().enumerate().map(|(i, &bit)| b.constant(bit || i == 0)).collect();
    let mut sum = word::into_bytes(&word::add_modulo(b, &shares[0], &shares[1], &modulus));
    sum.reverse();
    sum
}

/// The garbler's half.
#[derive(ZeroizeOnDrop)]
pub struct GarblerHalf {
    /// `r`, `s` and `(r/s)²`.
    factors: [Fp; 3],
    /// The evaluator's first three masks.
    masks: [Vec<Key<Delta>>; 3],
    /// Shares of each factor times its mask.
    products: [Fp; 3],
    x: Fp,
    #[zeroize(skip)]
    theirs: Vec<GarblerWire>,
}

impl GarblerHalf {
    /// Reads the evaluator's masks.
    pub fn start(g: &Garbler) -> Self {
        let [r, s] = array::from_fn(|_| random(&mut g.state.borrow_mut().rng));
        let (masks, theirs) = (array::from_fn(|_| ole::read_commitment(g)), g.peer_input(BITS));
        let factors = [r, s, squared_ratio(r, s)];
        Self { factors, masks, products: Default::default(), x: Fp::ZERO, theirs }
    }

    /// Multiplies the masks. Gives the wires of both shares, for [`join`], and the garbler's own
    /// again, for [`finish`](AwaitQuotient::finish).
    pub fn prepare(&mut self, g: &Garbler) -> ([Vec<GarblerWire>; 2], Blank) {
        self.products = array::from_fn(|i| ole::send(g, i, &self.masks[i], self.factors[i]));
        let own = g.blank(BITS);
        ([std::mem::take(&mut self.theirs), own.wires().to_vec()], own)
    }

    /// Reads the evaluator's masked point, and answers with the blinded differences.
    pub fn subtract(mut self, g: &Garbler, point: &AffinePoint) -> AwaitQuotient {
        let transcript = &mut g.state.borrow_mut().transcript;
        let own = coordinates(point);
        for ((coordinate, factor), product) in own.iter().zip(self.factors).zip(self.products) {
            write(factor * (*coordinate - read(transcript)) - product, transcript);
        }
        self.x = own[0];
        AwaitQuotient(self)
    }
}

/// A garbler whose `r` and `s` are spent. Two differences under one factor would give its point away.
pub struct AwaitQuotient(GarblerHalf);

impl AwaitQuotient {
    /// Reads the masked `q`, and assigns the garbler's share to its wires.
    pub fn finish(self, g: &Garbler, own: Blank) {
        let [masked_q, masked_share] =
            array::from_fn(|_| read(&mut g.state.borrow_mut().transcript));
        let GarblerHalf { factors, products, x, .. } = &self.0;
        let share = factors[2] * masked_q + products[2] - x + masked_share;
        g.assign(own, &bits(share));
    }
}

/// The evaluator's half.
#[derive(ZeroizeOnDrop)]
pub struct EvaluatorHalf {
    masks: [Fp; 4],
    /// The first three masks.
    committed: [Vec<Mac<Delta>>; 3],
    products: [Fp; 3],
    x: Fp,
    /// The fourth.
    #[zeroize(skip)]
    own: Vec<EvaluatorWire>,
}

impl EvaluatorHalf {
    /// Inputs the masks.
    pub fn start(e: &Evaluator) -> Self {
        let masks: [_; 4] = array::from_fn(|_| random(&mut e.state.borrow_mut().rng));
        let (committed, own) =
            (array::from_fn(|i| ole::commit(e, masks[i])), e.input(&bits(masks[3])));
        Self { masks, committed, products: Default::default(), x: Fp::ZERO, own }
    }

    /// Reads the garbler's part of the three products.
    pub fn prepare(&mut self, e: &Evaluator) {
        self.products = array::from_fn(|i| ole::receive(e, i, &self.committed[i]));
    }

    /// Sends the masked point.
    pub fn offer(mut self, e: &Evaluator, point: &AffinePoint) -> AwaitDifferences {
        let own = coordinates(point);
        for (coordinate, mask) in own.into_iter().zip(self.masks) {
            write(coordinate - mask, &mut e.state.borrow_mut().transcript);
        }
        self.x = own[0];
        AwaitDifferences(self)
    }
}

/// An evaluator whose first two masks are spent.
pub struct AwaitDifferences(EvaluatorHalf);

impl AwaitDifferences {
    /// Reads the blinded differences, and sends `q` and the evaluator's share, both masked.
    pub fn divide(mut self, e: &Evaluator) -> AwaitShare {
        let EvaluatorHalf { masks, products, x, own, .. } = &mut self.0;
        let transcript = &mut e.state.borrow_mut().transcript;
        let [run, rise] = array::from_fn(|i| read(transcript) - products[i]);
        write(squared_ratio(rise, run) - masks[2], transcript);
        write(products[2] - *x - masks[3], transcript);
        AwaitShare(std::mem::take(own))
    }
}

/// An evaluator of whose secrets only the wires of its share are left.
pub struct AwaitShare(Vec<EvaluatorWire>);

impl AwaitShare {
    /// The wires of both shares, for [`join`].
    pub fn finish(self, e: &Evaluator) -> [Vec<EvaluatorWire>; 2] {
        [self.0, e.peer_input(BITS).0]
    }
}
