//! A prover that does not mind a false statement, where the real one would send nothing.

use std::cell::Cell;

use ari_circuit::aes::State;
use ari_circuit::relation::Instance;
use ari_circuit::{Backend, Byte, Proof, SubBytes};
use ari_mpc::{Delta, Disclose, Mac, Prover, online};

use super::pipe::Pipe;
use crate::party::AgentEnd;

/// Makes the same commitments as an honest prover. Where an assertion is false it proves the
/// nearest true one, so its proof passes if the verifier does not make that assertion.
pub struct Liar<'a, 'p> {
    prover: &'a Prover<'p, Delta>,
    /// How many true disclosures come before a false one.
    countdown: Cell<isize>,
}

impl<'a, 'p> Liar<'a, 'p> {
    pub fn new(prover: &'a Prover<'p, Delta>, false_disclosure: Option<isize>) -> Self {
        Self { prover, countdown: Cell::new(false_disclosure.unwrap_or(-1)) }
    }

    /// The wire, plus the constant that gives it `value`.
    fn with_value(&self, x: Mac<Delta>, value: bool) -> Mac<Delta> {
        x ^ self.constant(x.value() ^ value)
    }
}

/// Proves `instance` as if the wires of `key` spelled `claimed`.
pub async fn prove(
    end: &mut AgentEnd<Pipe>,
    (key, claimed): (&State<Mac<Delta>>, [u8; 16]),
    instance: &Instance,
    reach: usize,
) {
    end.extend_ots(online::demand(instance)).await.unwrap();
    let proof = end.engine.prove(&online::statement(instance), |p| {
        let liar = Liar::new(p, None);
        let byte = |i: usize| {
            std::array::from_fn(|j| liar.with_value(key[i][j], claimed[i] >> j & 1 == 1))
        };
        online::enforce(&liar, &std::array::from_fn(byte), instance, reach);
    });
    proof.unwrap();
}

impl Backend for Liar<'_, '_> {
    type Bit = Mac<Delta>;

    fn constant(&self, value: bool) -> Mac<Delta> {
        self.prover.constant(value)
    }

    fn xor(&self, x: Mac<Delta>, y: Mac<Delta>) -> Mac<Delta> {
        x ^ y
    }

    fn and(&self, x: Mac<Delta>, y: Mac<Delta>) -> Mac<Delta> {
        self.prover.and(x, y)
    }
}

impl SubBytes for Liar<'_, '_> {
    fn sub_bytes(&self, bytes: &mut [Byte<Self>]) {
        self.prover.sub_bytes(bytes);
    }
}

impl Proof for Liar<'_, '_> {
    fn secret(&self, value: bool) -> Mac<Delta> {
        self.prover.secret(value)
    }

    fn assert_zero(&self, x: Mac<Delta>) {
        self.prover.assert_zero(self.with_value(x, false));
    }

    fn exclude(&self, x: Mac<Delta>, y: Mac<Delta>) {
        self.prover.exclude(self.with_value(x, x.value() & !y.value()), y);
    }
}

impl Disclose for Liar<'_, '_> {
    fn disclose_bit(&self, x: Mac<Delta>) -> bool {
        let lie = self.countdown.replace(self.countdown.get() - 1) == 0;
        self.prover.disclose_bit(x ^ self.constant(lie))
    }
}
