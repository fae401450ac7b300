use std::sync::Arc;

use ari_stand_in::{Authority, KeyKind, Options};
use ari_template::Template;
use ari_tls::record::Deframer;
use p256::elliptic_curve::sec1::ToSec1Point;

use super::rig::provider::Provider;
use super::rig::router::receipt_key;
use super::rig::{COMPLETION, Rig, assert_error, trust};
use crate::agent::{self, Settlement};
use crate::receipt::{Receipt, ReceiptKey};
use crate::wire::{CallState, ToAgent};
use crate::{Code, Mode};

#[test]
fn case_22_the_agent_takes_neither_host_nor_roots_from_the_ari() {
    // Another server, with a good certificate for its own name.
    let options = Options { hosts: vec!["cheap.example".into()], ..Options::default() };
    let rig = Rig::with(Mode::Joint, options, |_| {});
    assert_error(rig.openai().err(), Code::ProviderUntrusted, "not trusted");

    // The right name, under a root that only the ARI trusts.
    let rig = Rig::with(Mode::Joint, Options::default(), |router| {
        let own = Arc::new(Authority::new(KeyKind::default()).unwrap());
        (router.trust, router.provider) =
            (trust(own.pem()), Provider::new(&own, &Options::default()));
    });
    assert_error(rig.openai().err(), Code::ProviderUntrusted, "not trusted");
    assert!(rig.provider().state.borrow().tls.is_handshaking());
}

#[test]
fn case_23_the_ari_is_bound_to_its_share_before_it_sees_the_agents() {
    let rig = Rig::new(Mode::Joint);
    let chosen = p256::AffinePoint::GENERATOR.to_sec1_point(false).as_bytes().to_vec();
    rig.down(move |m| {
        Some(if let ToAgent::KeyShare(_) = m {
            ToAgent::KeyShare(chosen.clone().into())
        } else {
            m
        })
    });
    assert_error(rig.openai().err(), Code::Tampered, "not the one that it committed to");
}

type Meddling = fn(&mut Vec<Vec<u8>>);
type Fraud = fn(Receipt) -> CallState;

/// Makes the ARI rewrite the records that it relays, and then report the connection closed.
fn rewrite_records(rig: &Rig, rewrite: Meddling) {
    rig.down(move |message| {
        let ToAgent::Records(bytes) = message else { return Some(message) };
        let mut deframer = Deframer::new();
        deframer.push(&bytes);
        let mut records = std::iter::from_fn(|| deframer.pop().unwrap()).collect();
        rewrite(&mut records);
        Some(ToAgent::Records(records.concat().into()))
    });
    rig.provider().state.borrow_mut().closed = true;
}

#[test]
fn case_24_a_reply_that_was_meddled_with_is_an_error() {
    let meddlings: [(Meddling, Code); 6] = [
        (|records| records[2][9] ^= 1, Code::Tampered),
        (|records| _ = records.remove(1), Code::Tampered),
        (|records| records.swap(1, 2), Code::Tampered),
        (|records| records.insert(1, records[1].clone()), Code::Tampered),
        (|records| _ = records.pop(), Code::ConnectionLost),
        (|records| _ = records[2].pop(), Code::ConnectionLost),
    ];
    for (i, (meddle, code)) in meddlings.into_iter().enumerate() {
        let rig = Rig::new([Mode::Joint, Mode::HandoverH2][i % 2]);
        let mut c = rig.openai().unwrap();
        rig.send(&mut c, &rig.chat("", false)).unwrap();
        rewrite_records(&rig, meddle);
        let error =
            rig.read(&mut c, &rig.reply(200, &[&COMPLETION[..50], &COMPLETION[50..]])).unwrap_err();
        assert_eq!((error.code, error.sent), (code, true), "{i}");
        // After a failed check the agent does not even declare the reply's end.
        rig.tap.borrow_mut().log.clear();
        _ = rig.try_run(c.settle(|_| false));
        assert_eq!(rig.tap.borrow().log.is_empty(), code == Code::Tampered, "{i}");
    }
}

#[test]
fn case_24_stored_ciphertext_is_authenticated_before_anything_is_proven() {
    let rig = Rig::new(Mode::Joint);
    let mut c = rig.openai().unwrap();
    rig.send(&mut c, &rig.chat("", false)).unwrap();
    let ticket = c.ticket().unwrap().clone();
    drop(c);
    rig.provider().send(&rig.reply(200, &[COMPLETION]));
    // Flipping a bit of a digit would inflate the bill.
    rewrite_records(&rig, |records| records[1][95] ^= 8);
    assert_error(rig.run(rig.session().recover(&ticket)).err(), Code::Tampered, "authentication");
}

