use ari_mpc::MpcMessage;
use ari_stand_in::Options;
use ari_template::{Filled, Private};
use serde_json::json;

use super::rig::{API_KEY, Rig, receipt};
use crate::wire::{Call, ToAri};
use crate::{Code, Mode};

/// A call in which the agent has put `value` into a field, past its own checks.
fn smuggle(mut call: Filled, name: &str, value: &[u8]) -> Filled {
    let Private::Fields(fields) = &mut call.private else { panic!("not a joint call") };
    *fields.get_mut(name).unwrap() = value.to_vec().into();
    call
}

#[track_caller]
fn assert_stopped(rig: &Rig, call: &Filled) {
    let mut c = rig.try_connect(&call.provider, &call.host).unwrap().unwrap();
    _ = rig.send(&mut c, call);
    rig.assert_refused(Code::InvalidRequest, "not of its kind");
    assert!(rig.provider().take_received().is_empty());
}

#[test]
fn the_provider_gets_exactly_the_template_filled_by_both_sides() {
    let rig = Rig::new(Mode::Joint);
    let mut c = rig.shop();
    for (buyer, addr) in [("", ""), ("Zoë \"Z\"", "1 Long Road"), ("B", &"x".repeat(256))] {
        receipt(rig.call(&mut c, &rig.checkout(buyer, addr), 200, "{}"));
        let request = String::from_utf8(rig.provider().take_received()).unwrap();
        let (head, body) = request.split_once("\r\n\r\n").unwrap();
        assert!(head.starts_with("POST /v1/stores/north/checkout HTTP/1.1\r\n"), "{head}");
        assert!(head.contains(&format!("Bearer {API_KEY}\r\n")));
        assert!(head.ends_with(&format!("Length: {}", body.len())), "{head}");
        let expected =
            json!({"buyer": buyer, "addr": addr, "item": "SKU-0042", "coupon": "WINTER50"});
        assert_eq!(serde_json::from_str::<serde_json::Value>(body).unwrap(), expected);
    }
}

#[test]
fn fields_of_other_lengths_look_the_same_to_the_other_side() {
    let view = |buyer, addr, coupon| {
        let rig =
            Rig::with(Mode::Joint, Options::default(), |r| _ = r.fields.insert("coupon", coupon));
        let mut c = rig.shop();
        rig.tap.borrow_mut().log.clear();
        let call = rig.checkout(buyer, addr);
        // Not the proof: its size depends on the connection's IV, which is public and random.
        rig.send(&mut c, &call).unwrap();
        let sizes: Vec<_> = rig.tap.borrow().log.iter().map(|(up, m)| (*up, m.len())).collect();
        (call.shape, sizes, rig.provider().take_received().len())
    };
    // The second has a longer Content-Length too.
    let (short, long) =
        (view("A", "B", ""), view("Bartholomew Jr", "221B Long Street", "TWENTY-CHARACTERS-20"));
    assert_eq!((short.0, short.1), (long.0, long.1));
    assert_eq!(long.2 - short.2, 13 + 15 + 20 + 1);
}

#[test]
fn case_6_a_field_cannot_add_a_member_header_parameter_or_path() {
    for value in [r#"x","coupon":"A"#, "x\\", "x\r\nHost: y"] {
        let rig = Rig::new(Mode::Joint);
        assert_stopped(&rig, &smuggle(rig.checkout("Bob", "Here"), "buyer", value.as_bytes()));
    }
    for value in [r#"[],"store":true"#, "[]}"] {
        let rig = Rig::new(Mode::Joint);
        assert_stopped(&rig, &smuggle(rig.chat("", false), "messages", value.as_bytes()));
    }
    for value in ["a&per_page=9", "/../user", "a HTTP/1.1\r\n"] {
        let github = ari_template::Provider::builtin("github").unwrap();
        let github = ari_template::Provider { secret_len: API_KEY.len(), ..github };
        let rig = Rig::with(Mode::Joint, Options::default(), |r| r.catalog.providers.push(github));
        let call = rig.fill("github.search_issues", json!({"q": "sixteen-letters!"}));
        assert_stopped(&rig, &smuggle(call, "q", value.as_bytes()));
    }
}

