//! The constraints against the relation, checked in the clear: far more cases than can be proven.

#[path = "../tests/proofs/sample.rs"]
mod sample;

use ari_circuit::json::{Direction, Selector, TOKEN_LEN};
use ari_circuit::relation::{Instance, Window, Witness};
use chacha20::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::config::{D, F};
use crate::dimensions::Dimensions;
use crate::gates::tests::holds;
use crate::gates::{Operation, column};
use crate::system::{Coefficients, System, Var};
use crate::trace::Trace;
use crate::{MAX_BLOCKS, MAX_WINDOW, cover, layout};

type Constraint<'s> = (Operation, Coefficients, &'s [Var]);

fn system(dimensions: &Dimensions) -> System {
    let mut system = Trace::public(&dimensions.blank(), &[0; 32]).system;
    cover::cover(&mut system);
    system
}

fn constraints(system: &System) -> impl Iterator<Item = Constraint<'_>> {
    system.operations.iter().flat_map(|(&(operation, coefficients), vars)| {
        vars.chunks(operation.wires()).map(move |vars| (operation, coefficients, vars))
    })
}

fn satisfies((operation, coefficients, vars): Constraint, value: impl Fn(Var) -> F) -> bool {
    holds(operation, coefficients, &vars.iter().map(|&var| value(var)).collect::<Vec<_>>())
}

