//! A provider's reply, through to the agent's claim about it. Any claim that it makes must be true.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::{Peer, finish, frame, join, pieces, samples};
use ari_protocol::agent::{Session, Settlement, Ticket};
use ari_protocol::wire::{CallState, ToAgent};
use ari_template::Catalog;
use ari_tls::record::{APPLICATION_DATA, CLOSE_NOTIFY, RecordKeys};
use serde_json::{Value, from_value, json};

const STREAM: u32 = 3;

fn seeds() -> Vec<Vec<u8>> {
    let seed = |reply: Vec<u8>| {
        let records = reply.chunks(50).map(|data| [data, &[APPLICATION_DATA]].concat());
        join(records.chain([CLOSE_NOTIFY.to_vec()]))
    };
    samples::http1_replies().into_iter().chain(samples::http2_replies(STREAM)).map(seed).collect()
}

fn check(input: &[u8]) {
    let mut ticket: Value = serde_json::from_str(samples::TICKET).unwrap();
    ticket["binding"]["first"] = json!(0);
    ticket["binding"]["stream"] = json!((input.get(2) != Some(&b'H')).then_some(STREAM));
    let key = from_value(ticket["key"].clone()).unwrap();
    let keys = RecordKeys::new(&key, &from_value(ticket["binding"]["iv"].clone()).unwrap());
    let ticket = Ticket::from_json(&ticket.to_string()).unwrap();

    let catalog = Catalog::default().to_json();
    let welcome = ToAgent::Welcome { catalog, balance: 0, available: 0, receipt_key: [0; 32] };
    let records = (0..).zip(pieces(input)).map_while(|(n, inner)| keys.seal(n, inner).ok());
    let messages = [welcome]
        .into_iter()
        .chain(records.map(|record| ToAgent::Records(record.into())))
        .chain([ToAgent::CallState(CallState::Unproven)]);
    let ari = Peer(messages.map(|message| frame(&message)).collect());

    let mut session = finish(Session::open(ari, "key")).unwrap();
    if let Ok(Settlement::Deferred(job)) = finish(session.recover(&ticket)) {
        assert!(job.statement.instance.holds(&job.witness), "the agent's own claim is false");
    }
}

ari_fuzz::target!();
