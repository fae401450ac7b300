//! A garbler that runs its own steps on other values.

use std::cell::Cell;

use ari_circuit::{Backend, Plain};
use rand::{RngExt, SeedableRng};

use super::tables::{self, COMMITMENTS_AT, ROWS_AT, TABLE_LEN, Writer};
use super::{Evaluator, Garbler, GarblerWire, Wire, check, garbler, three_halves};
use crate::mac::{Half, Mac};
use crate::primitives::prg::stream;
use crate::tests::{down, pair, up};
use crate::{Block, Error, Result, Rng};

/// What is false about one gate. Each is built to get past every check but one.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Cheat {
    /// It computes `a ∧ ¬b`.
    Gate,
    /// Its output's mask is the other one, which negates it.
    Mask,
    /// So is the product of its inputs' masks, which makes the gate check add up again.
    Product,
    /// The row of `a` is off, so that the check fails for one of its colours.
    Row,
    /// Its output label has the right colour, and holds that of `a` in another bit.
    Label,
    /// The gate is right, and an output is opened with the other mask.
    Opening,
}

struct Crooked<'g> {
    g: &'g Garbler,
    cheat: Cheat,
    /// How many honest gates come first.
    countdown: Cell<isize>,
}

impl<'g> Crooked<'g> {
    fn new(g: &'g Garbler, cheat: Cheat, gate: usize) -> Self {
        Self { g, cheat, countdown: Cell::new(gate as isize) }
    }
}

impl Backend for Crooked<'_> {
    type Bit = GarblerWire;

    fn constant(&self, value: bool) -> GarblerWire {
        self.g.constant(value)
    }

    fn xor(&self, x: GarblerWire, y: GarblerWire) -> GarblerWire {
        x ^ y
    }

    fn and(&self, a: GarblerWire, b: GarblerWire) -> GarblerWire {
        let Self { g, cheat, .. } = *self;
        if self.countdown.replace(self.countdown.get() - 1) != 0 {
            return g.and(a, b);
        }
        let hashes = g.hash(&[[a, b]])[0];
        let (inputs, masks) =
            ([a, b].map(|w| g.colour_zero(w)), [a.share(), b.share() ^ (cheat == Cheat::Gate)]);
        let (mut gate, mut zero) = three_halves::garble(inputs, hashes, masks, g.delta.block(), 2);
        zero ^= g.delta.times(matches!(cheat, Cheat::Mask | Cheat::Product));
        gate.ciphertexts[0] ^= u64::from(cheat == Cheat::Label) << 9;

        let garbler::State { transcript, macs, tables, .. } = &mut *g.state.borrow_mut();
        let tables = tables.get_or_insert_with(|| Writer::new(&mut macs.pool, transcript));
        let ots = [(); 2].map(|()| macs.pool.next(transcript));
        let c = tables.push((gate, zero), [a.mask, b.mask], [hashes[0], hashes[1]], ots);
        let table = tables.bytes.last_chunk_mut::<TABLE_LEN>().unwrap();
        table[ROWS_AT] ^= u8::from(cheat == Cheat::Row);
        table[TABLE_LEN - 1] ^= u8::from(cheat == Cheat::Product) << (COMMITMENTS_AT + 1);
        c
    }
}

/// An engine in which the evaluator has input `secret`, and its wires on both sides.
fn with_secret(
    seed: u64,
    secret: &[bool],
) -> (Garbler, Evaluator, Vec<GarblerWire>, Vec<super::EvaluatorWire>) {
    let (mut g, mut e) = pair(seed);
    let own = e.input(secret);
    up(&mut g, &mut e);
    let theirs = g.peer_input(secret.len());
    (g, e, theirs, own)
}

/// What the garbler learns from `secret ∧ 0`, where the zero is its own input.
fn masked_output(cheat: Cheat, secret: bool) -> Result<bool> {
    let (mut g, mut e, theirs, own) = with_secret(1, &[secret]);
    let crossing = g.bridge(&[Crooked::new(&g, cheat, 0).and(theirs[0], g.input(&[false])[0])]);
    down(&mut g, &mut e);
    e.report(&[e.and(own[0], e.peer_input(1).0[0])]);
    g.deliver(e.collect()?).unwrap();
    Ok(g.output(crossing).unwrap()[0].value())
}

