use ari_circuit::Backend;

use super::{down, extend_ots, pair, up};
use crate::{Announcement, Demand, Error, Evaluator, MpcMessage, cost};

fn data(data: impl Into<Vec<u8>>) -> MpcMessage {
    MpcMessage { tables: Vec::new(), data: data.into() }
}

#[test]
fn tables_must_be_exactly_those_of_the_step() {
    let gates =
        |e: &Evaluator, n| (0..n).for_each(|_| _ = e.and(e.constant(true), e.constant(true)));
    for (evaluated, outcome) in [(0, false), (1, false), (2, true), (3, false)] {
        let (mut g, mut e) = pair(6);
        (0..2).for_each(|_| _ = g.and(g.constant(true), g.constant(true)));
        down(&mut g, &mut e);
        gates(&e, evaluated);
        // A spare table would put the evidence out of reach.
        assert_eq!(e.conclude().is_ok(), evaluated % 2 == 0);
        assert_eq!(e.settle().err(), (!outcome).then_some(Error::Malformed));
    }
}

#[test]
fn long_misplaced_and_excessive_messages_are_errors() {
    let tables = |gates: usize| MpcMessage { tables: vec![0; 35 * gates + 64], data: Vec::new() };
    let (mut g, mut e) = pair(6);
    g.deliver(data([0])).unwrap();
    assert_eq!(g.settle(), Err(Error::Malformed));
    assert_eq!(e.deliver(tables(1)), Err(Error::Malformed));

    let (mut g, mut e) = pair(6);
    assert_eq!(g.deliver(tables(1)), Err(Error::Malformed));
    let mut flood = (0..4).map(|_| e.deliver_tables(tables(100_000)));
    assert_eq!(flood.position(|result| result == Err(Error::Overfull)), Some(3));
    assert_eq!(pair(6).1.deliver_tables(tables(0)), Err(Error::Malformed));
}

#[test]
fn announced_tables_serve_only_if_they_come_whole_and_with_their_commitments() {
    type Edit = fn(&mut Vec<u8>);
    let edits: [(Edit, bool); 4] = [
        (|_| {}, true),
        (|tables| tables[34] ^= 1 << 5, false),
        (|tables| _ = tables.pop(), false),
        (|tables| tables.push(0), false),
    ];
    for (edit, serves) in edits {
        let (mut g, mut e) = pair(6);
        g.and(g.constant(true), g.constant(true));
        let mut tables = g.collect().unwrap().tables;
        e.announce_tables(Announcement::of(&tables)).unwrap();
        // What is said meanwhile changes no challenge of theirs.
        up(&mut g, &mut e);
        assert!(e.awaits_tables());
        edit(&mut tables);
        tables.chunks(40).for_each(|bytes| _ = e.extend_tables(bytes));
        e.and(e.constant(true), e.constant(true));
        assert_eq!(e.settle().and(e.conclude()).err(), (!serves).then_some(Error::Malformed));
    }

    assert_eq!(pair(6).1.extend_tables(&[0]), Err(Error::Malformed));
    let huge = Announcement::of(&vec![0; 35 * 400_000 + 64]);
    assert_eq!(pair(6).1.announce_tables(huge), Err(Error::Overfull));
}

#[test]
fn an_order_is_bounded_and_must_be_paid_for() {
    let orders =
        [([0, 0], Error::Malformed), ([4, 0], Error::Malformed), ([2, 0], Error::OutOfOts)];
    for (order, error) in orders {
        let (mut g, _) = pair(7);
        g.deliver(data(order)).unwrap();
        assert_eq!(g.serve_order(), Err(error));
    }

    let (mut g, mut e) = pair(7);
    assert_eq!(e.order(cost::evaluator_bits(10_000_000)).err(), Some(Error::TooLarge));
    extend_ots(&mut g, &mut e, cost::evaluator_bits(7_500_000));
    g.deliver(data([3, 0])).unwrap();
    assert_eq!(g.serve_order(), Err(Error::Overfull));
}

#[test]
fn an_order_that_was_open_when_garbling_stopped_adds_nothing() {
    let (mut g, mut e) = pair(8);
    let order = e.order(cost::garbler_bits(100_000)).unwrap().unwrap();
    up(&mut g, &mut e);
    g.serve_order().unwrap();
    down(&mut g, &mut e);
    g.stop_garbling();
    e.confirm(order);
    up(&mut g, &mut e);
    assert_eq!(g.serve_order(), Err(Error::Malformed));
}

#[test]
fn once_garbling_has_stopped_only_delta_can_be_refilled() {
    let (mut g, mut e) = pair(8);
    g.stop_garbling();
    e.stop_garbling();
    extend_ots(&mut g, &mut e, Demand { delta: 20_000, gamma: 0 });
    g.deliver(data([0, 1])).unwrap();
    assert_eq!(g.serve_order(), Err(Error::OutOfOts));
}
