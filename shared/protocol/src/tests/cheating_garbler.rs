//! An ARI that cheats inside the computation. `ari-mpc` has the cheats that need its internals.

use std::cell::Cell;
use std::rc::Rc;

use ari_circuit::Backend;
use ari_mpc::{Blank, Gamma, Mac, MpcMessage};
use ari_template::{Owner, Segment};
use p256::AffinePoint;

use super::rig::impostor::{Impostor, Twisted};
use super::rig::{API_KEY, NOW, Rig, assert_error, contains, receipt};
use crate::handover::opening;
use crate::handshake::ari::{self, Greeted, Schedule};
use crate::handshake::inner_hash::Messages;
use crate::handshake::schedule::{self, Hmac};
use crate::party::Party;
use crate::query::{self, Draft};
use crate::wire::{ToAgent, ToAri};
use crate::{Code, Error, Mode, Result};

const CIRCUIT: &str = "the garbled circuit failed its check";
const PROOF: &str = "proof is false";

/// ECtF, with `point` as the ARI's part of the shared point if it is given. Gives the ServerHello.
async fn exchange_keys(
    ari: &mut Impostor,
    greeted: Greeted,
    share: Blank,
    point: Option<AffinePoint>,
) -> Result<ari_tls::handshake::ServerHello> {
    let dial = ari.dial();
    let server = ari::say_hello(&mut ari.end, &greeted, (&ari.host, ari.lane), dial).await?;
    let ectf =
        greeted.ectf.subtract(&ari.end.engine, &point.unwrap_or(*greeted.share.agree(&server)?));
    ari.end.exchange().await?;
    ectf.finish(&ari.end.engine, share);
    Ok(server)
}

#[test]
fn case_28_another_key_schedule_gets_no_report() {
    // One gate of ECtF's sum, and one in the last compression.
    for gate in [100, 90_000] {
        let rig = Rig::new(Mode::Joint);
        rig.impersonate(async move |ari, mut greeted| {
            ari::open_share(&mut ari.end, &greeted).await?;
            let (shares, share) = ari.end.step(|g| greeted.ectf.prepare(g)).await?;
            let circuit = |g: &_| schedule::handshake_secret(&Twisted::new(g, gate), &shares);
            let Hmac { inner, outer } = ari.end.step(circuit).await?;
            ari.end.flush().await?;
            for _ in 0..3 {
                ari::announce(&mut ari.end, |g| g.and(inner[0], outer[0])).await?;
            }
            exchange_keys(ari, greeted, share, None).await?;
            let _crossing = ari.end.engine.bridge(&inner);
            ari.end.engine.reveal(&outer);
            Ok(())
        });
        rig.assert_caught(rig.openai().err(), CIRCUIT);
    }
}

#[test]
fn case_28_tables_that_travel_late_are_held_to_their_announcement_and_checked() {
    // A commitment to a mask, and a row of every gate.
    for (at, cause) in [(TABLE_LEN - 1, "does not fit"), (24, CIRCUIT)] {
        let (rig, mut is_first) = (Rig::new(Mode::Joint), true);
        rig.down(move |mut message| {
            if let ToAgent::Tables(bytes) = &mut message
                && std::mem::take(&mut is_first)
            {
                bytes.chunks_exact_mut(TABLE_LEN).for_each(|table| table[at] ^= 1 << 5);
            }
            Some(message)
        });
        assert_error(rig.openai().err(), Code::Tampered, cause);
    }
}

/// Changes the messages whose inner hashes are sent, and the private one.
type Swap = fn(&mut [Vec<u8>], &mut Vec<u8>);

