//! The garbler, verifying.

use std::cell::RefCell;

use ari_circuit::aes::sbox;
use ari_circuit::{Backend, Byte, Proof};
use subtle::ConstantTimeEq;

use super::{Claims, subfield};
use crate::block::Delta;
use crate::garble::garbler::State;
use crate::{Block, Error, Garbler, Result, field};

/// The verifying backend. A wire is a key of colour zero.
pub struct Verifier<'g> {
    delta: &'g Delta,
    progress: RefCell<Progress<'g>>,
}

struct Progress<'g> {
    state: &'g mut State,
    claims: Claims,
    /// What is left of the last byte of commitments, below a marker bit.
    unread: u16,
}

impl Garbler {
    /// Verifies a proof of what `circuit` asserts. Its wires stay valid in later proofs.
    pub fn verify<T>(
        &mut self,
        statement: &[u8],
        circuit: impl FnOnce(&Verifier) -> T,
    ) -> Result<T> {
        let (delta, state) = (&self.delta, self.state.get_mut());
        let progress = RefCell::new(Progress { state, claims: Claims::new(statement), unread: 1 });
        let verifier = Verifier { delta, progress };
        let result = circuit(&verifier);
        let Progress { state: State { mail, ot, .. }, mut claims, .. } =
            verifier.progress.into_inner();

        let mask: Vec<_> = (0..128).map(|_| ot.next(delta, mail)).collect();
        let [constant, linear] = claims.fold(ot.transcript());
        let constant = constant ^ field::pack(&mask) ^ mail.read_block();
        let linear = linear ^ mail.read_block();
        let holds = constant.bits().ct_eq(&linear.mul(delta.block()).bits());
        mail.require(holds.into(), Error::FalseProof)?;
        Ok(result)
    }
}

impl Verifier<'_> {
    /// Takes over a garbled wire that was revealed to the evaluator.
    pub fn adopt(label: Block) -> Block {
        label.with_colour(false)
    }

    #[inline]
    fn claim(&self, constant: Block, linear: Block) {
        let Progress { state, claims, .. } = &mut *self.progress.borrow_mut();
        claims.push(constant, linear, || state.ot.transcript());
    }
}

impl Backend for Verifier<'_> {
    type Bit = Block;

    #[inline]
    fn constant(&self, value: bool) -> Block {
        self.delta.times(value).with_colour(false)
    }

    #[inline]
    fn xor(&self, x: Block, y: Block) -> Block {
        x ^ y
    }

    fn and(&self, x: Block, y: Block) -> Block {
        let z = self.secret(false);
        self.claim(x.mul(y), z);
        z
    }

    fn sub_bytes(&self, bytes: &mut [Byte<Self>]) {
        for x in bytes {
            let y = std::array::from_fn(|_| self.secret(false));
            let both = [&*x, &y].map(subfield::embed);
            for [u, v] in [both, [both[1], both[0]]] {
                // u²·v = u
                self.claim(u[1].mul(v[0]), u[0]);
            }
            *x = sbox::affine(self, y);
        }
    }
}

impl Proof for Verifier<'_> {
    #[inline]
    fn secret(&self, _: bool) -> Block {
        let Progress { state: State { mail, ot, .. }, claims, unread } =
            &mut *self.progress.borrow_mut();
        if *unread == 1 {
            *unread = 1 << 8 | u16::from(mail.read::<1>()[0]);
        }
        let flip = *unread & 1 == 1;
        *unread >>= 1;
        claims.commitments.push(flip.into());
        ot.next(self.delta, mail) ^ self.constant(flip)
    }

    fn assert_zero(&self, x: Block) {
        self.claim(Block::ZERO, x);
    }

    fn exclude(&self, x: Block, y: Block) {
        self.claim(x.mul(y), Block::ZERO);
    }
}
