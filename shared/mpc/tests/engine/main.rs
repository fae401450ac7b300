//! The two sides of the engine, joined in memory.

mod cheating;
mod honest;

use ari_circuit::aes::{self, RoundKeys, State};
use ari_circuit::{Backend, to_bits};
use ari_mpc::{Block, Evaluator, Garbler, GarblerSetup, Rng};
use rand::SeedableRng;

fn pair(seed: u64) -> (Garbler, Evaluator) {
    let (setup, parcel) = GarblerSetup::start(Rng::seed_from_u64(seed));
    let mut e = Evaluator::new(Rng::seed_from_u64(!seed), parcel).unwrap();
    (setup.finish(e.collect().unwrap()).unwrap(), e)
}

fn up(g: &mut Garbler, e: &mut Evaluator) {
    g.deliver(e.collect().unwrap()).unwrap();
}

fn down(g: &mut Garbler, e: &mut Evaluator) {
    e.deliver(g.collect().unwrap()).unwrap();
}

fn bits(bytes: &[u8]) -> Vec<bool> {
    to_bits(bytes).concat()
}

fn state(wires: &[Block]) -> State<Block> {
    wires.as_chunks().0.try_into().unwrap()
}

fn expand<B: Backend<Bit = Block>>(b: &B, key: &[Block]) -> RoundKeys<Block> {
    aes::expand_key(b, state(key))
}
