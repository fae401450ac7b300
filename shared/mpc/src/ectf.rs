//! ECtF: from two P-256 points, one with each party, to shares of their sum's x-coordinate.
//!
//! Zhang, Maram, Malvai, Goldfeder and Juels, "DECO". The sum has `x = λ² − x₁ − x₂`, where
//! `λ = (y₂ − y₁)/(x₂ − x₁)`. The garbler draws `r` and `s`, and the evaluator learns `r(x₂ − x₁)`
//! and `s(y₂ − y₁)`. So it knows `q = (λs/r)²`, and one more product gives shares of `λ² = q(r/s)²`.
//!
//! All three products are made ahead of time on random masks, and the evaluator's input to the
//! circuit is a fourth mask. What remains once the points are known is three short messages. An
//! evaluator that lies in them only moves the result by an amount that it does not know.

use std::array;

use ari_circuit::{Backend, Byte, to_bits, word};
use p256::elliptic_curve::ff::{self, PrimeField};
use p256::elliptic_curve::hazmat::FieldArithmetic;
use p256::elliptic_curve::point::AffineCoordinates;
use p256::{AffinePoint, FieldBytes, NistP256};
use rand_core::SeedableRng;
use subtle::Choice;
use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::hash::digest;
use crate::ole::Field;
use crate::parcel::Mail;
use crate::{Block, Error, Evaluator, Garbler, Result, Rng};

type Fp = <NistP256 as FieldArithmetic>::FieldElement;

const BITS: usize = 256;

impl<F: PrimeField<Repr = FieldBytes>> Field for F {
    fn plus(self, other: Self) -> Self {
        self + other
    }

    fn minus(self, other: Self) -> Self {
        self - other
    }

    fn times(self, bit: bool) -> Self {
        Self::conditional_select(&Self::default(), &self, Choice::from(u8::from(bit)))
    }

    fn double(self) -> Self {
        self + self
    }

    fn from_pad(pad: Block) -> Self {
        Self::random(&mut Rng::from_seed(digest("P-256 pad", [pad])))
    }

    fn write(self, mail: &mut Mail) {
        mail.write(&self.to_repr());
    }

    fn read(mail: &mut Mail) -> Self {
        Self::from_repr(mail.read::<32>().into()).into_option().unwrap_or_else(|| {
            mail.fail(Error::Malformed);
            Self::default()
        })
    }
}

fn random(rng: &mut Rng) -> Fp {
    ff::Field::random(rng)
}

fn bits(element: Fp) -> Zeroizing<Vec<bool>> {
    let bytes = Zeroizing::new(to_bits(&element.to_repr()));
    Zeroizing::new(bytes.iter().rev().flatten().copied().collect())
}

fn coordinates(point: &AffinePoint) -> [Fp; 2] {
    [point.x(), point.y()].map(|c| Fp::from_repr(c).unwrap_or(Fp::default()))
}

/// `(numerator / denominator)²`, unless the denominator is zero.
fn squared_ratio(numerator: Fp, denominator: Fp) -> Result<Fp> {
    let ratio =
        numerator * ff::Field::invert(&denominator).into_option().ok_or(Error::Malformed)?;
    Ok(ratio * ratio)
}

/// Adds the two shares in a circuit, and gives the coordinate as big-endian bytes.
pub fn join<B: Backend>(b: &B, shares: &[Vec<B::Bit>; 2]) -> [Byte<B>; 32] {
    // The modulus is odd, so it is −1 with its lowest bit set.
    let modulus = bits(Fp::default() - Fp::from(1u64));
    let modulus: Vec<_> =
        modulus.iter().enumerate().map(|(i, &bit)| b.constant(bit || i == 0)).collect();
    let sum = word::into_bytes(&word::add_modulo(b, &shares[0], &shares[1], &modulus));
    array::from_fn(|i| sum[31 - i])
}

/// The garbler's half.
#[derive(ZeroizeOnDrop)]
pub struct GarblerHalf {
    /// `r`, `s` and `(r/s)²`.
    factors: [Fp; 3],
    /// Shares of each factor times the evaluator's mask.
    products: [Fp; 3],
    x: Fp,
    /// The wires of both shares, for [`join`]. The second's values come later.
    #[zeroize(skip)]
    pub shares: [Vec<Block>; 2],
}

impl GarblerHalf {
    /// Reads the evaluator's masks, and multiplies them.
    pub fn prepare(g: &Garbler) -> Result<Self> {
        let [r, s] = array::from_fn(|_| random(&mut g.state.borrow_mut().rng));
        let factors = [r, s, squared_ratio(r, s)?];
        let products = factors.map(|factor| g.scale(&g.peer_input(BITS), factor));
        let shares = [g.peer_input(BITS), g.blank(BITS)];
        Ok(Self { factors, products, x: Fp::default(), shares })
    }

    /// Reads the evaluator's masked point, and answers with the blinded differences.
    pub fn subtract(&mut self, g: &Garbler, point: &AffinePoint) {
        let mail = &mut g.state.borrow_mut().mail;
        let own = coordinates(point);
        for ((coordinate, factor), product) in own.iter().zip(self.factors).zip(self.products) {
            (factor * (*coordinate - Fp::read(mail)) - product).write(mail);
        }
        self.x = own[0];
    }

    /// Reads the masked `q`, and assigns the garbler's share to its wires.
    pub fn finish(mut self, g: &Garbler) {
        let [masked_q, masked_share] = array::from_fn(|_| Fp::read(&mut g.state.borrow_mut().mail));
        let share = self.factors[2] * masked_q + self.products[2] - self.x + masked_share;
        g.assign(std::mem::take(&mut self.shares[1]), &bits(share));
    }
}

/// The evaluator's half.
#[derive(ZeroizeOnDrop)]
pub struct EvaluatorHalf {
    masks: [Fp; 4],
    #[zeroize(skip)]
    wires: [Vec<Block>; 4],
    products: [Fp; 3],
    x: Fp,
}

impl EvaluatorHalf {
    /// Inputs the masks.
    pub fn start(e: &Evaluator) -> Self {
        let masks = array::from_fn(|_| random(&mut e.state.borrow_mut().rng));
        let wires = masks.map(|mask| e.input(&bits(mask)));
        Self { masks, wires, products: Default::default(), x: Fp::default() }
    }

    /// Reads the garbler's part of the three products.
    pub fn prepare(&mut self, e: &Evaluator) {
        self.products = array::from_fn(|i| e.scale(&self.wires[i]));
    }

    /// Sends the masked point.
    pub fn offer(&mut self, e: &Evaluator, point: &AffinePoint) {
        let own = coordinates(point);
        for (coordinate, mask) in own.into_iter().zip(self.masks) {
            (coordinate - mask).write(&mut e.state.borrow_mut().mail);
        }
        self.x = own[0];
    }

    /// Reads the blinded differences, and sends `q` and the evaluator's share, both masked.
    pub fn divide(&self, e: &Evaluator) -> Result<()> {
        let mail = &mut e.state.borrow_mut().mail;
        let [run, rise] = array::from_fn(|i| Fp::read(mail) - self.products[i]);
        (squared_ratio(rise, run)? - self.masks[2]).write(mail);
        (self.products[2] - self.x - self.masks[3]).write(mail);
        Ok(())
    }

    /// The wires of both shares, for [`join`].
    pub fn finish(self, e: &Evaluator) -> [Vec<Block>; 2] {
        [self.wires[3].clone(), e.peer_input(BITS)]
    }
}
