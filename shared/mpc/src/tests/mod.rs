//! The two sides of the engine, joined in memory.
//!
//! A test named `case_N_…`, here or beside the code that it attacks, is case N in the threat table
//! of docs/security.md.

mod honest;
mod limits;
mod proofs;

use rand::SeedableRng;

use crate::{Demand, Evaluator, EvaluatorSetup, Garbler, GarblerSetup, Rng};

/// An engine with its first pool of OTs, which is enough for a few thousand gates.
pub fn pair(seed: u64) -> (Garbler, Evaluator) {
    let (evaluator, message) = EvaluatorSetup::start(Rng::seed_from_u64(!seed)).unwrap();
    let (garbler, message) = GarblerSetup::start(Rng::seed_from_u64(seed), message).unwrap();
    let mut e = evaluator.finish(message).unwrap();
    (garbler.finish(e.collect().unwrap()).unwrap(), e)
}

pub fn up(g: &mut Garbler, e: &mut Evaluator) {
    g.deliver(e.collect().unwrap()).unwrap();
}

pub fn down(g: &mut Garbler, e: &mut Evaluator) {
    e.deliver_tables(g.collect().unwrap()).unwrap();
}

fn extend_ots(g: &mut Garbler, e: &mut Evaluator, demand: Demand) {
    while let Some(order) = e.order(demand).unwrap() {
        up(g, e);
        assert!(g.serve_order().unwrap());
        down(g, e);
        let unconfirmed = e.confirm(order);
        up(g, e);
        assert_eq!(g.serve_order().unwrap(), unconfirmed.is_some());
        if let Some(rounds) = unconfirmed {
            down(g, e);
            e.accept(rounds).unwrap();
        }
    }
}
