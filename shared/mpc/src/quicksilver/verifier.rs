//! The side that owns the offset.

use std::cell::RefCell;

use ari_circuit::aes::sbox;
use ari_circuit::{Backend, Byte, Proof, SubBytes};

use super::{Claims, Disclose, subfield};
use crate::mac::{GlobalKey, Half, Key, Offset};
use crate::ot::Pool;
use crate::transcript::Transcript;
use crate::{Block, Error, Result};

/// The verifying backend.
pub struct Verifier<'a, O> {
    offset: &'a GlobalKey<O>,
    progress: RefCell<Progress<'a, O>>,
}

struct Progress<'a, O> {
    transcript: &'a mut Transcript,
    keys: &'a mut Pool<Key<O>>,
    claims: Claims,
    /// What is left of the last byte that was read, below a marker bit.
    unread: u16,
}

impl<O> Progress<'_, O> {
    #[inline]
    fn read_bit(&mut self) -> bool {
        if self.unread == 1 {
            self.unread = 1 << 8 | u16::from(self.transcript.read::<1>()[0]);
        }
        let bit = self.unread & 1 == 1;
        self.unread >>= 1;
        bit
    }
}

impl<'a, O: Offset> Verifier<'a, O> {
    pub(crate) fn run<T>(
        offset: &'a GlobalKey<O>,
        keys: &'a mut Pool<Key<O>>,
        transcript: &'a mut Transcript,
        statement: &[u8],
        circuit: impl FnOnce(&Self) -> T,
    ) -> Result<T> {
        transcript.bind(statement);
        let claims = Claims::verifier(keys, transcript);
        let progress = RefCell::new(Progress { transcript, keys, claims, unread: 1 });
        let verifier = Self { offset, progress };
        let result = circuit(&verifier);

        let Progress { transcript, claims, .. } = verifier.progress.into_inner();
        let challenge = transcript.peer_challenge::<O>();
        let holds = claims.accepts(challenge, [transcript.read(), transcript.read()], offset);
        transcript.require(holds.into(), Error::FalseProof)?;
        Ok(result)
    }

    #[inline]
    fn claim(&self, push: impl FnOnce(&mut Claims)) {
        let Progress { transcript, claims, unread, .. } = &mut *self.progress.borrow_mut();
        push(claims);
        if claims.is_full() {
            // The prover starts a new byte after each challenge.
            *unread = 1;
            claims.fold(transcript.peer_challenge::<O>());
        }
    }
}

impl<O: Offset> Backend for Verifier<'_, O> {
    type Bit = Key<O>;

    #[inline]
    fn constant(&self, value: bool) -> Key<O> {
        self.offset.constant(value)
    }

    #[inline]
    fn xor(&self, x: Key<O>, y: Key<O>) -> Key<O> {
        x ^ y
    }

    #[inline(never)]
    fn and(&self, x: Key<O>, y: Key<O>) -> Key<O> {
        let z = self.secret(false);
        self.claim(|claims| claims.expect_product(x, y, z));
        z
    }
}

impl<O: Offset> SubBytes for Verifier<'_, O> {
    fn sub_bytes(&self, bytes: &mut [Byte<Self>]) {
        for x in bytes {
            let y = std::array::from_fn(|_| self.secret(false));
            let [a, b, product] = subfield::terms([x, &y], self.secret(false), self.constant(true));
            self.claim(|claims| claims.push([a, b], product));
            *x = sbox::affine(self, y);
        }
    }
}

impl<O: Offset> Proof for Verifier<'_, O> {
    #[inline]
    fn secret(&self, _: bool) -> Key<O> {
        let progress = &mut *self.progress.borrow_mut();
        let flip = progress.read_bit();
        progress.keys.next(progress.transcript) ^ self.constant(flip)
    }

    #[inline(never)]
    fn assert_zero(&self, x: Key<O>) {
        self.claim(|claims| claims.push([Block::ZERO; 2], x.block()));
    }

    #[inline(never)]
    fn exclude(&self, x: Key<O>, y: Key<O>) {
        self.claim(|claims| claims.expect_product(x, y, self.constant(false)));
    }
}

impl<O: Offset> Disclose for Verifier<'_, O> {
    fn disclose_bit(&self, x: Key<O>) -> bool {
        let value = self.progress.borrow_mut().read_bit();
        self.assert_zero(x ^ self.constant(value));
        value
    }
}