/// A handshake in which the ARI uses other messages for one key, counted from the Handshake Secret.
fn with_other_messages(key: usize, cheat: Swap) -> Rig {
    let rig = Rig::new(Mode::Joint);
    rig.impersonate(async move |ari, mut greeted| {
        fn prove<const N: usize>(
            ari: &mut Impostor,
            (mut messages, cheat): (Messages<N>, Option<Swap>),
            inner: &[Mac<Gamma>],
            input: Blank,
        ) -> Result<[[u8; 32]; N]> {
            if let Some(cheat) = cheat {
                cheat(&mut messages.sent, messages.private.as_mut().unwrap());
            }
            messages.prove(&mut ari.end.engine, inner, Some(input))
        }
        let at = |n| (key == n).then_some(cheat);
        let Schedule { secret, salt, master, client, client_key } =
            ari::garble(&mut ari.end, &mut greeted).await?;
        let server = exchange_keys(ari, greeted, secret.input, None).await?;
        let inner = ari::split(&mut ari.end, &secret.key).await?;

        prove(ari, (Messages::handshake(&server.transcript_hash), at(0)), &inner, salt.input)?;
        if key == 0 {
            let _crossing = ari.end.engine.bridge(&salt.key.inner);
            return Ok(());
        }
        let check = (&ari.router.trust, NOW);
        let (verified, inner) = ari::authenticate(&mut ari.end, server, &salt.key, check).await?;
        prove(ari, (Messages::derived(), None), &inner, master.input)?;
        let Hmac { inner, outer } = ari::split_for_proofs(&mut ari.end, &master.key).await?;

        let [hash] =
            prove(ari, (Messages::master(&verified.transcript_hash), at(2)), &inner, client.input)?;
        if key == 2 {
            let _crossings = (
                ari.end.engine.bridge(&client.key.inner),
                ari.end.engine.release(&client.key.outer),
            );
            return Ok(());
        }
        let inner = ari::split_for_proofs(&mut ari.end, &client.key).await?.inner;
        let statement = crate::handshake::SERVER_KEY;
        ari.end
            .engine
            .verify(statement, |v| _ = schedule::ServerKey::disclose(v, &outer, &hash))?;
        prove(ari, (Messages::client(), at(3)), &inner, client_key.input).map(drop)
    });
    rig
}

#[test]
fn case_31_every_inner_hash_is_that_of_its_own_label() {
    let cheats: [(usize, Swap); 4] = [
        // The derived secret would be the server's handshake secret, which the ARI is shown.
        (0, |sent, derived| *derived = sent[1].clone()),
        // The client's handshake secret would be the server's.
        (0, |sent, _| sent[0] = sent[1].clone()),
        // The client's application secret would be the server's, which the agent knows.
        (2, |sent, client| *client = sent[0].clone()),
        // The IV, which the agent discloses, would be most of the key.
        (3, |sent, key| sent[0] = key.clone()),
    ];
    for (key, cheat) in cheats {
        let rig = with_other_messages(key, cheat);
        rig.assert_caught(rig.openai().err(), PROOF);
    }
    // The script is an honest handshake in all else.
    assert!(with_other_messages(3, |_, _| {}).openai().is_ok());
}

#[test]
fn case_31_the_next_secret_is_not_one_of_the_aris_choosing() {
    let rig = Rig::new(Mode::HandoverH2);
    rig.impersonate(async |ari, greeted| {
        let mut keys = ari.handshake(greeted).await?;
        let drafts = opening::http2(&ari.host, &ari.credential)?;
        query::ari::seal(&mut ari.end, &mut keys.sealer, &drafts, |_| Some(API_KEY.as_bytes()))
            .await?;
        // The ARI knows the first twelve bytes of what follows from this one.
        let mut messages = Messages::update();
        messages.sent = Messages::client().sent;
        messages.prove(&mut ari.end.engine, &keys.client_secret.inner, None).map(drop)
    });
    rig.assert_caught(rig.openai().err(), PROOF);
}

#[test]
fn case_33_a_lie_in_ectf_opens_no_flight_and_the_agent_shows_no_secret() {
    let rig = Rig::new(Mode::Joint);
    rig.impersonate(async |ari, mut greeted| {
        let Schedule { secret, salt, .. } = ari::garble(&mut ari.end, &mut greeted).await?;
        let server =
            exchange_keys(ari, greeted, secret.input, Some(AffinePoint::GENERATOR)).await?;
        let inner = ari::split(&mut ari.end, &secret.key).await?;
        Messages::handshake(&server.transcript_hash).prove(
            &mut ari.end.engine,
            &inner,
            Some(salt.input),
        )?;
        let _crossing = ari.end.engine.bridge(&salt.key.inner);
        Ok(())
    });
    rig.assert_caught(rig.openai().err(), "authentication");
    assert!(rig.provider().state.borrow().tls.is_handshaking());
}