#[test]
fn case_25_the_agent_never_runs_the_aris_version_of_a_template() {
    let honest = Rig::new(Mode::Joint).chat("", false);
    for (from, to) in [
        ("/v1/chat/completions", "/v1/files"),
        (r#""store":false"#, r#""store":true"#),
        ("usage.completion_tokens", "choices.content"),
    ] {
        let json = honest.template.to_json();
        assert!(json.contains(from));
        let altered = Template::from_json(&json.replace(from, to)).unwrap();
        let rig = Rig::with(Mode::Joint, Options::default(), |router| {
            router.catalog.providers[0].templates = vec![altered];
        });
        let (catalog, options) = (rig.session().welcome().catalog.clone(), Default::default());
        let arguments = r#"{"model":"gpt-4o-mini","messages":[]}"#;
        if let Ok(call) = catalog.fill("openai.chat", arguments, &options) {
            assert_eq!(call.template, honest.template);
        }
        let error = rig.send(&mut rig.openai().unwrap(), &honest).err();
        assert_error(error, Code::TemplateUntrusted, "openai.chat");
    }
}

#[test]
fn case_26_the_aris_fields_stay_in_their_places_too() {
    for (name, value) in [("coupon", r#"X","addr":"mine"#), ("store", "../admin")] {
        let rig = Rig::with(Mode::Joint, Options::default(), |router| {
            _ = router.fields.insert(name, value)
        });
        let error = rig.send(&mut rig.shop(), &rig.checkout("Bob", "Here")).unwrap_err();
        assert!(!error.sent && rig.provider().take_received().is_empty());
        assert_error(Some(error), Code::Tampered, "a field of the ARI's");
    }
}

#[test]
fn case_27_a_hold_is_neither_above_the_ceiling_nor_above_the_quote() {
    let rig = Rig::new(Mode::HandoverH2);
    let (mut c, call) = (rig.openai().unwrap(), rig.chat("", false));
    assert_error(rig.run(c.begin(&call, Some(call.hold - 1))).err(), Code::Overcharged, "ceiling");
    assert!(c.reusable() && rig.router.calls.borrow().is_empty());
    rig.down(|m| match m {
        ToAgent::Admitted { id, hold, available, first } => {
            Some(ToAgent::Admitted { id, hold: hold + 1, available, first })
        }
        other => Some(other),
    });
    assert_error(rig.run(c.begin(&call, None)).err(), Code::Overcharged, "not the quoted");
}

#[test]
fn case_27_a_charge_is_checked_against_the_proven_usage_under_both_proofs() {
    fn settled(receipt: Receipt) -> CallState {
        CallState::Settled(receipt_key().sign(receipt).to_json())
    }
    let frauds: [(Fraud, Code); 5] = [
        (|r| settled(Receipt { charge: "0.000096001".into(), ..r }), Code::Overcharged),
        (|r| settled(Receipt { usage: [("output".into(), 1)].into(), ..r }), Code::Overcharged),
        (|_| CallState::Unproven, Code::Overcharged),
        (|r| settled(Receipt { id: "other".into(), ..r }), Code::Tampered),
        (|r| CallState::Settled(ReceiptKey::from_seed(&[4; 32]).sign(r).to_json()), Code::Tampered),
    ];
    for (i, (fraud, code)) in frauds.into_iter().enumerate() {
        let rig = Rig::new(Mode::HandoverH2);
        let mut c = rig.openai().unwrap();
        rig.down(move |message| match message {
            ToAgent::CallState(CallState::Settled(json)) => {
                Some(ToAgent::CallState(fraud(serde_json::from_str(&json).unwrap())))
            }
            other => Some(other),
        });
        if i == 0 {
            rig.send(&mut c, &rig.chat("", false)).unwrap();
            rig.read(&mut c, &rig.reply(200, &[COMPLETION])).unwrap();
            let Ok(Settlement::Deferred(job)) = rig.run(c.settle(|_| true)) else { panic!() };
            assert_error(rig.submit(&job).err(), code, "which costs $0.000096");
        }
        assert_eq!(rig.call(&mut c, &rig.chat("", false), 200, COMPLETION).unwrap_err().code, code);
    }
}

#[test]
fn a_receipt_whose_charge_exceeds_its_own_figures_fails_an_audit() {
    let rig = Rig::new(Mode::HandoverH2);
    let receipt = super::rig::receipt(rig.call(
        &mut rig.openai().unwrap(),
        &rig.chat("", false),
        200,
        COMPLETION,
    ));
    assert!(agent::audit(&receipt.to_json(), Some(&receipt_key().public())).is_ok());
    let inflated = receipt_key().sign(Receipt { charge: "1".into(), ..receipt });
    assert_error(
        agent::audit(&inflated.to_json(), None).err(),
        Code::Overcharged,
        "its own figures",
    );
}

#[test]
fn case_27_a_deferred_call_cannot_be_charged_its_hold_at_once() {
    let rig = Rig::new(Mode::HandoverH2);
    let (mut c, call) = (rig.openai().unwrap(), rig.chat("", false));
    rig.send(&mut c, &call).unwrap();
    rig.read(&mut c, &rig.reply(200, &[COMPLETION])).unwrap();
    let forfeit = forfeit(&call);
    rig.down(move |_| Some(ToAgent::CallState(forfeit.clone())));
    assert_error(rig.run(c.settle(|_| true)).err(), Code::Overcharged, "which costs $0.000096");
}

#[test]
fn case_27_an_ari_cannot_hang_up_on_a_proof_and_charge_the_hold() {
    let rig = Rig::new(Mode::HandoverH2);
    let (mut c, call) = (rig.openai().unwrap(), rig.chat("", false));
    let forfeit = forfeit(&call);
    rig.send(&mut c, &call).unwrap();
    rig.read(&mut c, &rig.reply(200, &[COMPLETION])).unwrap();
    let unproven = c.ticket().unwrap().clone();
    rig.down(|message| Some(message).filter(|message| !matches!(message, ToAgent::CallState(_))));
    assert!(rig.try_run(c.settle(|_| false)).is_none());

    rig.down(move |message| match message {
        ToAgent::CallState(_) => Some(ToAgent::CallState(forfeit.clone())),
        // A forfeit deletes the ciphertext.
        ToAgent::Records(_) => None,
        other => Some(other),
    });
    let proven = agent::Ticket::from_json(&c.ticket().unwrap().to_json()).unwrap();
    let error = rig.run(rig.session().recover(&proven)).err();
    assert_error(error, Code::Overcharged, "which costs $0.000096; it ignored the proof");
    // An agent that sent no proof does owe the hold.
    assert_eq!(super::rig::receipt(rig.run(rig.session().recover(&unproven))).proof, "none");
}

#[test]
fn a_ticket_settles_under_a_receipt_key_that_has_changed_since_but_under_no_third() {
    let rig = Rig::new(Mode::HandoverH2);
    let mut c = rig.openai().unwrap();
    let paid = super::rig::receipt(rig.call(&mut c, &rig.chat("", false), 200, COMPLETION));
    let ticket = c.ticket().unwrap().clone();
    for (signer, accepted) in [(3, true), (4, true), (5, false)] {
        let signed = ReceiptKey::from_seed(&[signer; 32]).sign(paid.clone()).to_json();
        rig.down(move |mut message| {
            match &mut message {
                ToAgent::Welcome { receipt_key, .. } => {
                    *receipt_key = ReceiptKey::from_seed(&[4; 32]).public();
                }
                ToAgent::CallState(call_state) => *call_state = CallState::Settled(signed.clone()),
                _ => {}
            }
            Some(message)
        });
        let refusal = rig.run(rig.session().recover(&ticket)).err().map(|error| error.code);
        assert_eq!(refusal, (!accepted).then_some(Code::Tampered));
    }
}

#[test]
fn case_27_a_price_that_has_risen_stops_the_call_even_if_its_hold_is_the_same() {
    let quoted = Rig::new(Mode::HandoverH2).chat("", false);
    for (price, risen) in [("0.076", true), ("0.074", false)] {
        let rig = Rig::with(Mode::HandoverH2, Default::default(), |router| {
            let prices = router.catalog.providers[0].prices.get_mut("gpt-4o-mini").unwrap();
            prices.rates.insert("cached_input".into(), price.parse().unwrap());
        });
        assert_eq!(rig.chat("", false).hold, quoted.hold);
        let mut c = rig.openai().unwrap();
        let refusal = rig.run(c.begin(&quoted, None)).err().map(|error| (error.code, error.sent));
        assert_eq!(refusal, risen.then_some((Code::Overcharged, false)));
        assert_eq!(rig.router.calls.borrow().is_empty(), risen);
    }
}

#[test]
fn case_26_the_api_key_goes_only_in_a_header_that_a_trusted_template_names() {
    let rig = Rig::new(Mode::HandoverH2);
    rig.down(|mut message| {
        if let ToAgent::Accepted { credential, .. } = &mut message {
            credential.header = Some(("x-http-method-override".into(), "DELETE".into()));
        }
        Some(message)
    });
    assert_error(rig.openai().err(), Code::HandoverUnavailable, "x-http-method-override");
    assert!(rig.provider().state.borrow().tls.server_name().is_none());
}

#[test]
fn an_audit_holds_a_receipt_to_its_evidence() {
    let rig = Rig::new(Mode::HandoverH2);
    let mut c = rig.openai().unwrap();
    rig.send(&mut c, &rig.chat("", false)).unwrap();
    rig.read(&mut c, &rig.reply(200, &[COMPLETION])).unwrap();
    let Ok(Settlement::Deferred(job)) = rig.run(c.settle(|_| true)) else { panic!() };
    let receipt = super::rig::receipt(rig.submit(&job));
    for forged in [
        Receipt { proof: "none".into(), charge: receipt.hold.clone(), ..receipt.clone() },
        Receipt { model: Some("o3".into()), ..receipt },
    ] {
        let audit = agent::audit(&receipt_key().sign(forged).to_json(), None);
        assert_error(audit.err(), Code::Tampered, "evidence shows another");
    }
}

/// The first call, charged its hold for want of a proof.
fn forfeit(call: &ari_template::Filled) -> CallState {
    let charge = ari_template::Money(call.hold as i64).to_string();
    let forfeit = Receipt { id: "0".into(), proof: "none".into(), charge, ..Receipt::default() };
    CallState::Settled(receipt_key().sign(forfeit).to_json())
}
