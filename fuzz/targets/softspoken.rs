//! The base OTs and SoftSpokenOT, in both directions. No altered MPC message may start an engine.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::engine::{self, Courier};

const PARCELS: u8 = 3;

fn seeds() -> Vec<Vec<u8>> {
    engine::seeds(PARCELS, false)
}

fn check(input: &[u8]) {
    let mut courier = Courier::new(input, PARCELS.into());
    assert_eq!(courier.set_up().is_err(), courier.altered);
}

ari_fuzz::target!(mutants = 40);