type Encrypted = query::Encrypted<ari_mpc::GarblerWire>;

/// A joint call for which the ARI garbles the layout that `redraft` makes, and then runs `finish`.
fn joint(
    redraft: fn(&mut Draft),
    finish: impl AsyncFnOnce(&mut Impostor, ari::Established, Encrypted) -> Result<()> + 'static,
) -> (Rig, Option<Error>) {
    let rig = Rig::new(Mode::Joint);
    rig.impersonate(async move |ari, greeted| {
        let mut keys = ari.handshake(greeted).await?;
        let mut drafts = [ari.admit().await?];
        let secret = |_: &str| Some(API_KEY.as_bytes());
        let inputs = query::ari::inputs(&mut ari.end, &keys.sealer, &drafts, secret).await?;
        redraft(&mut drafts[0]);
        let encrypted = keys.sealer.encrypt(&mut ari.end, &drafts, inputs).await?;
        finish(ari, keys, encrypted).await
    });
    let error = rig.send(&mut rig.openai().unwrap(), &rig.chat("a private question", false)).err();
    (rig, error)
}

/// Step 3 of the joint lane, without waiting for the answer.
async fn show(ari: &mut Impostor, _: ari::Established, encrypted: Encrypted) -> Result<()> {
    let _crossing = ari.end.engine.bridge(&encrypted.shown_to(Owner::Ari));
    ari.end.engine.reveal(&encrypted.shown_to(Owner::Agent));
    Ok(())
}

