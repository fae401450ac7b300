//! Calls that the provider breaks off, and an agent or an ARI that would misstate how.

use ari_circuit::relation::Witness;
use ari_tls::http2::kind;
use serde_json::{Value, json};

use super::billing::{HTTP, imagine_for, job};
use super::rig::pipe::wait;
use super::rig::provider::{Inner, data, frame};
use super::rig::{COMPLETION, Connection, Rig, assert_error, receipt};
use crate::agent::Settlement;
use crate::billing::{ErrorClaim, Outcome};
use crate::receipt::Receipt;
use crate::reply::witness::{Found, Goal};
use crate::streams::FIRST_STREAM;
use crate::wire::{CallState, ToAgent};
use crate::{Code, Mode};

const TEXT: &str =
    "data: {\"choices\":[{\"delta\":{\"content\":\"So far, so good, and so on\"}}]}\n\n";
const ERROR: &str = "data: {\"error\":{\"message\":\"Overloaded\"}}\n\n";
const END: &str =
    "data: {\"usage\":{\"prompt_tokens\":9,\"completion_tokens\":4000}}\n\ndata: [DONE]\n\n";

const INTERNAL_ERROR: u8 = 2;

/// A call that is sent, to a host whose models write at most 100 tokens a second.
fn sent(mode: Mode, stream: bool) -> (Rig, Connection) {
    let rig = Rig::with(mode, Default::default(), |router| {
        router.catalog.providers[0].tokens_per_second = Some(100);
    });
    let mut c = rig.openai().unwrap();
    rig.send(&mut c, &rig.chat("", stream)).unwrap();
    (rig, c)
}

fn reset(code: u8) -> Inner {
    data(frame(kind::RST_STREAM, 0, FIRST_STREAM, [0, 0, 0, code]))
}

/// Has the provider send `records`, of which the agent reads what it can, and settles.
fn settle(rig: &Rig, c: &mut Connection, records: &[Inner]) -> crate::Result<Settlement> {
    _ = rig.read(c, records);
    rig.run(c.settle(|_| true))
}

fn basis(receipt: &Receipt) -> &Value {
    &receipt.extra["forfeit"]
}

/// Asserts that `found` would make the call a forfeit, and that the ARI rejects its proof for `real`.
#[track_caller]
fn assert_rejected(rig: &Rig, c: &mut Connection, real: &[Inner], found: Found) {
    rig.read(c, real).unwrap();
    let job = job(c, found).unwrap();
    assert!(matches!(job.statement.outcome, Outcome::BrokenOff { .. }));
    let holds = |reach| job.statement.instance.holds(&Witness { key: job.witness.key, reach });
    assert!(!(0..=256).any(holds));
    rig.prove_regardless(c, &job);
    rig.assert_refused(Code::Tampered, "proof is false");
}

#[test]
fn an_error_event_costs_what_could_be_written_until_it_came() {
    let errors = [
        ERROR,
        "event: error\r\ndata: {\"type\":\"error\"}\r\n\r\n",
        "data:{\"error\": \"gone\"}\n\ndata: [DONE]\n\n",
        "data: {\"id\":\"gen\",\"error\":{\"code\":502}}\n\n",
    ];
    for mode in HTTP {
        let (rig, mut c) = sent(mode, true);
        for (error, split) in errors.into_iter().zip([3, 9, 30, 12]) {
            wait(2000);
            let records = rig.reply(200, &[TEXT, &error[..split], &error[split..]]);
            rig.read(&mut c, &records).unwrap();
            // An agent that dawdles pays no more for it.
            wait(60_000);
            let receipt = receipt(rig.run(c.settle(|_| true)));
            let stated =
                json!({ "cause": "error_event", "elapsed_ms": 2000, "tokens_per_second": 100 });
            assert_eq!((basis(&receipt), receipt.usage["output"]), (&stated, 200), "{error}");
            rig.send(&mut c, &rig.chat("", true)).unwrap();
            rig.run(async {});
        }
    }
}

#[test]
fn a_forfeit_never_exceeds_the_hold() {
    let (rig, mut c) = sent(Mode::HandoverH2, true);
    wait(3_000_000);
    let receipt = receipt(settle(&rig, &mut c, &rig.reply(200, &[ERROR])));
    assert_eq!(receipt.charge, receipt.hold);
}

#[test]
fn an_error_status_with_usage_costs_that_usage_even_if_proofs_are_deferred() {
    let (rig, mut c) = sent(Mode::HandoverH2, false);
    let receipt = receipt(settle(&rig, &mut c, &rig.reply(424, &[COMPLETION])));
    assert_eq!((&*receipt.charge, receipt.is_forfeit()), ("0.000096", false));
}

