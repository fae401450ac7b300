//! Stored tickets, and a recovery that starts from one.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::{Peer, finish, frame, samples};
use ari_protocol::agent::{Session, Ticket};
use ari_protocol::wire::{CallState, ToAgent};

fn seeds() -> Vec<Vec<u8>> {
    vec![samples::TICKET.into()]
}

fn check(input: &[u8]) {
    let Ok(Ok(ticket)) = str::from_utf8(input).map(Ticket::from_json) else { return };
    assert_eq!(Ticket::from_json(&ticket.to_json()).unwrap().to_json(), ticket.to_json());

    let catalog = r#"{"providers":[]}"#.into();
    let answers = [
        ToAgent::Welcome { catalog, balance: 0, available: 0, receipt_key: [0; 32] },
        ToAgent::CallState(CallState::Unproven),
    ];
    let mut session = finish(Session::open(Peer(answers.iter().map(frame).collect()), "")).unwrap();
    _ = finish(session.recover(&ticket));
}

ari_fuzz::target!();
