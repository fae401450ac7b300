//! Garbled tables with their labels, openings and bridge. Whoever gets an output gets the right one.

#![cfg_attr(not(test), no_main)]

use ari_circuit::{Plain, SubBytes, to_bits};
use ari_fuzz::engine::{self, Courier};
use ari_mpc::Result;

/// The evaluator's input, the tables, and the report.
const PARCELS: u8 = 3;

fn seeds() -> Vec<Vec<u8>> {
    [false, true].into_iter().flat_map(|tables| engine::seeds(PARCELS, tables)).collect()
}

/// The S-box of each side's byte.
fn circuit<B: SubBytes>(b: &B, inputs: [Vec<B::Bit>; 2]) -> Vec<B::Bit> {
    let mut bytes = inputs.concat().as_chunks().0.to_vec();
    b.sub_bytes(&mut bytes);
    bytes.into_flattened()
}

fn evaluate(courier: &mut Courier) -> Result<()> {
    let [ours, theirs] = [0x53, 0xa7].map(|byte| to_bits(&[byte]).into_flattened());
    let expected = circuit(&Plain::default(), [ours.clone(), theirs.clone()]);
    let (mut g, mut e) = Courier::default().set_up()?;

    let own = e.input(&ours);
    g.deliver(courier.carry(e.collect()?))?;
    let outputs = circuit(&g, [g.peer_input(8), g.input(&theirs)]);
    let crossing = g.bridge(&outputs[..8]);
    g.reveal(&outputs[8..]);

    e.deliver_tables(courier.carry(g.collect()?))?;
    let outputs = circuit(&e, [own, e.peer_input(8).0]);
    e.report(&outputs[..8]);
    assert_eq!(e.decode(&outputs[8..])?[..], expected[8..]);
    e.settle()?;

    g.deliver(courier.carry(e.collect()?))?;
    assert!(g.output(crossing)?.iter().map(|mac| mac.value()).eq(expected[..8].iter().copied()));
    g.settle()
}

fn check(input: &[u8]) {
    let mut courier = Courier::new(input, PARCELS.into());
    assert!(evaluate(&mut courier).is_ok() || courier.altered);
}

ari_fuzz::target!(mutants = 60);
