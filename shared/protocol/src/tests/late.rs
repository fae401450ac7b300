//! Online proofs on a new session, after the call's connection has gone.

use std::iter;

use ari_template::Money;
use ari_tls::record::RecordKeys;

use super::billing::HTTP;
use super::rig::pipe::wait;
use super::rig::provider::data;
use super::rig::router::receipt_key;
use super::rig::{COMPLETION, Rig, assert_error, contains, receipt};
use crate::agent::{Job, Settlement, Ticket};
use crate::party::Inbox;
use crate::receipt::Receipt;
use crate::wire::{CallState, ToAri};
use crate::{Code, Mode, Result};

/// A call whose agent left before its reply of this status and body came, and the job of proving it.
fn lost(mode: Mode, status: u16, body: &str) -> (Rig, Box<Job>) {
    let rig = Rig::new(mode);
    let mut c = rig.openai().unwrap();
    rig.send(&mut c, &rig.chat("", false)).unwrap();
    let ticket = Ticket::from_json(&c.ticket().unwrap().to_json()).unwrap();
    rig.run(async {});
    drop(c);
    rig.provider().send(&rig.reply(status, &[body]));
    rig.run(async {});
    match rig.run(rig.session().recover(&ticket)) {
        Ok(Settlement::Deferred(job)) => (rig, job),
        other => panic!("nothing to prove: {other:?}"),
    }
}

fn prove(rig: &Rig, job: &Job) -> Result<Settlement> {
    rig.run(rig.session().prove(job, [5; 32].into()))
}

/// Has the ARI charge the call's hold, as if no proof had come.
fn forfeit(rig: &Rig, ticket: &Ticket) {
    let (id, charge) = (ticket.id().into(), Money(ticket.hold() as i64).to_string());
    let receipt = Receipt { id, proof: "none".into(), charge, ..Receipt::default() };
    let signed = receipt_key().sign(receipt).to_json();
    rig.router.calls.borrow_mut()[0].call_state = CallState::Settled(signed);
}

#[test]
fn a_late_online_proof_settles_a_call_and_shows_neither_its_key_nor_its_reply() {
    for mode in HTTP {
        let (rig, job) = lost(mode, 200, COMPLETION);
        let receipt = receipt(prove(&rig, &job));
        assert_eq!((&*receipt.charge, &*receipt.proof), ("0.000096", "online"));
        for (_, message) in &rig.tap.borrow().log {
            assert!(!contains(message, &job.witness.key) && !contains(message, b"private answer"));
        }
    }
}

#[test]
fn a_free_status_and_a_forfeit_can_be_proven_late_too() {
    let (rig, job) = lost(Mode::Joint, 429, "{}");
    assert_eq!(receipt(prove(&rig, &job)).charge, "0");
    let (rig, job) = lost(Mode::HandoverH2, 424, &"x".repeat(100));
    assert!(receipt(prove(&rig, &job)).is_forfeit());
}

#[test]
fn case_19_a_late_proof_is_bound_to_the_handshakes_key() {
    // The ARI is handed records under the agent's own key, so that only the commitment is left.
    let (rig, mut job) = lost(Mode::HandoverH2, 200, COMPLETION);
    let (binding, own_key) = (job.ticket.binding.clone(), [9; 16]);
    let [real, own] = [job.witness.key, own_key].map(|key| RecordKeys::new(&key, &binding.iv));
    let (mut stored, mut forged) = (Inbox::default(), Vec::new());
    stored.push(&rig.router.calls.borrow()[0].ciphertext, usize::MAX).unwrap();
    for (seq, record) in (binding.first..).zip(iter::from_fn(|| stored.pop().unwrap())) {
        forged.extend(own.seal(seq, &data(real.open(seq, &record).unwrap().content)).unwrap());
    }
    let mut recording = crate::billing::Recording::new(binding, job.claim.clone());
    recording.push(&forged).unwrap();
    rig.router.calls.borrow_mut()[0].ciphertext = forged;

    job.statement = recording.finish().statement().unwrap();
    job.witness.key = own_key;
    let mut uncommitted = job.statement.instance.clone();
    uncommitted.blocks[0].pinned = [None; 16];
    assert!(uncommitted.holds(&job.witness));
    assert!(prove(&rig, &job).is_err());
    assert_eq!(rig.router.calls.borrow()[0].call_state, CallState::Unproven);
}

#[test]
fn case_37_an_ari_that_hangs_up_on_a_late_proof_cannot_pass_off_a_forfeit() {
    let (rig, job) = lost(Mode::HandoverH2, 200, COMPLETION);
    let stored = Ticket::from_json(&job.ticket.with_proof_sent().to_json()).unwrap();
    rig.up(|message| (!matches!(message, ToAri::Mpc(_))).then_some(message));
    assert!(prove(&rig, &job).is_err());

    forfeit(&rig, &stored);
    rig.router.calls.borrow_mut()[0].ciphertext.clear();
    wait(3_600_000);
    let verdict = rig.run(rig.session().recover(&stored));
    assert_error(verdict.err(), Code::Overcharged, "it ignored the proof");

    // An agent that never sent one has no such complaint.
    assert_eq!(receipt(rig.run(rig.session().recover(&job.ticket))).proof, "none");
}

#[test]
fn case_37_an_ari_that_leaves_no_time_for_a_proof_cannot_either() {
    let (rig, job) = lost(Mode::HandoverH2, 200, COMPLETION);
    forfeit(&rig, &job.ticket);
    wait(3_600_000);
    // It hands the whole reply over with the forfeit, or forfeits just after it has.
    assert_error(rig.run(rig.session().recover(&job.ticket)).err(), Code::Overcharged, "in time");

    let (rig, job) = lost(Mode::HandoverH2, 200, COMPLETION);
    forfeit(&rig, &job.ticket);
    rig.router.calls.borrow_mut()[0].ciphertext.clear();
    assert_error(rig.run(rig.session().recover(&job.ticket)).err(), Code::Overcharged, "in time");
}
