//! Stored evidence and the claim in it. The relation must run on any statement that follows.

#![cfg_attr(not(test), no_main)]

use ari_circuit::relation::Witness;
use ari_fuzz::samples;
use ari_protocol::billing::{Binding, Evidence};

fn seeds() -> Vec<Vec<u8>> {
    samples::evidence().iter().map(Evidence::to_bytes).collect()
}

fn check(input: &[u8]) {
    _ = Binding::from_bytes(input);
    let Ok(statement) = Evidence::from_bytes(input).and_then(|e| e.statement()) else { return };
    ari_receipt::fits(&statement.instance);
    assert!(!statement.instance.holds(&Witness { key: [0xa5; 16], reach: 64 }));
}

ari_fuzz::target!();
