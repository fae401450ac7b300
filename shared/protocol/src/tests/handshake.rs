use std::cell::Cell;
use std::rc::Rc;

use ari_stand_in::{CertificateOptions, Options};
use ari_tls::Trust;

use super::rig::pipe::wait;
use super::rig::{API_KEY, COMPLETION, Rig, assert_error, contains, receipt};
use crate::wire::{ToAgent, ToAri, VERSION};
use crate::{Code, Mode, agent};

/// The agent's MPC messages in a handshake, in order.
#[derive(Clone, Copy, Debug)]
enum Step {
    BaseOts,
    EctfPoint,
    EctfQuotient,
    HandshakeInner,
    SaltInner,
    MasterInner,
    ClientInner,
}

/// A handshake in which the agent alters one MPC message.
fn altered(step: Step, alter: impl Fn(&mut ari_mpc::MpcMessage) + 'static) -> Rig {
    let (rig, mut steps) = (Rig::new(Mode::Joint), 0..);
    rig.up(move |mut message| {
        if let ToAri::Mpc(mpc_message) = &mut message
            && steps.next() == Some(step as usize)
        {
            alter(mpc_message);
        }
        Some(message)
    });
    assert!(rig.openai().is_err(), "{step:?}");
    rig
}

#[test]
fn every_mode_bills_a_call_and_no_secret_crosses_the_wire() {
    for mode in [Mode::Joint, Mode::HandoverH1, Mode::HandoverH2] {
        let rig = Rig::new(mode);
        let mut c = rig.openai().unwrap();
        assert_eq!(c.mode(), mode);
        rig.run(c.prepare()).unwrap();
        let call = rig.chat("a private question", false);
        assert_eq!(receipt(rig.call(&mut c, &call, 200, COMPLETION)).charge, "0.000096");
        let request = rig.provider().take_received();
        assert!(
            contains(&request, API_KEY.as_bytes()) && contains(&request, b"a private question")
        );
        assert_eq!(c.reusable(), mode != Mode::HandoverH1);
        if c.reusable() {
            assert_eq!(receipt(rig.call(&mut c, &call, 429, "{}")).charge, "0");
        }

        let [client, server] = ["CLIENT", "SERVER"]
            .map(|side| rig.provider().secret(&format!("{side}_TRAFFIC_SECRET_0")));
        let (client_key, server_key) = (client.key(), server.key());
        let secrets = [
            &client.0[..],
            &server.0,
            &*client_key,
            &*server_key,
            API_KEY.as_bytes(),
            b"a private",
        ];
        for (_, message) in rig.tap.borrow().log.iter().filter(|(_, m)| m.len() < 1 << 19) {
            assert!(!secrets.iter().any(|secret| contains(message, secret)));
        }
    }
}

#[test]
fn a_provider_can_be_asked_for_before_the_welcome() {
    let rig = Rig::new(Mode::HandoverH2);
    let target = rig.target("openai", "api.openai.com");
    let route = (target.provider, target.lane);
    let connecting = rig.run(agent::Connecting::open(rig.channel(), "key", route, [2; 32].into()));
    let mut c = rig.run(connecting.unwrap().finish(target, drop)).unwrap();
    let is_up: Vec<_> = rig.tap.borrow().log.iter().take(3).map(|&(up, _)| up).collect();
    assert_eq!(is_up, [true, true, false]);
    assert_eq!(receipt(rig.call(&mut c, &rig.chat("", false), 200, COMPLETION)).charge, "0.000096");
}

#[test]
fn only_on_a_fast_link_does_the_ari_dial_before_all_tables_have_arrived() {
    for (ms_per_mpc_message, tables_follow) in [(0, true), (600, false)] {
        let rig = Rig::new(Mode::Joint);
        rig.down(move |message| {
            if matches!(&message, ToAgent::Mpc(mpc_message) if !mpc_message.tables.is_empty()) {
                wait(ms_per_mpc_message);
            }
            Some(message)
        });
        rig.openai().unwrap();
        let log = &rig.tap.borrow().log;
        let is_dial = |bytes| matches!(postcard::from_bytes(bytes), Ok(ToAri::Dial));
        let is_tables = |bytes| matches!(postcard::from_bytes(bytes), Ok(ToAgent::Tables(_)));
        let mut later = log.iter().skip_while(|(up, bytes)| !(*up && is_dial(bytes)));
        assert_eq!(later.any(|(up, bytes)| !up && is_tables(bytes)), tables_follow);
    }
}

#[test]
fn another_version_gets_an_error_that_says_so() {
    let rig = Rig::new(Mode::Joint);
    for version in [1, 2, VERSION + 1] {
        rig.up(move |_| Some(ToAri::Hello { version, key: String::new() }));
        let error = rig.run(agent::Session::open(rig.channel(), "key")).err();
        let cause = format!("version {version}, and this ARI speaks {VERSION}");
        assert_error(error, Code::VersionMismatch, &cause);
    }
}