#[test]
fn case_7_padding_must_be_zeros_and_a_fixed_field_full() {
    for (name, value) in [("buyer", &b"Bob\0\x01"[..]), ("buyer", b"\0Bob"), ("item", b"SKU")] {
        let rig = Rig::new(Mode::Joint);
        assert_stopped(&rig, &smuggle(rig.checkout("Bob", "Here"), name, value));
    }
}

/// Makes the agent alter its `n`th MPC message from now on.
fn alter_mpc_message(rig: &Rig, n: usize, alter: impl Fn(MpcMessage) -> ToAri + 'static) {
    let mut count = 0..;
    rig.up(move |message| match message {
        ToAri::Mpc(mpc_message) if count.next() == Some(n) => Some(alter(mpc_message)),
        other => Some(other),
    });
}

#[test]
fn case_7_the_agent_cannot_overrule_the_verdict() {
    let rig = Rig::new(Mode::Joint);
    let mut c = rig.shop();
    alter_mpc_message(&rig, 1, |mut verdict| {
        // Its colour is the last that the agent opens, before the hash of their MACs.
        let at = verdict.data.len() - 33;
        verdict.data[at] ^= 1;
        ToAri::Mpc(verdict)
    });
    _ = rig.send(&mut c, &smuggle(rig.checkout("Bob", "Here"), "buyer", b"\""));
    rig.assert_refused(Code::Tampered, "not the circuit's");
}

#[test]
fn case_8_content_length_is_not_the_agents_to_change() {
    // The circuit counts the body, so all that is left is to flip a digit in the ciphertext.
    let rig = Rig::new(Mode::Joint);
    let (mut c, call) = (rig.shop(), rig.checkout("Bob", "Here"));
    receipt(rig.call(&mut c, &call, 200, "{}"));
    let request = rig.provider().take_received();
    let digit = request.windows(8).position(|bytes| bytes == b"Length: ").unwrap() + 8;
    alter_mpc_message(&rig, 1, move |mut ciphertext| {
        // The first half of the report is the bridge's.
        let at = ciphertext.data.len() / 2 + digit;
        ciphertext.data[at] ^= 0x0f;
        ToAri::Mpc(ciphertext)
    });
    _ = rig.send(&mut c, &call);
    rig.assert_refused(Code::Tampered, "not the circuit's");
    assert!(rig.provider().take_received().is_empty());
}

#[test]
fn nothing_comes_between_an_order_of_ots_and_its_confirmation() {
    let rig = Rig::new(Mode::Joint);
    let mut c = rig.shop();
    let _open = c.end.engine.order(ari_mpc::cost::garbler_bits(2_000_000)).unwrap();
    rig.run(c.end.transport.send(ToAri::Ots(c.end.engine.collect().unwrap()))).unwrap();
    rig.run(c.end.transport.send(ToAri::Prepare(16))).unwrap();
    rig.assert_refused(Code::Tampered, "the confirmation of an order");
}

#[test]
fn case_9_an_aborted_record_is_never_made_again() {
    // The agent has decoded the ciphertext, and asks for another call in place of its tag.
    let rig = Rig::new(Mode::Joint);
    let (mut c, call) = (rig.shop(), rig.checkout("Bob", "Here"));
    let (digest, shape) = (call.template.digest().0, call.shape.clone());
    let again = Call { template: "shop.checkout".into(), digest, shape, hold: call.hold };
    rig.up(move |m| Some(if let ToAri::Tags(_) = m { ToAri::Call(again.clone()) } else { m }));
    _ = rig.send(&mut c, &call);
    rig.assert_refused(Code::Tampered, "a share of each tag");
    assert!(rig.provider().take_received().is_empty());

    // Pads that were garbled ahead are not garbled again.
    let rig = Rig::new(Mode::Joint);
    let mut c = rig.shop();
    rig.run(c.prepare()).unwrap();
    rig.run(c.end.transport.send(ToAri::Prepare(16))).unwrap();
    rig.assert_refused(Code::Tampered, "pads that it has");
}