#[test]
fn a_reply_that_merely_lacks_usage_is_not_broken_off() {
    for mode in HTTP {
        let (rig, mut c) = sent(mode, true);
        let settled = settle(&rig, &mut c, &rig.reply(200, &[TEXT, "data: [DONE]\n\n"]));
        assert!(matches!(settled, Ok(Settlement::Unproven(_))), "{settled:?}");
    }
}

#[test]
fn a_reset_is_free_only_where_nothing_could_have_been_a_reply() {
    let (rig, mut c) = sent(Mode::HandoverH2, true);
    assert!(matches!(settle(&rig, &mut c, &[reset(INTERNAL_ERROR)]), Ok(Settlement::Released)));

    let (rig, mut c) = sent(Mode::HandoverH2, true);
    let busy = data(frame(kind::FIRST_EXTENSION, 0, 0, [0; 200]));
    let receipt = receipt(settle(&rig, &mut c, &[busy, reset(INTERNAL_ERROR)]));
    assert_eq!(basis(&receipt)["cause"], "reset");
}

#[test]
fn case_44_a_reset_that_an_agent_can_provoke_earns_no_forfeit() {
    for code in [0, 3, 5, 14] {
        let (rig, mut c) = sent(Mode::HandoverH2, true);
        let records = [&rig.reply(200, &[TEXT, END])[..2], &[reset(code)]].concat();
        let settled = settle(&rig, &mut c, &records);
        assert!(matches!(settled, Ok(Settlement::Unproven(_))), "{settled:?}");
    }
}

#[test]
fn case_44_a_reset_cannot_be_made_up() {
    let (rig, mut c) = sent(Mode::HandoverH2, true);
    let found = imagine_for(&c, &[reset(INTERNAL_ERROR)], Goal::Abort);
    let mut real = rig.reply(200, &[TEXT, END]);
    real.insert(0, data(frame(kind::WINDOW_UPDATE, 0, FIRST_STREAM, [0, 0, 0, INTERNAL_ERROR])));
    assert_rejected(&rig, &mut c, &real, found);
}

#[test]
fn case_44_an_error_in_the_models_words_is_no_error_event() {
    let said = format!("data: {}\n\n", json!({ "content": ERROR }));
    let at = said.rfind("data:").unwrap();
    let imagined = format!("{}{ERROR:1$}", &said[..at], said.len() - at);
    for mode in HTTP {
        let (rig, mut c) = sent(mode, true);
        let found = imagine_for(&c, &rig.reply(200, &[&imagined, END]), Goal::ErrorEvent);
        let mut truthful = found.claim.clone();
        assert_rejected(&rig, &mut c, &rig.reply(200, &[&said, END]), found);

        // With the true words, the claim fails before any proof is read.
        let Some(ErrorClaim::Event(event)) = &mut truthful.error else { panic!() };
        event.text = said.as_bytes()[at..][..event.text.len()].into();
        let refusal = job(&c, Found { claim: truthful, reach: 0 }).err();
        assert_error(refusal, Code::Tampered, "the event is not an error");
    }
}

#[test]
fn case_44_a_code_in_a_tools_arguments_is_not_the_replys_error() {
    let real = r#"{"usage":{"prompt_tokens":9},"input":{"error":{"code":500}}}"#;
    let imagined = real.replace(r#""input":{"#, &" ".repeat(9)).replace("}}}", "}} ");
    for mode in HTTP {
        let (rig, mut c) = sent(mode, false);
        let rule = c.ticket().unwrap().binding.rule().unwrap();
        let found = imagine_for(&c, &rig.reply(200, &[&imagined]), Goal::ErrorCode(&rule));
        assert_rejected(&rig, &mut c, &rig.reply(200, &[real]), found);
    }
}

#[test]
fn an_ari_cannot_stretch_the_time_of_a_forfeit() {
    let (rig, mut c) = sent(Mode::HandoverH2, true);
    rig.down(|message| {
        let ToAgent::CallState(CallState::Settled(json)) = &message else { return Some(message) };
        let mut receipt: Receipt = serde_json::from_str(json).unwrap();
        receipt.extra.get_mut("forfeit").unwrap()["elapsed_ms"] = 3_000_000.into();
        receipt.charge = receipt.hold.clone();
        let signed = super::rig::router::receipt_key().sign(receipt);
        Some(ToAgent::CallState(CallState::Settled(signed.to_json())))
    });
    wait(2000);
    let settled = settle(&rig, &mut c, &rig.reply(200, &[TEXT, ERROR]));
    assert_error(settled.err(), Code::Overcharged, "which costs");
}
