//! An agent that tries to talk its bill down.
//!
//! The cheat is always the same. The agent holds the server's key, so it encrypts a reply that it
//! would rather have had, of the same record sizes, and finds an honest claim for that. It then
//! proves the claim against the true records, without checking its witness.

use ari_circuit::json::Direction;
use ari_circuit::relation::Witness;
use ari_mpc::online;
use ari_template::Template;
use ari_tls::http2::kind;
use ari_tls::record::{HANDSHAKE, RecordKeys};

use super::rig::provider::{Inner, data, frame};
use super::rig::{COMPLETION, Connection, Rig, assert_error, receipt};
use crate::agent::{self, Job, Settlement};
use crate::billing::{Binding, Claim, Outcome, Reply};
use crate::reply::Reader;
use crate::reply::witness::{self, Found, Goal};
use crate::streams::FIRST_STREAM;
use crate::wire::{CallState, ToAri};
use crate::{Code, Mode};

pub(super) const HTTP: [Mode; 2] = [Mode::Joint, Mode::HandoverH2];

const USAGE: &str = r#""usage":{"prompt_tokens":1234,"completion_tokens":5678}"#;
const CHEAP: &str = r#""usage":{"prompt_tokens":1000,"completion_tokens":1000}"#;

/// A call that is sent, and awaits its reply.
fn sent(mode: Mode) -> (Rig, Connection) {
    let rig = Rig::new(mode);
    let mut c = rig.openai().unwrap();
    rig.send(&mut c, &rig.chat("", false)).unwrap();
    (rig, c)
}

fn server_key(c: &Connection) -> [u8; 16] {
    *online::key_bytes(&c.keys.server.traffic.key)
}

/// The claim that would be true had the provider sent `imagined`.
fn imagine(c: &Connection, imagined: &[Inner]) -> Found {
    imagine_for(c, imagined, Goal::Usage(&c.ticket().unwrap().binding.rule().unwrap()))
}

pub(super) fn imagine_for(c: &Connection, imagined: &[Inner], goal: Goal) -> Found {
    let binding = &c.ticket().unwrap().binding;
    let keys = || RecordKeys::new(&server_key(c), &binding.iv);
    let first = c.reader.record_log.next();
    let from_here = Binding { first, ..binding.clone() };
    let mut reader = Reader::stored(keys(), &from_here, &Default::default()).unwrap();
    for (seq, inner) in (first..).zip(imagined) {
        _ = reader.feed(keys().seal(seq, inner).unwrap());
    }
    witness::claim(&reader.record_log, &reader.reply(binding.stream).unwrap().index, goal).unwrap()
}

/// The job of proving `claim` against the records that really came, if the claim's framing holds.
pub(super) fn job(c: &Connection, Found { claim, reach }: Found) -> crate::Result<Job> {
    let ticket = c.ticket().unwrap().clone();
    let statement =
        c.reader.record_log.evidence(ticket.binding.clone(), claim.clone()).statement()?;
    Ok(Job { ticket, claim, statement, witness: Witness { key: server_key(c), reach } })
}

/// Has the provider send `real`, and asserts that both verifiers reject `found` for it.
#[track_caller]
fn assert_rejected(rig: &Rig, c: &mut Connection, real: &[Inner], found: Found) {
    rig.read(c, real).unwrap();
    let claim = found.claim.clone();
    let job = job(c, found).unwrap();
    assert!(!matches!(job.statement.outcome, Outcome::Unproven { .. }));
    let window = job.statement.instance.window.as_ref().map_or(0, |window| window.picks.len());
    for reach in 0..=window {
        assert!(!job.statement.instance.holds(&Witness { key: job.witness.key, reach }));
    }

    declare_end(rig, &claim);
    rig.prove_regardless(c, &job);
    rig.assert_refused(Code::Tampered, "proof is false");
    assert!(rig.submit(&job).is_err());
    rig.assert_refused(Code::Tampered, "plonky2: Rejected");
    assert_eq!(rig.router.calls.borrow().last().unwrap().call_state, CallState::Unproven);
}

/// Makes the agent declare the end that `claim` shows.
fn declare_end(rig: &Rig, claim: &Claim) {
    let Reply::Http1 { last, .. } = claim.reply else { return };
    rig.up(move |mut message| {
        if let ToAri::End { records, .. } = &mut message {
            *records = last + 1;
        }
        Some(message)
    });
}

