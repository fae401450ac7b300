//! What format 1 stored must open in every release. Add samples here; never change one.

use sha2::{Digest, Sha256};

use crate::agent::Ticket;
use crate::billing::{Binding, Evidence, Outcome};
use crate::wire;

#[test]
fn evidence_of_format_1_states_what_it_always_did() {
    let samples: Vec<(String, String)> =
        serde_json::from_str(include_str!("formats/evidence-1.json")).unwrap();
    assert_eq!(samples.len(), 4);
    for (evidence, instance) in samples {
        let evidence = Evidence::from_bytes(&hex::decode(evidence).unwrap()).unwrap();
        let statement = evidence.statement().unwrap();
        assert!(matches!(statement.outcome, Outcome::Proven { status: Some(200), .. }));
        assert_eq!(hex::encode(Sha256::digest(wire::encode(&statement.instance))), instance);
        assert_eq!(Binding::from_bytes(&evidence.binding.to_bytes()), Ok(evidence.binding));
    }
}

#[test]
fn a_ticket_of_format_1_opens() {
    let ticket = Ticket::from_json(include_str!("formats/ticket-1.json")).unwrap();
    assert_eq!((ticket.id(), ticket.binding.stream), ("0", Some(3)));
    assert_eq!(ticket.binding.rule().unwrap().selector.paths.len(), 4);
}
