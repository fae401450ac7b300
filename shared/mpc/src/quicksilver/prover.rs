//! The side that knows the wires' values.

use std::cell::RefCell;

use ari_circuit::aes::sbox;
use ari_circuit::{Backend, Byte, Proof, SubBytes};

use super::{Claims, Disclose, subfield};
use crate::mac::{Half, Mac, Offset};
use crate::ot::Pool;
use crate::primitives::field;
use crate::transcript::Transcript;
use crate::{Block, Error, Result};

/// The proving backend.
pub struct Prover<'a, O>(pub(crate) RefCell<Progress<'a, O>>);

pub(crate) struct Progress<'a, O> {
    transcript: &'a mut Transcript,
    macs: &'a mut Pool<Mac<O>>,
    claims: Claims,
    /// The commitments and disclosures since the last challenge.
    bits: Vec<bool>,
    /// Whether every claim has held. The response to a false one would show the verifier which
    /// claims failed, and so leak the witness.
    pub truthful: bool,
}

impl<'a, O: Offset> Prover<'a, O> {
    pub(crate) fn run<T>(
        macs: &'a mut Pool<Mac<O>>,
        transcript: &'a mut Transcript,
        statement: &[u8],
        circuit: impl FnOnce(&Self) -> T,
    ) -> Result<T> {
        transcript.bind(statement);
        let claims = Claims::prover(macs, transcript);
        let progress = Progress { transcript, macs, claims, bits: Vec::new(), truthful: true };
        let prover = Self(RefCell::new(progress));
        let result = circuit(&prover);

        let Progress { transcript, claims, bits, truthful, .. } = prover.0.into_inner();
        transcript.require(truthful, Error::FalseClaim)?;
        transcript.write_bits(bits);
        let response = claims.respond(transcript.own_challenge::<O>());
        transcript.write(response.as_flattened());
        Ok(result)
    }

    /// Makes one claim, which `holds` or not.
    #[inline]
    fn claim(&self, holds: bool, push: impl FnOnce(&mut Claims)) {
        let Progress { transcript, claims, bits, truthful, .. } = &mut *self.0.borrow_mut();
        *truthful &= holds;
        push(claims);
        if claims.is_full() {
            transcript.write_bits(bits.drain(..));
            claims.fold(transcript.own_challenge::<O>());
        }
    }

    #[inline]
    pub(crate) fn claim_product(&self, x: Mac<O>, y: Mac<O>, z: Mac<O>) {
        self.claim(x.value() & y.value() == z.value(), |claims| claims.assert_product(x, y, z));
    }

    /// Commits to `inverse` as that of `x` in the AES field, and to whether `x` is zero; see
    /// [`subfield`].
    pub(crate) fn invert(&self, x: &Byte<Self>, inverse: u8, is_zero: bool) -> Byte<Self> {
        let y = std::array::from_fn(|i| self.secret(inverse >> i & 1 == 1));
        let z = self.secret(is_zero);
        let [a_mac, b_mac, product_mac] = subfield::terms([x, &y], z, Mac::constant(true));
        let [a, b, _] = subfield::values([x, &y], z);
        let holds = (sbox::multiply(value(x), inverse) == u8::from(!is_zero))
            & (is_zero == (value(x) | inverse == 0));
        let cross = field::dot(&[a, b], &[b_mac, a_mac]);
        self.claim(holds, |claims| claims.push([a_mac, b_mac], cross ^ product_mac));
        y
    }
}

fn value<O: Offset>(byte: &[Mac<O>; 8]) -> u8 {
    byte.iter().rev().fold(0, |value, bit| value << 1 | u8::from(bit.value()))
}

impl<O: Offset> Backend for Prover<'_, O> {
    type Bit = Mac<O>;

    #[inline]
    fn constant(&self, value: bool) -> Mac<O> {
        Mac::constant(value)
    }

    #[inline]
    fn xor(&self, x: Mac<O>, y: Mac<O>) -> Mac<O> {
        x ^ y
    }

    #[inline(never)]
    fn and(&self, x: Mac<O>, y: Mac<O>) -> Mac<O> {
        let z = self.secret(x.value() & y.value());
        self.claim_product(x, y, z);
        z
    }
}

impl<O: Offset> SubBytes for Prover<'_, O> {
    fn sub_bytes(&self, bytes: &mut [Byte<Self>]) {
        for x in bytes {
            let byte = value(x);
            *x = sbox::affine(self, self.invert(x, sbox::invert(byte), byte == 0));
        }
    }
}

impl<O: Offset> Proof for Prover<'_, O> {
    #[inline]
    fn secret(&self, value: bool) -> Mac<O> {
        let Progress { transcript, macs, bits, .. } = &mut *self.0.borrow_mut();
        let (mac, flip) = macs.next(transcript).commit(value);
        bits.push(flip);
        mac
    }

    #[inline(never)]
    fn assert_zero(&self, x: Mac<O>) {
        self.claim(!x.value(), |claims| claims.push([Block::ZERO; 2], x.block()));
    }

    #[inline(never)]
    fn exclude(&self, x: Mac<O>, y: Mac<O>) {
        self.claim_product(x, y, Mac::constant(false));
    }
}

impl<O: Offset> Disclose for Prover<'_, O> {
    fn disclose_bit(&self, x: Mac<O>) -> bool {
        self.0.borrow_mut().bits.push(x.value());
        self.assert_zero(x ^ Mac::constant(x.value()));
        x.value()
    }
}
