//! A round of Ferret in both directions. No altered MPC message may put OTs in the pool on both sides.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::engine::{self, Courier};
use ari_mpc::{Demand, Result};

const PARCELS: u8 = 4;

fn seeds() -> Vec<Vec<u8>> {
    engine::seeds(PARCELS, false)
}

fn round(courier: &mut Courier) -> Result<()> {
    let (mut g, mut e) = Courier::default().set_up()?;
    let order = e.order(Demand { delta: 100_000, gamma: 100_000 })?.expect("the pool is short");
    g.deliver(courier.carry(e.collect()?))?;
    g.serve_order()?;
    e.deliver(courier.carry(g.collect()?))?;
    let unconfirmed = e.confirm(order).expect("a round under Δ was ordered");
    g.deliver(courier.carry(e.collect()?))?;
    g.serve_order()?;
    e.deliver(courier.carry(g.collect()?))?;
    e.accept(unconfirmed)
}

fn check(input: &[u8]) {
    let mut courier = Courier::new(input, PARCELS.into());
    assert_eq!(round(&mut courier).is_err(), courier.altered);
}

ari_fuzz::target!(mutants = 24);