#[test]
fn case_28_another_gate_cannot_route_a_secret_to_the_garbler() {
    // This is the one bit that does leak: whether the gate came out wrong.
    assert_eq!(masked_output(Cheat::Gate, true), Err(Error::FalseCircuit));
    assert_eq!(masked_output(Cheat::Gate, false), Ok(false));
}

#[test]
fn case_29_a_false_mask_or_product_is_always_caught() {
    for cheat in [Cheat::Mask, Cheat::Product] {
        assert_eq!([false, true].map(|x| masked_output(cheat, x)), [Err(Error::FalseCircuit); 2]);
    }
}

/// Some of `weights` that sum to zero, as 129 or more must have.
fn dependency(weights: &[Block]) -> Vec<bool> {
    let mut basis: Vec<(u128, Vec<bool>)> = Vec::new();
    for (i, weight) in weights.iter().enumerate() {
        let (mut sum, mut members) =
            (weight.bits(), (0..weights.len()).map(|j| i == j).collect::<Vec<_>>());
        for (pivot, others) in &basis {
            if sum ^ pivot < sum {
                sum ^= pivot;
                members.iter_mut().zip(others).for_each(|(member, other)| *member ^= other);
            }
        }
        if sum == 0 {
            return members;
        }
        basis.push((sum, members));
    }
    unreachable!()
}

#[test]
fn case_29_false_products_cannot_be_picked_to_suit_their_weights() {
    const GATES: usize = 192;
    let (mut g, mut e, theirs, own) = with_secret(2, &[true, true]);
    g.and_all(&[[theirs[0], theirs[1]]; GATES]);
    let mut message = g.collect().unwrap();

    // The garbler works out the weights that these tables get, and falsifies products whose
    // weights cancel. Under those weights, its response and its digest would still be right.
    let mut twin = with_secret(2, &[true, true]).1;
    let commitments = tables::commitments(&message.tables[..GATES * TABLE_LEN]);
    let challenge = twin.state.get_mut().transcript.deliver_with(Vec::new(), &commitments).unwrap();
    let falsified = dependency(&stream::<GATES>(challenge, 0));
    for (table, falsify) in message.tables.chunks_exact_mut(TABLE_LEN).zip(falsified) {
        table[TABLE_LEN - 1] ^= (3 * u8::from(falsify)) << COMMITMENTS_AT;
    }

    e.deliver_tables(message).unwrap();
    e.and_all(&[[own[0], own[1]]; GATES]);
    assert_eq!(e.conclude(), Err(Error::FalseCircuit));
}

#[test]
fn case_30_a_public_input_and_an_opening_have_one_value() {
    // The agreed circuit is `secret ∧ 0`.
    for (constant, negated) in [(false, false), (true, false), (false, true)] {
        let (mut g, mut e, theirs, own) = with_secret(3, &[true]);
        g.reveal(&[g.and(theirs[0], g.constant(constant)) ^ g.constant(negated)]);
        down(&mut g, &mut e);
        let decoded = e.decode(&[e.and(own[0], e.constant(false))]).map(|bits| bits[0]);
        assert_eq!(decoded, if constant || negated { Err(Error::FalseCircuit) } else { Ok(false) });
    }
}

#[test]
fn case_32_a_label_that_holds_a_secret_reaches_neither_a_report_nor_a_proof() {
    for (secret, adopted) in [(false, false), (false, true), (true, false), (true, true)] {
        let (mut g, mut e, theirs, own) = with_secret(4, &[secret]);
        let wire = Crooked::new(&g, Cheat::Label, 0).and(theirs[0], g.constant(false));
        let crossing = if adopted { g.release(&[wire]) } else { g.bridge(&[wire]) };
        down(&mut g, &mut e);
        let wire = e.and(own[0], e.constant(false));
        assert_eq!(e.conclude(), Ok(()), "the gate check sees only colours");
        if adopted {
            _ = e.adopt(&[wire]);
        } else {
            e.report(&[wire]);
        }

        // Where the label is marked nothing leaves, and where it is not the MAC is clean.
        let Ok(message) = e.collect() else {
            assert!(own[0].share());
            continue;
        };
        assert!(!own[0].share());
        g.deliver(message).unwrap();
        assert!(if adopted { g.released(crossing).is_ok() } else { g.output(crossing).is_ok() });
    }
}

