//! The parameters of the proof system.

use plonky2::field::goldilocks_field::GoldilocksField;
use plonky2::fri::{FriConfig, FriReductionStrategy};
use plonky2::plonk::circuit_data::CircuitConfig;
use plonky2::plonk::config::KeccakGoldilocksConfig;

pub type F = GoldilocksField;
/// The degree of the extension field that openings are in.
pub const D: usize = 2;
/// Keccak for Merkle trees and the transcript: in WASM it is several times faster than Poseidon.
pub type C = KeccakGoldilocksConfig;

/// With a rate of 1/8 and 16 bits of grinding, these give 28 × 3 + 16 = 100 conjectured bits.
pub const QUERIES: usize = 28;

/// The width of plonky2's Poseidon gate, which hashes the public inputs.
const POSEIDON_WIRES: usize = 135;

/// The configuration for rows with `routed` wires that can be copied to other rows.
pub fn config(routed: usize) -> CircuitConfig {
    CircuitConfig {
        num_wires: routed.max(POSEIDON_WIRES),
        num_routed_wires: routed,
        num_constants: 1 << crate::gates::MAX_ARITY,
        use_base_arithmetic_gate: true,
        security_bits: 100,
        // These challenges are in the 64-bit field, and the permutation argument over up to 2²³
        // cells loses as many bits of each. plonky2's usual two would fall short of 100.
        num_challenges: 3,
        zero_knowledge: true,
        max_quotient_degree_factor: 8,
        fri_config: FriConfig {
            rate_bits: 3,
            cap_height: 4,
            proof_of_work_bits: 16,
            // Every value that FRI opens costs three rows of blinding, and halving opens fewest.
            reduction_strategy: FriReductionStrategy::ConstantArityBits(1, 1),
            num_query_rounds: QUERIES,
        },
    }
}

/// The rows of blinding that plonky2 adds to a circuit of `2^degree_bits` rows.
pub fn blinding_rows(degree_bits: usize) -> usize {
    let (folds, final_coefficients) = (degree_bits - 1, 2);
    let opened = QUERIES * (1 + D * (folds + final_coefficients));
    (opened + D) + 2 * (opened + 2 * D)
}
