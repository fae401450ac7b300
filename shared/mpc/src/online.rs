//! The online proof: what ciphertext decrypts to, under a key that the evaluator holds with MACs.
//!
//! Every call runs this statement. It stands here so that it is compiled with this crate, which is
//! optimised for speed where its callers are optimised for size.

use ari_circuit::aes::{self, State};
use ari_circuit::relation::{self, Instance};
use ari_circuit::{Proof, from_bits};
use zeroize::Zeroizing;

use crate::cost::{self, Proving};
use crate::{Delta, Demand, Evaluator, Garbler, Key, Mac, Result};

/// The bytes of such a key.
pub fn key_bytes(key: &State<Mac<Delta>>) -> Zeroizing<[u8; 16]> {
    Zeroizing::new(key.each_ref().map(|bits| from_bits(&bits.map(|bit| bit.value()))[0]))
}

/// Requires `instance` to hold under the AES key on these wires.
pub fn enforce<B: Proof>(b: &B, key: &State<B::Bit>, instance: &Instance, reach: usize) {
    relation::enforce(b, &aes::expand_key(b, *key), instance, reach);
}

/// The OTs that must be in the pool before [`prove`].
#[inline(never)]
pub fn demand(instance: &Instance) -> Demand {
    cost::evaluator_bits(Proving::of(|b| enforce(b, &[[(); 8]; 16], instance, 0)))
}

/// Proves `instance` under `key`, or poisons the engine if it does not hold.
#[inline(never)]
pub fn prove(
    engine: &mut Evaluator,
    key: &State<Mac<Delta>>,
    instance: &Instance,
    reach: usize,
) -> Result<()> {
    engine.prove(&statement(instance), |p| enforce(p, key, instance, reach))
}

/// Verifies the message that [`prove`] made.
pub fn verify(engine: &mut Garbler, key: &State<Key<Delta>>, instance: &Instance) -> Result<()> {
    engine.verify(&statement(instance), |v| enforce(v, key, instance, 0))?;
    engine.settle()
}

/// What a late proof's commitment to its key is bound to.
const LATE_KEY: &[u8] = b"the key of a late proof";

/// The OTs that [`commit_key`] takes.
pub fn key_demand() -> Demand {
    cost::evaluator_bits(Proving::of(|b| key_wires(b, &[0; 16])))
}

/// Puts a key on wires, on an engine that did not derive it. Nothing ties it to a connection but
/// the [commitment block](relation::Block::commitment) of the instance that is proven under it.
pub fn commit_key(engine: &mut Evaluator, key: &[u8; 16]) -> Result<State<Mac<Delta>>> {
    engine.prove(LATE_KEY, |p| key_wires(p, key))
}

/// The other side of [`commit_key`].
pub fn accept_key(engine: &mut Garbler) -> Result<State<Key<Delta>>> {
    engine.verify(LATE_KEY, |v| key_wires(v, &[0; 16]))
}

fn key_wires<B: Proof>(b: &B, key: &[u8; 16]) -> State<B::Bit> {
    key.map(|byte| std::array::from_fn(|i| b.secret(byte >> i & 1 == 1)))
}

/// What a proof of `instance` is bound to.
pub fn statement(instance: &Instance) -> Vec<u8> {
    postcard::to_allocvec(instance).expect("every sequence here knows its length")
}
