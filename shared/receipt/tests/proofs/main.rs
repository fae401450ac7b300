//! Real proofs, of the smallest dimensions.

mod encoding;
mod limits;
mod sample;
mod soundness;

use std::sync::LazyLock;

use ari_circuit::relation::{Instance, Witness};
use ari_receipt::Circuits;

/// Shared, so that the circuit of [`reply`] is built once.
static CIRCUITS: LazyLock<Circuits> = LazyLock::new(Circuits::new);

const CONTEXT: [u8; 32] = [0; 32];

/// A proof of [`reply`] in [`CONTEXT`] from the first release, saved by the `measure` example.
const STORED: &[u8] = include_bytes!("version-1.proof");

fn reply() -> (Instance, Witness) {
    sample::OPENAI.reply(128, 64)
}