/// A true statement, with the body strewn over its records and a random reach.
fn random_statement(rng: &mut ChaCha8Rng, direction: Direction) -> (Instance, Witness) {
    let count = rng.random::<u64>() >> rng.random_range(0..64);
    let text = r#"\"u\":{\"n\":1},"#.repeat(rng.random_range(0..3));
    let members = [format!(r#""t":"{text}""#), format!(r#""u":{{"d":[{{"n":2}}],"n": {count}}}"#)];
    let first = rng.random_range(0..2);
    let body = format!("{{{},\"ok\":true,{}}}", members[first], members[1 - first]);
    let selector = sample::selector(&["u/n", "u/m", "ok"], false);
    sample::statement(body.as_bytes(), rng.random_range(16..80), direction, selector)
}

/// Changes one thing. Most changes make the statement false, but not all.
fn tamper(rng: &mut ChaCha8Rng, instance: &mut Instance, witness: &mut Witness) {
    let block = rng.random_range(1..instance.blocks.len());
    let (block, window) = (&mut instance.blocks[block], instance.window.as_mut().unwrap());
    let (at, bit) = (rng.random_range(0..16), 1 << rng.random_range(0..8));
    match rng.random_range(0..8) {
        0 => witness.key[at] ^= bit,
        1 => witness.reach = rng.random_range(0..140),
        2 => block.counter[at] ^= bit,
        3 => block.ciphertext[at] ^= bit,
        4 => block.pinned[at] = Some(rng.random_range(0..2) * b'"'),
        5 => window.tokens[at % 3][rng.random_range(0..TOKEN_LEN)] ^= bit,
        6 => window.chunked = true,
        _ => drop(window.picks.remove(rng.random_range(0..window.picks.len()))),
    }
}

#[test]
fn the_constraints_hold_exactly_when_the_relation_does() {
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    for direction in [Direction::Forward, Direction::Reverse] {
        let dimensions = Dimensions::of(&random_statement(rng, direction).0).unwrap();
        let (system, blank) =
            (system(&dimensions), Trace::public(&dimensions.blank(), &[0; 32]).system);
        let mut verdicts = [0; 2];
        for case in 0..200 {
            let (mut instance, mut witness) = random_statement(rng, direction);
            if case % 4 != 0 {
                tamper(rng, &mut instance, &mut witness);
            }
            assert_eq!(Dimensions::of(&instance).unwrap(), dimensions);
            let (padded, context) = (dimensions.pad(&instance), rng.random());
            let trace = Trace::new(&padded, &witness, &context);
            assert!(trace.system == blank, "case {case} has a circuit of its own");
            assert!(trace.public_inputs() == Trace::public(&padded, &context).public_inputs());

            let satisfied = constraints(&system).all(|c| satisfies(c, |var| trace.element(var)));
            assert_eq!(satisfied, instance.holds(&witness), "{direction:?}, case {case}");
            verdicts[usize::from(satisfied)] += 1;
        }
        assert!(verdicts.iter().all(|&count| count >= 50), "{verdicts:?}");
    }
}

#[test]
fn the_constraints_cover_both_ends_of_a_stream() {
    let rng = &mut ChaCha8Rng::seed_from_u64(3);
    let dimensions = Dimensions::of(&sample::stream().0).unwrap();
    let (system, mut verdicts) = (system(&dimensions), [0; 2]);
    for case in 0..80 {
        let (mut instance, witness) = sample::stream();
        let (start, bit) = (instance.start.as_mut().unwrap(), 1 << rng.random_range(0..8));
        match case % 4 {
            0 => start.tokens[0][rng.random_range(0..5)] ^= bit,
            1 => drop(start.picks.remove(rng.random_range(0..60))),
            2 => start.picks.truncate(rng.random_range(20..60)),
            _ => instance.blocks[rng.random_range(1..16)].ciphertext[case % 16] ^= bit,
        }
        let trace = Trace::new(&dimensions.pad(&instance), &witness, &[0; 32]);
        let satisfied = constraints(&system).all(|c| satisfies(c, |var| trace.element(var)));
        assert_eq!(satisfied, instance.holds(&witness), "case {case}");
        verdicts[usize::from(satisfied)] += 1;
    }
    assert!(verdicts.iter().all(|&count| count >= 15), "{verdicts:?}");
}

/// Starting from the public inputs and the witness, every wire has only one possible value.
#[test]
fn no_wire_is_left_free() {
    let (instance, _) = sample::OPENAI.reply(128, 64);
    let system = system(&Dimensions::of(&instance).unwrap());
    let mut fixed = vec![false; system.sources.len()];
    let mut fix = |vars: &[Var], given: &[Var]| {
        let ready = given.iter().all(|var| fixed[var.index()]);
        vars.iter().for_each(|var| fixed[var.index()] |= ready);
        ready
    };
    fix(&[Var::ZERO, Var::ONE], &[]);

    let bytes = constraints(&system).filter(|c| c.0 == Operation::Byte);
    let bytes: Vec<_> = bytes.map(|(.., vars)| vars[0]).chain([Var::ZERO]).collect();
    let mut secrets = 0;
    for (.., vars) in constraints(&system) {
        if system.public_inputs.binary_search(&vars[0]).is_ok() {
            assert!(vars[1..].iter().all(|var| bytes.contains(var)), "a public input is ambiguous");
            fix(vars, &[]);
        } else if vars == [vars[0]; 3] {
            secrets += usize::from(fix(vars, &[]));
        }
    }
    assert_eq!(secrets, 128 + 128, "the key and the mask are the whole witness");

    let mut pending: Vec<_> = constraints(&system).collect();
    pending.sort_by_key(|(.., vars)| vars.iter().max());
    while !pending.is_empty() {
        let before = pending.len();
        pending.retain(|&(operation, _, vars)| match operation {
            Operation::Polynomial(_) => !fix(vars, &vars[1..]),
            Operation::Byte => !fix(vars, &vars[1..]) && !fix(vars, &vars[..1]),
            Operation::Column => {
                let column = column::Column::from_wires(vars);
                !fix(vars, &[&column.input, column.key.as_flattened()].concat())
            }
        });
        assert!(pending.len() < before, "nothing fixes the inputs of {:?}", pending[0]);
    }
}

#[test]
fn every_column_has_a_random_row_for_each_value_that_a_proof_reveals() {
    let (instance, witness) = sample::OPENAI.reply(128, 64);
    let dimensions = Dimensions::of(&instance).unwrap();
    let circuit = layout::Circuit::new(&dimensions);
    let trace = Trace::new(&dimensions.pad(&instance), &witness, &[0; 32]);
    let (common, prover) = (&circuit.data.common, &circuit.data.prover_only);
    let fri = &common.fri_params;
    assert!(common.config.zero_knowledge && fri.leaf_hiding);
    let queries = fri.config.num_query_rounds;
    let siblings: usize = fri.reduction_arity_bits.iter().map(|bits| (1 << bits) - 1).sum();
    let revealed = D + queries * (1 + D * (siblings + fri.final_poly_len()));

    let [one, other] = [(); 2].map(|()| circuit.witness(&trace).unwrap().full_witness());
    for column in 0..common.config.num_wires {
        let differs = |&row: &usize| one.get_wire(row, column) != other.get_wire(row, column);
        let random = (0..common.degree()).filter(differs);
        assert!(random.clone().count() >= revealed, "column {column}");
        // A random value reaches the running product only if the permutation moves its cell.
        if let Some(&shift) = common.k_is.get(column) {
            let moved = |&row: &usize| prover.sigmas[row][column] != shift * prover.subgroup[row];
            assert!(random.filter(moved).count() / 2 >= 2 * (queries + D), "column {column}");
        }
    }
}

#[test]
fn a_usual_window_takes_8192_rows() {
    for provider in [sample::OPENAI, sample::ANTHROPIC] {
        let (instance, _) = provider.reply(512, 32);
        assert_eq!(layout::grid(&system(&Dimensions::of(&instance).unwrap())).0, 13);
    }
}

#[test]
fn the_largest_dimensions_take_32768_rows() {
    // Many short keys, and few long ones; no two share a character or an ending.
    for (paths, depth, len) in [(8, 4, 2), (16, 2, 2), (16, 1, 20), (8, 1, 40), (5, 2, 40)] {
        let alphabet = ('a'..='z').chain('A'..='Z').chain('0'..='9');
        let key = |n: usize| alphabet.clone().cycle().skip(n).step_by(7).take(len).collect();
        let (mut instance, _) = sample::OPENAI.reply(MAX_WINDOW, 64);
        instance.blocks.resize(MAX_BLOCKS, instance.blocks[0].clone());
        let window = instance.window.as_mut().unwrap();
        let path = |p: usize| (0..depth).map(|level| key(p * depth + level)).collect();
        window.selector.paths = (0..paths).map(path).collect();
        window.tokens = vec![[0; TOKEN_LEN]; paths];
        let degree_bits =
            |instance: &Instance| layout::grid(&system(&Dimensions::of(instance).unwrap())).0;
        assert_eq!(degree_bits(&instance), 15);

        let window = instance.window.as_mut().unwrap();
        window.selector = Selector::new(window.selector.paths.clone(), true);
        assert_eq!(degree_bits(&instance), 15);

        // Two windows get less between them: either shorter ones, or fewer paths.
        let pairs = [(1024, paths), (768, paths), (1024, paths * 3 / 4)].map(|(size, paths)| {
            let mut instance = instance.clone();
            let window = instance.window.as_mut().unwrap();
            window.picks.truncate(size);
            window.selector.paths.truncate(paths);
            window.tokens.truncate(paths);
            instance.start = Some(Window { direction: Direction::Forward, ..window.clone() });
            crate::fits(&instance).then(|| degree_bits(&instance))
        });
        assert_eq!(pairs, [None, Some(15), Some(15)]);
    }
}
