//! The evaluator, proving.

use std::cell::RefCell;

use ari_circuit::aes::sbox;
use ari_circuit::{Backend, Byte, Proof};

use super::{Claims, subfield};
use crate::garble::evaluator::State;
use crate::{Block, Evaluator, field};

/// The proving backend. A wire is a MAC whose colour is the wire's value.
pub struct Prover<'e>(RefCell<(&'e mut State, Claims, Vec<bool>)>);

impl Evaluator {
    /// Proves what `circuit` asserts. Its wires stay valid in later proofs.
    ///
    /// A false assertion is not noticed here: it makes a proof that the verifier rejects.
    pub fn prove<T>(&mut self, statement: &[u8], circuit: impl FnOnce(&Prover) -> T) -> T {
        let prover = Prover(RefCell::new((self.state.get_mut(), Claims::new(statement), vec![])));
        let result = circuit(&prover);
        let (State { mail, ot, .. }, mut claims, commitments) = prover.0.into_inner();
        mail.write_bits(commitments);

        let mask: Vec<_> = (0..128).map(|_| ot.next(mail)).collect();
        let mask_value = mask.iter().rev().fold(0, |sum, m| sum << 1 | u128::from(m.colour()));
        let [constant, linear] = claims.fold(ot.transcript());
        mail.write_block(constant ^ field::pack(&mask));
        mail.write_block(linear ^ Block::new(mask_value));
        result
    }
}

impl Prover<'_> {
    /// Takes over a garbled wire that was revealed to the evaluator, and decoded as `value`.
    pub fn adopt(label: Block, value: bool) -> Block {
        label.with_colour(value)
    }

    #[inline]
    fn claim(&self, constant: Block, linear: Block) {
        let (state, claims, _) = &mut *self.0.borrow_mut();
        claims.push(constant, linear, || state.ot.transcript());
    }

    #[inline]
    fn claim_product(&self, x: Block, y: Block, z: Block) {
        self.claim(x.mul(y), y.times(x.colour()) ^ x.times(y.colour()) ^ z);
    }
}

impl Backend for Prover<'_> {
    type Bit = Block;

    #[inline]
    fn constant(&self, value: bool) -> Block {
        Block::ONE.times(value)
    }

    #[inline]
    fn xor(&self, x: Block, y: Block) -> Block {
        x ^ y
    }

    fn and(&self, x: Block, y: Block) -> Block {
        let z = self.secret(x.colour() & y.colour());
        self.claim_product(x, y, z);
        z
    }

    fn sub_bytes(&self, bytes: &mut [Byte<Self>]) {
        for x in bytes {
            let value = x.iter().rev().fold(0, |byte, bit| byte << 1 | u8::from(bit.colour()));
            let inverse = sbox::invert(value);
            let y = std::array::from_fn(|i| self.secret(inverse >> i & 1 == 1));
            let both = [&*x, &y].map(|byte| (subfield::embed(byte), subfield::values(byte)));
            for [(u_mac, u), (v_mac, v)] in [both, [both[1], both[0]]] {
                // u²·v = u
                let cross = field::dot(&[u[1], v[0]], &[v_mac[0], u_mac[1]]);
                self.claim(u_mac[1].mul(v_mac[0]), cross ^ u_mac[0]);
            }
            *x = sbox::affine(self, y);
        }
    }
}

impl Proof for Prover<'_> {
    #[inline]
    fn secret(&self, value: bool) -> Block {
        let (State { mail, ot, .. }, claims, commitments) = &mut *self.0.borrow_mut();
        let mac = ot.next(mail);
        let flip = mac.colour() ^ value;
        claims.commitments.push(flip.into());
        commitments.push(flip);
        mac.with_colour(value)
    }

    fn assert_zero(&self, x: Block) {
        self.claim(Block::ZERO, x);
    }

    fn exclude(&self, x: Block, y: Block) {
        self.claim_product(x, y, Block::ZERO);
    }
}