#[test]
fn case_1_the_aris_share_stays_hidden_until_the_agent_has_given_its_own() {
    let (rig, seen) = (Rig::new(Mode::Joint), Rc::new(Cell::new(false)));
    rig.up(|message| {
        Some(message).filter(|m| matches!(m, ToAri::Hello { .. } | ToAri::Connect { .. }))
    });
    let flag = seen.clone();
    rig.down(move |message| {
        flag.set(flag.get() || matches!(message, ToAgent::KeyShare(_)));
        Some(message)
    });
    assert!(rig.try_connect("openai", "api.openai.com").is_none());
    assert!(!seen.get());

    // Nor can it offer a second share once it has seen the ARI's.
    let rig = Rig::new(Mode::Joint);
    rig.up(|m| Some(if let ToAri::Dial = m { ToAri::KeyShare(vec![4; 65].into()) } else { m }));
    assert!(rig.openai().is_err());
    rig.assert_refused(Code::Tampered, "the word to dial");
}

#[test]
fn case_2_the_server_name_is_the_aris_whatever_the_agent_wants() {
    // One certificate for both names, as on a shared CDN address.
    let hosts = vec!["api.openai.com".into(), "evil.example".into()];
    let rig = Rig::with(Mode::Joint, Options { hosts, ..Options::default() }, |_| {});
    assert!(rig.try_connect("openai", "evil.example").unwrap().is_err());
    assert_eq!(rig.provider().state.borrow().tls.server_name(), Some("api.openai.com"));

    let rig = Rig::new(Mode::Joint);
    assert!(rig.try_connect("evil.example", "evil.example").unwrap().is_err());
    rig.assert_refused(Code::InvalidRequest, "evil.example");
    assert_eq!(rig.provider().state.borrow().tls.server_name(), None);
}

#[test]
fn case_3_no_inner_state_is_taken_on_the_agents_word() {
    use Step::*;
    // The colour of its first wire, after that wire's crossing of the bridge.
    for step in [HandshakeInner, SaltInner, MasterInner, ClientInner] {
        altered(step, |mpc_message| mpc_message.data[64] ^= 1)
            .assert_refused(Code::Tampered, "not the circuit's");
    }
    // There is no place for an inner hash of its own.
    altered(HandshakeInner, |mpc_message| mpc_message.data.extend([0; 32]))
        .assert_refused(Code::Tampered, "does not fit");
}

#[test]
fn case_4_the_ari_checks_the_certificate_for_itself() {
    let rig = Rig::with(Mode::Joint, Options::default(), |router| router.trust = Trust::mozilla());
    assert!(rig.openai().is_err());
    rig.assert_refused(Code::ProviderUntrusted, "not trusted");
    assert!(rig.provider().state.borrow().tls.is_handshaking());

    // An agent whose clock says that an expired certificate is good.
    let certificate = CertificateOptions { expired: true, ..CertificateOptions::default() };
    let mut rig = Rig::with(Mode::Joint, Options { certificate, ..Options::default() }, |_| {});
    rig.now = 1_500_000_000;
    assert!(rig.openai().is_err());
    rig.assert_refused(Code::ProviderUntrusted, "expired");
}

#[test]
fn case_4_wrong_values_in_ectf_give_a_secret_that_opens_nothing() {
    for (step, at) in [(Step::EctfPoint, 31), (Step::EctfQuotient, 31), (Step::EctfQuotient, 63)] {
        let rig = altered(step, move |mpc_message| mpc_message.data[at] ^= 1);
        assert!(rig.provider().state.borrow().tls.is_handshaking());
    }
    // An agent that goes on regardless cannot pass off another server secret.
    let rig = Rig::new(Mode::Joint);
    rig.up(|mut message| {
        if let ToAri::Flight { server_secret, .. } = &mut message {
            server_secret[0] ^= 1;
        }
        Some(message)
    });
    assert!(rig.openai().is_err());
    rig.assert_refused(Code::Tampered, "authentication");
    assert!(rig.provider().state.borrow().tls.is_handshaking());
}

#[test]
fn case_5_inconsistent_ots_and_false_outputs_end_the_connection() {
    let rig = altered(Step::BaseOts, |mpc_message| mpc_message.data[20_000] ^= 1);
    rig.assert_refused(Code::Tampered, "oblivious-transfer");
    assert!(rig.tap.borrow().log.iter().all(|(_, message)| message.len() < 1 << 19), "tables left");
    altered(Step::ClientInner, |mpc_message| mpc_message.data[130] ^= 1)
        .assert_refused(Code::Tampered, "not the circuit's");
}