#[test]
fn case_5_the_evaluator_cannot_bring_out_another_colour() {
    // Its `d`, and then the colour that it opens.
    for at in [0, 33] {
        let (mut g, mut e, theirs, own) = with_secret(5, &[true]);
        let crossing = g.bridge(&theirs);
        down(&mut g, &mut e);
        e.report(&own);
        let mut message = e.collect().unwrap();
        message.data[at] ^= 1;
        g.deliver(message).unwrap();
        let outcome = if at == 0 { g.released(crossing).err() } else { g.output(crossing).err() };
        assert_eq!(outcome, Some(Error::FalseOutput));
    }
}

#[test]
fn case_39_the_rows_show_nothing_that_pads_a_table_or_spells_a_mask() {
    // An evaluator that picks Γ = 1 knows every MAC but for its lowest bit, and so learns from a row
    // the other label's hash, as far as the row covers it.
    let rng = &mut Rng::seed_from_u64(6);
    let (delta, inputs) = (Block::random(rng).with_colour(true), [Block::ZERO; 2]);
    let table = |hash: Block| {
        let hashes = [[Block::ZERO, hash]; 3];
        let (gate, zero) = three_halves::garble(inputs, hashes, [true, false], delta, 0);
        (gate.ciphertexts, gate.control, zero.bits())
    };
    let rows = |hash, mac| check::rows([[Block::ZERO, hash]; 2], [Mac::from_block(mac); 2]);
    let bits = (0..128).map(|i| Block::new(1 << i));
    let covered: Vec<_> = bits.filter(|&bit| rows(bit, Block::ZERO) != [0, 0]).collect();
    assert_eq!(covered.len(), 40);
    assert!(covered.iter().all(|&bit| table(bit) == table(Block::ZERO)));
    assert_eq!(rows(Block::ZERO, Block::ONE), [0, 0]);
}

/// Each gate takes the sum of two wires, and a third.
fn circuit<B: Backend>(b: &B, inputs: Vec<B::Bit>, gates: &[[usize; 3]]) -> Vec<B::Bit> {
    let mut wires = [inputs, vec![b.constant(true)]].concat();
    for &[i, j, k] in gates {
        wires.push(b.and(b.xor(wires[i], wires[j]), wires[k]));
    }
    wires.split_off(wires.len() - 12)
}

#[test]
fn a_random_circuit_with_one_lie_gives_the_right_outputs_or_nothing() {
    use Cheat::*;
    let rng = &mut Rng::seed_from_u64(7);
    for cheat in [Gate, Mask, Product, Row, Label, Opening] {
        let mut caught = 0;
        for _ in 0..16 {
            let inputs: [bool; 16] = rng.random();
            let gates =
                (17..rng.random_range(30..120)).map(|n| [(); 3].map(|()| rng.random_range(0..n)));
            let gates: Vec<_> = gates.collect();
            let expected = circuit(&Plain::default(), inputs.into(), &gates);

            let (mut g, mut e, theirs, own) = with_secret(rng.random(), &inputs[..8]);
            let crooked = Crooked::new(&g, cheat, rng.random_range(0..gates.len()));
            let mut outputs = circuit(&crooked, [theirs, g.input(&inputs[8..])].concat(), &gates);
            let opened = rng.random_range(6..12);
            outputs[opened] = outputs[opened] ^ g.constant(cheat == Opening);
            let (reported, released) = (g.bridge(&outputs[..6]), g.release(&outputs[6..]));
            down(&mut g, &mut e);

            let outputs = circuit(&e, [own, e.peer_input(8).0].concat(), &gates);
            e.report(&outputs[..6]);
            let Ok(adopted) = e.adopt(&outputs[6..]) else {
                assert_eq!(e.collect().err(), Some(Error::FalseCircuit));
                caught += 1;
                continue;
            };
            // All that the evaluator sent is what the garbler expects for the right values.
            up(&mut g, &mut e);
            let reported = g.output(reported).unwrap().into_iter().map(Mac::value);
            let values: Vec<_> = reported.chain(adopted.iter().map(|mac| mac.value())).collect();
            assert_eq!(values, expected, "{cheat:?}");
            for (key, mac) in g.released(released).unwrap().into_iter().zip(adopted) {
                assert_eq!((key.block() ^ g.delta.times(mac.value())).bits(), mac.block().bits());
            }
        }
        let conditional = matches!(cheat, Gate | Row | Label);
        assert!(if conditional { (1..16).contains(&caught) } else { caught == 16 }, "{cheat:?}");
    }
}
