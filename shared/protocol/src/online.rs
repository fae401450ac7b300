//! The two statements that an agent proves on a live connection, with QuickSilver.
//!
//! Both start from the labels of a secret that the circuit released, so neither needs a commitment.

use std::array;

use ari_circuit::aes::{self, State};
use ari_circuit::relation::{self, Instance};
use ari_circuit::sha256::Digest;
use ari_circuit::{Proof, word};
use ari_mpc::{Block, Evaluator, Garbler, Prover, Verifier};
use serde::{Deserialize, Serialize};

use crate::handshake::schedule::{Hmac, TrafficKey};
use crate::party::Labels;
use crate::{Result, wire};

/// The agent's wires for proofs about released bytes.
pub(crate) fn macs<const N: usize>(labels: &[Labels; N], bytes: &[u8; N]) -> [Labels; N] {
    array::from_fn(|i| array::from_fn(|j| Prover::adopt(labels[i][j], bytes[i] >> j & 1 == 1)))
}

/// The ARI's wires for proofs about released bytes.
pub(crate) fn keys<const N: usize>(labels: &[Labels; N]) -> [Labels; N] {
    labels.map(|byte| byte.map(Verifier::adopt))
}

/// Proves what ciphertext decrypts to under `key`.
pub(crate) fn prove(engine: &mut Evaluator, key: State<Block>, instance: &Instance, reach: usize) {
    engine.prove(&wire::encode(instance), |p| {
        relation::enforce(p, &aes::expand_key(p, key), instance, reach);
    });
}

/// Verifies the parcel that [`prove`] made.
pub(crate) fn verify(engine: &mut Garbler, key: State<Block>, instance: &Instance) -> Result<()> {
    engine.verify(&wire::encode(instance), |v| {
        relation::enforce(v, &aes::expand_key(v, key), instance, 0);
    })?;
    Ok(engine.settle()?)
}

/// What the agent tells the ARI of the traffic secret that was handed over, and proves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Disclosure {
    /// The secret's inner HMAC state, which spares two compressions as in the key schedule.
    pub inner: [u8; 32],
    /// The new IV.
    pub iv: [u8; 12],
}

impl Disclosure {
    /// Proves the disclosure, and gives the wires of the AES key that follows from `secret`.
    pub(crate) fn prove(&self, engine: &mut Evaluator, secret: &Digest<Block>) -> State<Block> {
        engine.prove(&wire::encode(self), |p| self.derive_key(p, secret))
    }

    /// Verifies the parcel that [`prove`](Self::prove) made, and gives the same key's wires.
    pub(crate) fn verify(
        &self,
        engine: &mut Garbler,
        secret: &Digest<Block>,
    ) -> Result<State<Block>> {
        let key = engine.verify(&wire::encode(self), |v| self.derive_key(v, secret))?;
        engine.settle()?;
        Ok(key)
    }

    fn derive_key<B: Proof>(&self, b: &B, secret: &Digest<B::Bit>) -> State<B::Bit> {
        let hmac = Hmac::new(b, secret);
        let input = word::bytes(b, &TrafficKey::<B::Bit>::input(&self.inner));
        let TrafficKey { key, iv } = TrafficKey::new(b, &hmac, &input);
        let disclosed = self.inner.iter().chain(&self.iv);
        for (byte, &expected) in hmac.inner.into_iter().chain(iv).zip(disclosed) {
            b.expect(byte, Some(expected));
        }
        key
    }
}

#[cfg(test)]
mod tests {
    use ari_circuit::{Plain, from_bits, to_bits};
    use ari_tls::TrafficSecret;

    use super::*;
    use crate::party::first;

    #[test]
    fn case_10_a_false_inner_state_or_iv_cannot_be_proven() {
        let secret = TrafficSecret([7; 32]);
        let bits = first(&to_bits(&secret.0));
        let derive = |disclosure: &Disclosure| {
            let b = Plain::default();
            let key = disclosure.derive_key(&b, &bits);
            b.satisfied().then(|| from_bits(key.as_flattened()))
        };
        let inner = first(&from_bits(Hmac::new(&Plain::default(), &bits).inner.as_flattened()));
        assert_eq!(derive(&Disclosure { inner, iv: secret.iv() }), Some(secret.key().to_vec()));
        assert_eq!(derive(&Disclosure { inner, iv: [0; 12] }), None);

        // Another inner state, with the very IV that follows from it.
        let (b, inner) = (Plain::default(), [0; 32]);
        let input = to_bits(&TrafficKey::<bool>::input(&inner));
        let iv = TrafficKey::new(&b, &Hmac::new(&b, &bits), &input).iv;
        assert_eq!(derive(&Disclosure { inner, iv: first(&from_bits(iv.as_flattened())) }), None);
    }
}
