//! The bytes of a plonky2 proof. Only the stored proof itself may verify.

#![cfg_attr(not(test), no_main)]

#[allow(dead_code, reason = "the crate's tests use more of it")]
#[path = "../../shared/receipt/tests/proofs/sample.rs"]
mod sample;

use std::sync::LazyLock;

use ari_circuit::relation::Instance;
use ari_receipt::Circuits;

const STORED: &[u8] = include_bytes!("../../shared/receipt/tests/proofs/version-1.proof");

static CIRCUITS: LazyLock<Circuits> = LazyLock::new(Circuits::new);
static INSTANCE: LazyLock<Instance> = LazyLock::new(|| sample::OPENAI.reply(128, 64).0);

fn seeds() -> Vec<Vec<u8>> {
    // This builds the circuit, which must not count towards an input's time limit.
    check(STORED);
    vec![STORED.into()]
}

fn check(input: &[u8]) {
    assert_eq!(CIRCUITS.verify(&INSTANCE, &[0; 32], input).is_ok(), input == STORED);
}

ari_fuzz::target!();