#[test]
fn case_30_the_public_bytes_of_a_request_are_the_agents() {
    // The provider would keep the prompt, for the owner of the account to read.
    let store = |Draft(layout): &mut Draft| {
        for segment in &mut layout.segments {
            if let Segment::Public(bytes) = segment
                && let Some(at) = bytes.windows(13).position(|w| w == br#""store":false"#)
            {
                return bytes[at..at + 13].copy_from_slice(br#""store": true"#);
            }
        }
        panic!("no pin");
    };
    let (rig, error) = joint(store, show);
    rig.assert_caught(error, CIRCUIT);
}

#[test]
fn case_34_the_agent_tags_only_the_ciphertext_that_was_assembled() {
    // Opened with the other mask, a bit would flip in what both sides tag.
    let (rig, error) = joint(
        |_| {},
        async |ari, keys, mut encrypted| {
            encrypted.ciphertext[50] = ari.end.engine.not(encrypted.ciphertext[50]);
            show(ari, keys, encrypted).await
        },
    );
    rig.assert_caught(error, CIRCUIT);
}

#[test]
fn case_34_the_agents_share_of_a_tag_fits_no_other_record() {
    for flipped in [0, 1] {
        let (rig, error) = joint(
            |_| {},
            async move |ari, keys, encrypted| {
                let crossing = ari.end.engine.bridge(&encrypted.shown_to(Owner::Ari));
                ari.end.engine.reveal(&encrypted.shown_to(Owner::Agent));
                ari.end.exchange().await?;
                let bits: Vec<_> =
                    ari.end.engine.output(crossing)?.into_iter().map(Mac::value).collect();
                let mut ciphertext = ari_circuit::from_bits(&bits[..bits.len() - 1]);
                ciphertext[6] ^= flipped;
                let ToAri::Tags(theirs) = ari.end.recv().await? else { panic!() };
                let (_, own) = keys.sealer.tags(encrypted, &ciphertext).next().unwrap();
                let tag = std::array::from_fn::<_, 16, _>(|i| own[i] ^ theirs[0][i]);
                let header = ari_tls::record::header(ciphertext.len());
                ari.end.write(&[&header[..], &ciphertext, &tag].concat()).await
            },
        );
        assert_eq!(error, None);
        assert_eq!(contains(&rig.provider().take_received(), b"a private question"), flipped == 0);
    }
}

const TABLE_LEN: usize = 35;
const EVIDENCE_LEN: usize = 64;

/// Has the ARI alter its MPC messages of tables, which are counted from now. Of a table only the last
/// byte enters the transcript, so all that it says afterwards stays consistent.
fn alter_tables(rig: &Rig, mut alter: impl FnMut(usize, &mut [[u8; TABLE_LEN]]) + 'static) {
    let mut count = 0..;
    rig.down(move |mut message| {
        if let ToAgent::Mpc(MpcMessage { tables, .. }) = &mut message
            && let Some(len) = tables.len().checked_sub(EVIDENCE_LEN)
        {
            alter(count.next().unwrap(), tables[..len].as_chunks_mut().0);
        }
        Some(message)
    });
}

/// How many messages the agent has sent since the ARI's last MPC message of tables.
fn said_since_tables(rig: &Rig) -> usize {
    let has_tables = |bytes: &[u8]| matches!(postcard::from_bytes(bytes), Ok(ToAgent::Mpc(mpc_message)) if !mpc_message.tables.is_empty());
    let log = &rig.tap.borrow().log;
    log.iter()
        .rev()
        .take_while(|(up, bytes)| *up || !has_tables(bytes))
        .filter(|(up, _)| *up)
        .count()
}

#[test]
fn case_32_labels_that_are_marked_by_the_key_stream_never_leave() {
    let rig = Rig::new(Mode::Joint);
    let (mut c, call) = (rig.shop(), rig.checkout("Bob", "Here"));
    receipt(rig.call(&mut c, &call, 200, "{}"));
    rig.provider().take_received();

    // The last gates of the pads feed no other, so their labels can be marked and every colour kept.
    alter_tables(&rig, |_, tables| {
        tables.iter_mut().rev().take(32).for_each(|table| table[1] ^= 2)
    });
    rig.run(c.prepare()).unwrap();
    rig.down(Some);
    assert_error(rig.send(&mut c, &call).err(), Code::Tampered, CIRCUIT);
    assert!(said_since_tables(&rig) == 0 && rig.provider().take_received().is_empty());
}

#[test]
fn case_35_a_corrupt_round_ends_the_connection_before_any_proof_uses_it() {
    let rig = Rig::new(Mode::HandoverH2);
    let mut c = rig.openai().unwrap();
    rig.down(|mut message| {
        if let ToAgent::Mpc(MpcMessage { data, .. }) = &mut message
            && let Some(correction) = data.get_mut(5000)
        {
            *correction ^= 2;
        }
        Some(message)
    });
    let error = rig.run(c.end.extend_ots(ari_mpc::cost::evaluator_bits(1_000_000))).err();
    assert_error(error, Code::Tampered, "oblivious-transfer");
    assert_eq!(rig.send(&mut c, &rig.chat("", false)).unwrap_err().code, Code::Tampered);
}

#[test]
fn case_36_a_call_that_may_be_tried_again_has_answered_no_question() {
    // The ARI says that the provider has left, just before the MPC message that ends the stage.
    let (rig, error) = joint(
        |_| {},
        async |ari, keys, encrypted| {
            ari.end.transport.send(ToAgent::Closed).await?;
            show(ari, keys, encrypted).await
        },
    );
    assert!(error.is_some_and(|error| error.code == Code::ConnectionLost && !error.sent));
    rig.assert_silent();
}

#[test]
fn case_36_a_joint_request_answers_one_question_however_many_steps_ask() {
    // A row that is off fails the check for one colour of its wire: that is a guess.
    let plant = |tables: &mut [[u8; TABLE_LEN]]| tables.iter_mut().for_each(|table| table[24] ^= 1);
    let views = [0..1, 3..4, 0..usize::MAX].map(|steps| {
        let rig = Rig::new(Mode::Joint);
        let mut c = rig.shop();
        let handshake = c.end.transport.channel().traffic.len();
        let mpc_messages = Rc::new(Cell::new(0));
        let seen = mpc_messages.clone();
        alter_tables(&rig, move |step, tables| {
            seen.set(step + 1);
            if steps.contains(&step) {
                plant(tables);
            }
        });
        let error = rig.send(&mut c, &rig.checkout("Bob", "Here")).err();
        assert_error(error.clone(), Code::Tampered, CIRCUIT);
        assert!(mpc_messages.get() > 10 && said_since_tables(&rig) == 0 && !c.reusable());
        // Every frame that the agent has read or written, its acknowledgements included.
        (error, c.end.transport.channel().traffic[handshake..].to_vec())
    });
    assert!(views[0] == views[1] && views[1] == views[2]);
}
