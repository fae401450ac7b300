//! Base OT: Masny and Rindal, "Endemic Oblivious Transfer", over ristretto255.
//!
//! Actively secure in the random-oracle model. The receiver sends two points, and can know the
//! discrete logarithm of only one of `r₀ + H(r₁)` and `r₁ + H(r₀)`. One sender's message serves the
//! whole batch, so each hash names its instance (McQuoid, Rosulek and Roy, "Batching Base Oblivious
//! Transfers").

use curve25519_dalek::ristretto::CompressedRistretto;
use curve25519_dalek::{RistrettoPoint, Scalar};
use rand_core::Rng as _;
use sha2::{Digest, Sha512};
use subtle::{Choice, ConditionallySelectable};
use zeroize::Zeroizing;

use crate::mac::{GlobalKey, Offset};
use crate::primitives::hash::oracle;
use crate::primitives::prg::Seed;
use crate::transcript::Transcript;
use crate::{Error, Result, Rng};

const COUNT: usize = 128;

/// The side that owns the offset. It chooses by the complement: the siblings of the path that the
/// offset spells.
pub(super) struct Receiver {
    secrets: Zeroizing<Vec<Scalar>>,
    messages: Vec<[[u8; 32]; 2]>,
}

impl Receiver {
    pub fn start<O: Offset>(
        offset: &GlobalKey<O>,
        session: &[u8; 16],
        rng: &mut Rng,
        transcript: &mut Transcript,
    ) -> Self {
        let secrets = Zeroizing::new((0..COUNT).map(|_| scalar(rng)).collect::<Vec<_>>());
        let messages = secrets.iter().enumerate().map(|(i, secret)| {
            let choice = !offset.bit(i);
            let decoy = RistrettoPoint::from_uniform_bytes(&uniform(rng)).compress().0;
            let chosen = RistrettoPoint::mul_base(secret) - to_point(session, i, choice, &decoy);
            let mut pair = [chosen.compress().0, decoy];
            let [first, second] = &mut pair;
            for (x, y) in first.iter_mut().zip(second) {
                u8::conditional_swap(x, y, Choice::from(u8::from(choice)));
            }
            transcript.write(pair.as_flattened());
            pair
        });
        Self { messages: messages.collect(), secrets }
    }

    /// The chosen key of each OT.
    pub fn finish(self, transcript: &mut Transcript) -> Result<Zeroizing<Vec<Seed>>> {
        let public = transcript.read();
        let point = decode(public)?;
        let instances = self.secrets.iter().zip(&self.messages).enumerate();
        let keys = instances.map(|(i, (secret, pair))| key(i, &public, pair, point * secret));
        Ok(Zeroizing::new(keys.collect()))
    }
}

/// The other side: both keys of each OT.
pub(super) fn send(
    session: &[u8; 16],
    rng: &mut Rng,
    transcript: &mut Transcript,
) -> Result<Zeroizing<Vec<[Seed; 2]>>> {
    let secret = Zeroizing::new(scalar(rng));
    let public = RistrettoPoint::mul_base(&secret).compress().0;
    transcript.write(&public);
    let keys = (0..COUNT).map(|i| {
        let pair = [transcript.read(), transcript.read()];
        let key_for = |choice: bool| {
            let (own, other) = (pair[usize::from(choice)], &pair[usize::from(!choice)]);
            let point = decode(own)? + to_point(session, i, choice, other);
            Ok(key(i, &public, &pair, point * *secret))
        };
        Ok([key_for(false)?, key_for(true)?])
    });
    keys.collect::<Result<_>>().map(Zeroizing::new)
}

fn uniform(rng: &mut Rng) -> [u8; 64] {
    let mut bytes = [0; 64];
    rng.fill_bytes(&mut bytes);
    bytes
}

fn scalar(rng: &mut Rng) -> Scalar {
    Scalar::from_bytes_mod_order_wide(&uniform(rng))
}

fn decode(bytes: [u8; 32]) -> Result<RistrettoPoint> {
    CompressedRistretto(bytes).decompress().filter(|_| bytes != [0; 32]).ok_or(Error::Malformed)
}

fn to_point(session: &[u8; 16], i: usize, choice: bool, other: &[u8; 32]) -> RistrettoPoint {
    let input = [b"base OT point", &session[..], &[i as u8, choice.into()], other].concat();
    RistrettoPoint::from_uniform_bytes(&Sha512::digest(input).into())
}

fn key(i: usize, public: &[u8; 32], pair: &[[u8; 32]; 2], shared: RistrettoPoint) -> Seed {
    oracle("base OT key", &[&[i as u8], public, pair.as_flattened(), &shared.compress().0])
}
