//! The parameters of the proof system.

use std::array;

use plonky2::field::extension::quadratic::QuadraticExtension;
use plonky2::field::goldilocks_field::GoldilocksField;
use plonky2::field::types::PrimeField64;
use plonky2::fri::{FriConfig, FriReductionStrategy};
use plonky2::hash::hash_types::BytesHash;
use plonky2::hash::keccak::KeccakHash;
use plonky2::hash::poseidon::PoseidonHash;
use plonky2::plonk::circuit_data::CircuitConfig;
use plonky2::plonk::config::{GenericConfig, Hasher};

pub type F = GoldilocksField;
/// The degree of the extension field that openings are in.
pub const D: usize = 2;

/// The field and the hashes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct C;

impl GenericConfig<D> for C {
    type F = F;
    type FE = QuadraticExtension<F>;
    type Hasher = Blake3;
    /// This one runs in the circuit, on the public inputs.
    type InnerHasher = PoseidonHash;
}

/// The most inputs of a polynomial.
pub const MAX_ARITY: usize = 4;

/// The length of a node of a Merkle tree: 100 bits against collisions.
pub const DIGEST_LEN: usize = 25;

/// BLAKE3 for Merkle trees, where the prover hashes a few hundred megabytes. No proof is verified
/// in a circuit, so nothing calls for a slow algebraic hash. The transcript is plonky2's Keccak one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Blake3;

impl Blake3 {
    /// Each use has a key of its own, so that no leaf passes for an inner node.
    fn hash(purpose: u8, bytes: &[u8]) -> BytesHash<DIGEST_LEN> {
        let digest = blake3::keyed_hash(&[purpose; 32], bytes);
        BytesHash(array::from_fn(|i| digest.as_bytes()[i]))
    }

    fn hash_elements(purpose: u8, elements: &[F]) -> BytesHash<DIGEST_LEN> {
        let bytes: Vec<_> = elements.iter().map(|x| x.to_canonical_u64().to_le_bytes()).collect();
        Self::hash(purpose, bytes.as_flattened())
    }
}

impl Hasher<F> for Blake3 {
    const HASH_SIZE: usize = DIGEST_LEN;
    type Hash = BytesHash<DIGEST_LEN>;
    type Permutation = <KeccakHash<DIGEST_LEN> as Hasher<F>>::Permutation;

    fn hash_no_pad(input: &[F]) -> Self::Hash {
        Self::hash_elements(0, input)
    }

    fn hash_leaf(input: &[F]) -> Self::Hash {
        Self::hash_elements(1, input)
    }

    fn two_to_one(left: Self::Hash, right: Self::Hash) -> Self::Hash {
        Self::hash(2, [left.0, right.0].as_flattened())
    }
}

/// With a rate of 1/8 and 13 bits of grinding, these give 29 × 3 + 13 = 100 conjectured bits.
pub const QUERIES: usize = 29;

/// The width of plonky2's Poseidon gate, which hashes the public inputs.
const POSEIDON_WIRES: usize = 135;

/// The configuration for rows with `routed` wires that can be copied to other rows.
pub fn config(routed: usize) -> CircuitConfig {
    CircuitConfig {
        num_wires: routed.max(POSEIDON_WIRES),
        num_routed_wires: routed,
        num_constants: 1 << MAX_ARITY,
        use_base_arithmetic_gate: true,
        security_bits: 100,
        // These challenges are in the 64-bit field, and the permutation argument over up to 2²³
        // cells loses as many bits of each. plonky2's usual two would fall short of 100.
        num_challenges: 3,
        // `blinding::build` turns this on, once the builder can no longer add rows of its own.
        zero_knowledge: false,
        max_quotient_degree_factor: 8,
        fri_config: FriConfig {
            rate_bits: 3,
            cap_height: 4,
            proof_of_work_bits: 13,
            // Every value that FRI opens costs a row of blinding, and halving opens fewest.
            reduction_strategy: FriReductionStrategy::ConstantArityBits(1, 1),
            num_query_rounds: QUERIES,
        },
    }
}
