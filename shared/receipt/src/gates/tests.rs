//! Each gate by itself.

use plonky2::gates::gate_testing::{test_eval_fns, test_low_degree};
use plonky2::plonk::config::KeccakGoldilocksConfig;

use super::*;
use crate::bits::bits_of;
use crate::system::Coefficients;

/// Whether `wires` satisfy an operation.
pub fn holds(operation: Operation, coefficients: Coefficients, wires: &[F]) -> bool {
    let constants = coefficients.map(|c| F::from_noncanonical_i64(c.into()));
    let mut holds = true;
    operation.constrain(&Base, &constants, wires, &mut |value| holds &= value == F::ZERO);
    holds
}

fn rows() -> impl Iterator<Item = Row> {
    let operations = (2..=MAX_ARITY).map(Operation::Polynomial);
    operations.chain([Operation::Byte, Operation::Column]).map(|operation| Row::new(operation, 80))
}

#[test]
fn degrees_are_as_declared() {
    rows().for_each(test_low_degree::<F, _, D>);
}

#[test]
fn prover_verifier_and_circuit_evaluate_alike() {
    for row in rows() {
        test_eval_fns::<F, KeccakGoldilocksConfig, _, D>(row).unwrap();
    }
}

#[test]
fn a_byte_has_no_second_decomposition() {
    let byte = |wires: [i64; 9]| {
        holds(Operation::Byte, Coefficients::default(), &wires.map(F::from_noncanonical_i64))
    };
    assert!(byte([2, 0, 1, 0, 0, 0, 0, 0, 0]));
    assert!(!byte([2, 2, 0, 0, 0, 0, 0, 0, 0]));
    assert!(!byte([256, 0, 0, 0, 0, 0, 0, 0, 2]));
    assert!(!byte([3, 0, 1, 0, 0, 0, 0, 0, 0]));
}

/// The first column of the first round in FIPS 197, appendix B.
#[test]
fn a_column_is_a_round_of_aes_and_nothing_else() {
    let bits = |bytes: [u8; 4]| bytes.map(|byte| bits_of(byte).map(F::from_bool));
    let input = [0x19, 0xf4, 0x8d, 0x08];
    let honest = || Column {
        input: input.map(F::from_canonical_u8),
        output: [0xa4, 0x9c, 0x7f, 0xf2].map(F::from_canonical_u8),
        key: bits([0xa0, 0xfa, 0xfe, 0x17]),
        substituted: bits([0xd4, 0xbf, 0x5d, 0x30]),
        input_bits: bits(input),
    };
    let broken = |wires: &[F]| {
        let values = Row::new(Operation::Column, 80).evaluate(&Base, &[], wires);
        values.into_iter().filter(|&value| value != F::ZERO).count()
    };
    assert_eq!(broken(&honest().wires()), 0);
    for i in 0..column::WIRES {
        let mut wires = honest().wires();
        wires[i] = F::ONE - wires[i];
        assert_ne!(broken(&wires), 0, "wire {i}");
    }

    // Another input with its own bits leaves only the S-box to object.
    for other in (0..=255).filter(|&other| other != input[0]) {
        let mut column = honest();
        column.input[0] = F::from_canonical_u8(other);
        column.input_bits[0] = bits_of(other).map(F::from_bool);
        assert_eq!(broken(&column.wires()), 1);
    }

    // Digits that are not bits but sum to the same byte: 0xd4 has 1 in place 2 and 0 in place 1.
    let mut column = honest();
    column.substituted[0][1..3].copy_from_slice(&[F::TWO, F::ZERO]);
    let values = Row::new(Operation::Column, 80).evaluate(&Base, &[], &column.wires());
    assert_eq!(values[8 + 1], F::TWO);
}
