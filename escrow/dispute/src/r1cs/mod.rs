//! The billing relation as rank-1 constraints.
//!
//! One piece of code gives both the constraints and their solution. The constraints never depend on
//! a value, so the set-up runs it on zeros.

mod backend;
mod sbox;
mod system;
mod wires;

use ari_circuit::json::{Direction, TOKEN_LEN};
use ari_circuit::relation::{self, Instance, Window};
use ari_circuit::{Proof, aes, to_bits};
use ari_statement::{Ciphertext, Parameters, Word};

use self::backend::Synthesizer;
#[cfg(test)]
pub use self::system::Linear;
pub use self::system::System;
pub use ari_circuit::relation::Witness;

/// How many public inputs a circuit has: the ciphertext's words, then one for each path.
pub fn inputs(parameters: &Parameters) -> usize {
    Ciphertext::words(parameters) + parameters.selector.paths.len()
}

/// The constraints alone.
pub fn blank(parameters: &Parameters) -> System {
    let inputs = vec![Word::default(); inputs(parameters)];
    build(parameters, &inputs, &Witness { key: [0; 16], reach: 0 })
}

/// The constraints, and the value of every variable. `parameters` have been checked.
pub fn build(parameters: &Parameters, inputs: &[Word], witness: &Witness) -> System {
    let b = Synthesizer::new(parameters, inputs);
    let key = to_bits(&witness.key);
    let key = std::array::from_fn(|i| key[i].map(|bit| b.secret(bit)));
    relation::enforce(&b, &aes::expand_key(&b, key), &outline(parameters), witness.reach);
    b.finish()
}

/// An instance of the right dimensions. The backend has the true values, as public inputs.
fn outline(parameters: &Parameters) -> Instance {
    let window = Window {
        picks: (0..parameters.window as u32).collect(),
        direction: Direction::Reverse,
        chunked: false,
        selector: parameters.selector.clone(),
        tokens: vec![[0; TOKEN_LEN]; parameters.selector.paths.len()],
    };
    let blocks = vec![relation::Block::commitment([0; 16]); parameters.blocks()];
    Instance { blocks, window: Some(window), start: None }
}
