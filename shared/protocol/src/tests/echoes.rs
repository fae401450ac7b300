//! Replies whose headers repeat what the agent wrote, and so can spell frames.

use ari_tls::http2::{flag, hpack, kind};
use serde_json::json;

use super::billing::job;
use super::rig::provider::{Inner, data, frame};
use super::rig::{Connection, Rig, assert_error, receipt};
use crate::billing::{Claim, Outcome, Position, Reply};
use crate::reply::witness::{self, Found, Goal};
use crate::streams::FIRST_STREAM;
use crate::wire::ToAri;
use crate::{Code, Mode};

fn send(rig: &Rig, c: &mut Connection) {
    rig.send(c, &rig.fill("github.search_issues", json!({"q": "a"}))).unwrap();
}

/// A frame with the free status 404, which is also the Huffman code of some header's value.
fn not_found(stream: u32) -> Vec<u8> {
    let mut frames =
        (0..=255).map(|last| frame(kind::HEADERS, flag::END_HEADERS, stream, [0x8d, last]));
    frames.find(|frame| hpack::decode(&with_link(frame)).is_ok()).unwrap()
}

/// The header block of status 200 and a link whose value has this Huffman code.
fn with_link(code: &[u8]) -> Vec<u8> {
    let mut block = vec![0x88];
    hpack::literal_name(&mut block, "link");
    [&block[..], &[0x80 | code.len() as u8], code].concat()
}

/// A successful reply, with a record that starts inside its headers and spells `echo`.
fn echoing(echo: &[u8]) -> Vec<Inner> {
    let head = frame(kind::HEADERS, flag::END_HEADERS, FIRST_STREAM, with_link(echo));
    let body = frame(kind::DATA, flag::END_STREAM, FIRST_STREAM, "{}");
    vec![data(&head[..head.len() - echo.len()]), data(echo), data(body)]
}

/// A call that has had such a reply, its true claim, and the record of the echo.
fn answered(echo: &[u8]) -> (Rig, Connection, Claim, u64) {
    let rig = Rig::new(Mode::HandoverH2);
    let mut c = rig.connect("github");
    send(&rig, &mut c);
    rig.read(&mut c, &echoing(echo)).unwrap();
    let record_log = &c.reader.record_log;
    let claim = witness::claim(record_log, c.index(), Goal::Status).unwrap().claim;
    let (claim, record) =
        (witness::chained(record_log, &claim, true).unwrap(), record_log.next() - 2);
    (rig, c, claim, record)
}

fn found(claim: Claim) -> Found {
    Found { claim, reach: 0 }
}

#[test]
fn case_46_a_status_that_a_header_spells_is_not_free() {
    let echo = not_found(FIRST_STREAM);
    let (rig, mut c, honest, record) = answered(&echo);
    let reply = Reply::Http2 { at: Position { record, offset: 0 }, head: echo[..10].into() };
    let false_claim = Claim { reply, ..honest };
    let refusal = |claim| job(&c, found(claim)).err();
    assert_error(refusal(Claim { chain: None, ..false_claim.clone() }), Code::Tampered, "chain");
    assert_error(refusal(false_claim.clone()), Code::Tampered, "no frame of its chain");

    // A chain can get there only by a length that the provider did not send.
    let mut claim = false_claim;
    let headers = &mut claim.chain.as_mut().unwrap().headers;
    let at = headers.len() - 2;
    headers[at][2] -= echo.len() as u8;
    headers.insert(at + 1, echo[..9].try_into().unwrap());
    let job = job(&c, found(claim)).unwrap();
    assert_eq!(job.statement.outcome, Outcome::Proven { status: Some(404), usage: [].into() });
    rig.prove_regardless(&mut c, &job);
    rig.assert_refused(Code::Tampered, "proof is false");
}

#[test]
fn case_46_the_next_reply_cannot_start_inside_this_one() {
    let (rig, mut c, mut claim, record) = answered(&not_found(FIRST_STREAM + 2));
    let chain = claim.chain.as_mut().unwrap();
    chain.headers.pop();
    chain.last = Some(record - 1);
    assert_error(job(&c, found(claim.clone())).err(), Code::Tampered, "does not end there");

    // Without an end the call is billed, and the connection takes no other.
    claim.chain.as_mut().unwrap().last = None;
    claim.trailers.retain(|&number, _| number < record);
    rig.up(move |message| match message {
        ToAri::End { call, claim, deferred, .. } => {
            Some(ToAri::End { call, records: record, claim, deferred })
        }
        other => Some(other),
    });
    let job = job(&c, found(claim)).unwrap();
    rig.prove_regardless(&mut c, &job);
    rig.run(c.call_state()).unwrap();
    assert_eq!(rig.run(c.end.recv()).err().unwrap().code, Code::ConnectionLost);
}

#[test]
fn a_reply_that_is_too_long_for_a_chain_is_billed_and_ends_its_connection() {
    let rig = Rig::new(Mode::HandoverH2);
    let (mut c, piece) = (rig.connect("github"), " ".repeat(16_000));
    for (pieces, goes_on) in [(20, true), (40, false)] {
        send(&rig, &mut c);
        rig.read(&mut c, &rig.reply(200, &vec![piece.as_str(); pieces])).unwrap();
        assert_eq!(receipt(rig.run(c.settle(|_| false))).usage["call"], 1);
        assert_eq!(c.reusable(), goes_on);
    }
}

#[test]
fn a_true_failure_is_free_and_a_late_proof_has_its_chain_too() {
    let rig = Rig::new(Mode::HandoverH2);
    let mut c = rig.connect("github");
    send(&rig, &mut c);
    rig.read(&mut c, &rig.reply(404, &["{}"])).unwrap();
    assert!(receipt(rig.run(c.settle(|_| false))).usage.is_empty());

    send(&rig, &mut c);
    rig.read(&mut c, &rig.reply(200, &["{}"])).unwrap();
    let Ok(crate::agent::Settlement::Deferred(job)) = rig.run(c.settle(|_| true)) else { panic!() };
    assert_eq!(receipt(rig.run(rig.session().prove(&job, [3; 32].into()))).usage["call"], 1);
}
