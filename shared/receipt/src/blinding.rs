//! The random rows that hide the witness: one random value for each value that a proof reveals.
//!
//! plonky2's zero-knowledge mode salts the Merkle leaves, adds random rows for the wires, and adds
//! pairs of equal random rows for the running product of the permutation argument. But it leaves
//! out the copy constraint within each pair, and without one the random values cancel in that
//! product. So the pairs hide nothing, and they take a fifth of a usual circuit. The rows are
//! therefore added here, with their copy constraints, and the mode is switched on afterwards.

use plonky2::gates::noop::NoopGate;
use plonky2::iop::target::Target;
use plonky2::plonk::circuit_builder::CircuitBuilder;
use plonky2::plonk::circuit_data::CircuitData;

use crate::config::{C, D, F, QUERIES};

/// A proof depends on the running product at the queries and at the challenge point, and one row
/// on from each. FRI's layers hold it only in a random sum with the wires, which mask it there.
const PAIRS: usize = 2 * (QUERIES + D);

/// plonky2's count of the values that a proof reveals of a wire: at the challenge point, and for
/// each query in the first tree, in every layer of FRI and in the final polynomial.
fn singles(degree_bits: usize) -> usize {
    let (layers, final_coefficients) = (degree_bits - 1, 2);
    D + QUERIES * (1 + D * (layers + final_coefficients))
}

/// The rows of blinding in a circuit of `2^degree_bits` rows.
pub fn rows(degree_bits: usize) -> usize {
    singles(degree_bits) + 2 * PAIRS
}

/// Builds a zero-knowledge circuit of `2^degree_bits` rows. Also gives the wires that each proof
/// must fill with fresh randomness.
pub fn build(
    mut builder: CircuitBuilder<F, D>,
    degree_bits: usize,
) -> (CircuitData<F, C, D>, Vec<Target>) {
    let mut random = Vec::new();
    for _ in 0..singles(degree_bits) {
        let row = builder.add_gate(NoopGate, Vec::new());
        random.extend((0..builder.config.num_wires).map(|column| Target::wire(row, column)));
    }
    for _ in 0..PAIRS {
        let rows = [(); 2].map(|()| builder.add_gate(NoopGate, Vec::new()));
        for column in 0..builder.config.num_routed_wires {
            let [first, second] = rows.map(|row| Target::wire(row, column));
            builder.connect(first, second);
            random.push(first);
        }
    }

    let mut data = builder.build();
    let common = &mut data.common;
    assert_eq!(common.degree_bits(), degree_bits, "the blinding is for another size");
    common.config.zero_knowledge = true;
    common.fri_params = common.config.fri_config.fri_params(degree_bits, true);
    (data, random)
}