/// On both versions of HTTP, passes off a reply in these pieces as one in those.
#[track_caller]
fn assert_cannot_pass_off(real: &[&str], imagined: &[&str]) {
    for mode in HTTP {
        let (rig, mut c) = sent(mode);
        let found = imagine(&c, &rig.reply(200, imagined));
        assert_rejected(&rig, &mut c, &rig.reply(200, real), found);
    }
}

#[test]
fn a_deferred_call_frees_its_connection_and_leaves_a_receipt_that_checks_offline() {
    for mode in HTTP {
        let (rig, mut c) = sent(mode);
        rig.read(&mut c, &rig.reply(200, &[&COMPLETION[..90], &COMPLETION[90..]])).unwrap();
        let Ok(Settlement::Deferred(job)) = rig.run(c.settle(ari_receipt::fits)) else { panic!() };
        receipt(rig.call(&mut c, &rig.chat("", false), 200, COMPLETION));

        let receipt = receipt(rig.submit(&job));
        assert_eq!((&*receipt.charge, &*receipt.proof), ("0.000096", "plonky2"));
        let task = agent::audit(&receipt.to_json(), None).unwrap().proof.unwrap();
        assert_eq!((task.instance, task.context), (job.statement.instance.clone(), job.context()));
    }
}

#[test]
fn case_14_a_look_alike_is_not_the_usage() {
    // One in a string, and one in a tool call's raw JSON.
    let quoted = serde_json::to_string(CHEAP).unwrap();
    let real = format!(r#"{{{USAGE},"t":{quoted},"input":{{{CHEAP}}}}}"#);
    assert_cannot_pass_off(&[&real], &[&real.replace(USAGE, CHEAP)]);
}

#[test]
fn case_15_the_reply_does_not_end_at_an_earlier_record() {
    // The first record ends just where the look-alike seems to be at the top level.
    let (start, rest) = (format!(r#"{{"input":{{{CHEAP}}}"#), format!(",{USAGE}}}"));
    let shortened = start.replace(r#"{"input":"#, "         ");

    let (rig, mut c) = sent(Mode::HandoverH2);
    let found = imagine(&c, &rig.reply(200, &[&shortened]));
    let mut truthful = found.claim.clone();
    assert_rejected(&rig, &mut c, &rig.reply(200, &[&start, &rest]), found);

    // With the frame's true flags, the claim fails before any proof is read.
    truthful.window.as_mut().unwrap().marks[0][4] = 0;
    let error = job(&c, Found { claim: truthful, reach: 0 }).unwrap_err();
    assert!(error.message.contains("to the stream's end"), "{error}");

    let (rig, mut c) = sent(Mode::Joint);
    let found = imagine(&c, &rig.reply(200, &[&shortened]));
    assert_rejected(&rig, &mut c, &rig.reply(200, &[&format!("{start}     "), &rest]), found);

    let (rig, mut c) = sent(Mode::Joint);
    let head = |len: usize| data(format!("HTTP/1.1 200 OK\r\nContent-Length: {len:3}\r\n\r\n"));
    let found = imagine(&c, &[head(start.len()), data(&shortened)]);
    let real = [head(start.len() + rest.len()), data(&start), data(&rest)];
    let mut truthful = found.claim.clone();
    assert_rejected(&rig, &mut c, &real, found);

    // With the true Content-Length, the sum fails before any proof is read.
    if let Reply::Http1 { ending: crate::billing::Ending::Length { header, .. }, .. } =
        &mut truthful.reply
    {
        *header = format!("Content-Length: {:3}", start.len() + rest.len()).into();
    }
    let error = job(&c, Found { claim: truthful, reach: 0 }).unwrap_err();
    assert!(error.message.contains("where its Content-Length says"), "{error}");
}

#[test]
fn case_15_no_request_follows_a_reply_whose_end_is_not_proven() {
    let (rig, mut c) = sent(Mode::Joint);
    rig.provider().send(&rig.reply(200, &["{", "}"])[..2]);
    rig.run(c.head()).unwrap();
    rig.run(c.end.transport.send(ToAri::Prepare(16))).unwrap();
    rig.assert_refused(Code::Tampered, "the reply's end");

    let (rig, mut c) = sent(Mode::Joint);
    rig.run(c.prove(None, false)).unwrap();
    assert_eq!(rig.run(c.call_state()), Ok(CallState::Unproven));
    assert_eq!(rig.run(c.end.recv()).err().unwrap().code, Code::ConnectionLost);

    // Nor may the declared end differ from the proven one.
    let (rig, mut c) = sent(Mode::Joint);
    rig.read(&mut c, &rig.reply(200, &[COMPLETION])).unwrap();
    rig.up(|m| match m {
        ToAri::End { call, records, claim, deferred } => {
            Some(ToAri::End { call, records: records - 1, claim, deferred })
        }
        other => Some(other),
    });
    assert!(rig.run(c.settle(|_| false)).is_err());
    rig.assert_refused(Code::Tampered, "another end than the declared one");
}

#[test]
fn case_16_a_chunk_or_frame_boundary_does_not_end_a_number() {
    let (left, right) = (r#"{"usage":{"completion_tokens":1,"prompt_tokens":12"#, "34}}");
    for mode in HTTP {
        let (rig, mut c) = sent(mode);
        // One record, in which the agent takes the framing between the digits for white space.
        let mut real = rig.reply(200, &[left, right]);
        let tail = real.pop().unwrap();
        real[1].pop();
        real[1].extend(tail);
        let framing = if mode == Mode::Joint { 5 } else { 9 };
        let found =
            imagine(&c, &rig.reply(200, &[&format!("{left}{}}}}}", " ".repeat(framing + 2))]));
        assert_rejected(&rig, &mut c, &real, found);
    }
}

#[test]
fn case_16_a_windows_edge_does_not_end_a_number() {
    let start = r#"{"usage":{"completion_tokens":1,"prompt_tokens":12"#;
    let rest = format!(r#","text":"{}"}}"#, "x".repeat(300));
    for mode in HTTP {
        let (rig, mut c) = sent(mode);
        let mut found = imagine(&c, &rig.reply(200, &[&format!("{start}}}  {rest}")]));
        let window = found.claim.window.as_mut().unwrap();
        assert_eq!(window.direction, Direction::Forward);
        window.len = start.len() as u32;
        assert_rejected(&rig, &mut c, &rig.reply(200, &[&format!("{start}34}}{rest}")]), found);
    }
}

#[test]
fn case_17_only_the_first_record_of_the_reply_has_its_status() {
    let ticket =
        |len: usize| [&[4, 0, 0, len as u8 - 5][..], &vec![7; len - 5], &[HANDSHAKE]].concat();
    let error = "HTTP/1.1 429 X\r\nContent-Length: 0\r\n\r\n";

    // Tickets before a true error are skipped.
    let (rig, mut c) = sent(Mode::Joint);
    rig.read(&mut c, &[ticket(200), ticket(37), data(error)]).unwrap();
    assert_eq!(receipt(rig.run(c.settle(|_| false))).status, Some(429));

    // A true head is no ticket, even if the model writes a whole error at a record's start.
    rig.send(&mut c, &rig.chat("", false)).unwrap();
    let head = data(format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", error.len()));
    let found = imagine(&c, &[ticket(head.len()), data(error)]);
    assert_rejected(&rig, &mut c, &[head, data(error)], found);

    let (rig, mut c) = sent(Mode::HandoverH2);
    let found = imagine(&c, &rig.reply(429, &[COMPLETION]));
    assert_rejected(&rig, &mut c, &rig.reply(200, &[COMPLETION]), found);
}

#[test]
fn case_17_an_error_that_the_template_does_not_list_is_not_free() {
    for mode in HTTP {
        let rig = Rig::new(mode);
        let mut c = rig.openai().unwrap();
        let body = r#"{"error":{"failed_generation":"a whole answer"}}"#;
        for defer in [false, true] {
            rig.send(&mut c, &rig.chat("", false)).unwrap();
            // Time enough to write all that the hold allows.
            super::rig::pipe::wait(60_000);
            rig.read(&mut c, &rig.reply(424, &[body])).unwrap();
            let receipt = receipt(rig.run(c.settle(|_| defer)));
            assert!(receipt.is_forfeit() && receipt.charge == receipt.hold, "{receipt:?}");
        }
    }
}

#[test]
fn case_17_a_stream_is_free_only_if_the_provider_refused_it() {
    let reset = |code| [data(frame(kind::RST_STREAM, 0, FIRST_STREAM, [0, 0, 0, code]))];
    let (rig, mut c) = sent(Mode::HandoverH2);
    assert!(!rig.read(&mut c, &reset(7)).unwrap_err().sent);
    assert!(matches!(rig.run(c.settle(|_| false)), Ok(Settlement::Released)));

    let (rig, mut c) = sent(Mode::HandoverH2);
    let found = imagine_for(&c, &reset(7), Goal::Abort);
    let mut real = rig.reply(200, &[COMPLETION]);
    real.insert(0, data(frame(kind::WINDOW_UPDATE, 0, FIRST_STREAM, [0, 0, 0, 7])));
    assert_rejected(&rig, &mut c, &real, found);
}

#[test]
fn case_18_a_field_that_is_there_is_not_absent() {
    // The window runs forward, so a mask could hide the field and leave the rest of the usage.
    let usage = r#""prompt_tokens":9,"completion_tokens":1,"prompt_tokens_details":{"cache_write_tokens":9}"#;
    let real = format!(r#"{{"usage":{{{usage}}},"text":"{}"}}"#, "x".repeat(300));
    assert_cannot_pass_off(&[&real], &[&real.replace("cache_write", "other_kinds")]);
}

#[test]
fn case_19_an_earlier_reply_or_proof_does_not_pay_for_this_call() {
    for mode in HTTP {
        let (rig, mut c) = sent(mode);
        let reply = |usage| rig.reply(200, &[&format!("{{{usage}}}")]);
        rig.read(&mut c, &reply(CHEAP)).unwrap();
        let Ok(Settlement::Deferred(cheap)) = rig.run(c.settle(|_| true)) else { panic!() };
        rig.send(&mut c, &rig.chat("", false)).unwrap();
        let renumbered = imagine(&c, &reply(CHEAP));
        rig.read(&mut c, &reply(USAGE)).unwrap();

        // The earlier claim names records that are not this call's.
        rig.run(c.prove(Some(&cheap), false)).unwrap();
        assert!(rig.run(c.call_state()).is_err());
        assert_eq!(rig.router.error.borrow().as_ref().unwrap().code, Code::Tampered);
        let (ticket, statement) = (c.ticket().unwrap().clone(), cheap.statement.clone());
        assert!(rig.submit(&Job { ticket, ..*cheap }).is_err());
        rig.assert_refused(Code::Tampered, "not this reply's");

        // A true proof of the earlier reply, under a claim that fits this one.
        let replay = Job { statement, ..job(&c, renumbered).unwrap() };
        assert!(rig.submit(&replay).is_err());
        rig.assert_refused(Code::Tampered, "plonky2: Rejected");
    }
}

#[test]
fn case_19_an_online_proof_cannot_be_replayed() {
    for mode in HTTP {
        let rig = Rig::new(mode);
        let (mut c, mut ended, mut kept) = (rig.openai().unwrap(), false, None);
        rig.up(move |mut message| {
            if let (true, ToAri::Mpc(proof)) = (ended, &mut message) {
                proof.data = kept.get_or_insert(proof.data.clone()).clone();
            }
            ended = matches!(message, ToAri::End { .. });
            Some(message)
        });
        receipt(rig.call(&mut c, &rig.chat("", false), 200, COMPLETION));
        assert!(rig.call(&mut c, &rig.chat("", false), 200, COMPLETION).is_err());
        rig.assert_refused(Code::Tampered, "proof is false");
    }
}

#[test]
fn case_19_a_proof_under_another_key_is_rejected() {
    // With a key of its own the agent could make any ciphertext say anything, given enough tries.
    // Here it is handed the ciphertext, so that only the binding to the true key is left.
    for mode in HTTP {
        let (rig, mut c) = sent(mode);
        let (iv, first) = (c.ticket().unwrap().binding.iv, c.reader.record_log.next());
        let records = rig.reply(200, &[&format!("{{{CHEAP}}}")]);
        let found = imagine(&c, &records);
        let keys = RecordKeys::new(&[9; 16], &iv);
        rig.provider().send_raw(
            (first..).zip(&records).flat_map(|(seq, inner)| keys.seal(seq, inner).unwrap()),
        );
        let empty = || crate::reply::Opened {
            offset: 0,
            plaintext: keys.open(0, &keys.seal(0, &data("")).unwrap()).unwrap(),
        };
        for _ in &records {
            let record = rig.run(c.end.record()).unwrap().unwrap();
            c.reader.record_log.push(record, empty());
        }
        let mut job = job(&c, found).unwrap();
        job.witness.key = [9; 16];
        let mut uncommitted = job.statement.instance.clone();
        uncommitted.blocks[0].pinned = [None; 16];
        assert!(uncommitted.holds(&job.witness));

        rig.prove_regardless(&mut c, &job);
        rig.assert_refused(Code::Tampered, "proof is false");
        assert!(rig.submit(&job).is_err());
        rig.assert_refused(Code::Tampered, "plonky2: Rejected");
    }
}

#[test]
fn case_20_the_ari_reads_on_after_the_agent_has_left() {
    for mode in HTTP {
        let (rig, mut c) = sent(mode);
        let records = rig.reply(200, &[&COMPLETION[..40], &COMPLETION[40..]]);
        rig.provider().send(&records[..2]);
        rig.run(c.head()).unwrap();
        let ticket = agent::Ticket::from_json(&c.ticket().unwrap().to_json()).unwrap();
        drop(c);
        rig.assert_refused(Code::ConnectionLost, "closed");
        assert!(matches!(rig.run(rig.session().recover(&ticket)), Ok(Settlement::Unproven(_))));

        rig.provider().send(&records[2..]);
        let Ok(Settlement::Deferred(job)) = rig.run(rig.session().recover(&ticket)) else {
            panic!()
        };
        assert_eq!(receipt(rig.submit(&job)).charge, "0.000096");
    }
}

#[test]
fn case_19_no_record_counts_for_two_calls() {
    let (rig, mut c) = sent(Mode::HandoverH2);
    rig.read(&mut c, &rig.reply(200, &[COMPLETION])).unwrap();
    rig.up(|mut message| {
        if let ToAri::End { records, .. } = &mut message {
            *records -= 1;
        }
        Some(message)
    });
    assert!(rig.run(c.settle(|_| false)).is_err());
    rig.assert_refused(Code::Tampered, "another end than the declared one");
}

#[test]
fn a_reply_after_an_interim_one_is_delivered_and_no_false_proof_is_sent() {
    let (rig, mut c) = sent(Mode::Joint);
    let records = [vec![data("HTTP/1.1 103 Early Hints\r\n\r\n")], rig.reply(200, &[COMPLETION])];
    assert_eq!(rig.read(&mut c, &records.concat()).unwrap(), COMPLETION.as_bytes());
    assert!(matches!(rig.run(c.settle(|_| false)), Ok(Settlement::Unproven(_))));
    assert!(rig.router.error.borrow().is_none() && !c.reusable());
}

#[test]
fn a_claim_cannot_swell_in_the_aris_memory() {
    let (rig, mut c) = sent(Mode::Joint);
    let mut claim = imagine(&c, &rig.reply(200, &[COMPLETION])).claim;
    claim.window.as_mut().unwrap().marks = vec![Vec::new(); 1 << 20];
    _ = rig.run(c.end.transport.send(ToAri::End {
        call: 0,
        records: 0,
        claim: Some(claim),
        deferred: false,
    }));
    rig.assert_refused(Code::TooLarge, "524288 bytes");
}

#[test]
fn case_17_the_reply_to_a_line_is_not_the_status_of_an_http_call() {
    let lookup = include_str!("../../../../examples/templates/lookup.toml");
    let lookup = Template::from_toml(lookup).unwrap();
    let pinned = vec![lookup.digest_at("shop.example")];
    let rig = Rig::with(Mode::Joint, Default::default(), |router| {
        router.catalog.providers[1].templates.push(lookup);
    });
    let options = ari_template::Options { pinned, ..Default::default() };
    let line = rig.router.catalog.fill("directory.lookup", r#"{"term":"a"}"#, &options).unwrap();
    let mut c = rig.shop();
    rig.send(&mut c, &line).unwrap();
    rig.read(&mut c, &[data("OK\r\n")]).unwrap();
    receipt(rig.run(c.settle(|_| false)));
    let refusal = rig.run(c.begin(&rig.checkout("a", "b"), None)).err();
    assert_error(refusal, Code::InvalidRequest, "cannot carry HTTP");
}
