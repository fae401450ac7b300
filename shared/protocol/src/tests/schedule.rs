//! An agent that proves other keys than its outer states give, or sends another flight.

use ari_circuit::Backend;
use ari_mpc::{Delta, Evaluator, Mac, Rng};
use ari_stand_in::{ClientAuth, Options};
use ari_tls::record::header;
use rand::SeedableRng;

use super::rig::liar::Liar;
use super::rig::pipe::Pipe;
use super::rig::{Rig, contains};
use crate::handover::{NEXT_KEY, opening};
use crate::handshake::agent::{self, Secrets};
use crate::handshake::inner_hash::Messages;
use crate::handshake::schedule::{ServerKey, TrafficKey, disclose_iv};
use crate::handshake::{CLIENT_IV, SERVER_KEY};
use crate::wire::{ClientFlight, ToAgent, ToAri, VERSION};
use crate::{Code, Mode, Result, Transport, query};

/// Where the disclosures of a traffic key start.
const INNER_STATE: isize = 0;
const IV: isize = 256;
const COMMITMENT: isize = IV + 96;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Lie {
    None,
    /// Everything follows from another outer state.
    OuterState,
    /// One disclosed bit is false, and everything after it follows from that.
    Disclosure(isize),
}

impl Lie {
    fn prove<T>(
        self,
        engine: &mut Evaluator,
        statement: &[u8],
        outer: &[Mac<Delta>],
        circuit: impl FnOnce(&Liar, &[Mac<Delta>]) -> T,
    ) -> Result<T> {
        Ok(engine.prove(statement, |p| {
            let liar = Liar::new(p, if let Self::Disclosure(at) = self { Some(at) } else { None });
            let mut outer = outer.to_vec();
            outer[7] = outer[7] ^ liar.constant(self == Self::OuterState);
            circuit(&liar, &outer)
        })?)
    }
}

async fn request(channel: Pipe, target: agent::Target<'_>) -> (Transport<Pipe>, agent::Requested) {
    let mut transport = Transport::new(channel, usize::MAX);
    transport.send(ToAri::Hello { version: VERSION, key: "key".into() }).await.unwrap();
    let _: ToAgent = transport.recv().await.unwrap();
    let route = (target.provider, target.lane);
    let requested = agent::request(&mut transport, route, Rng::seed_from_u64(2)).await.unwrap();
    (transport, requested)
}

/// A handshake with these lies about the server's key and the client's IV.
fn handshake(rig: &Rig, [server, iv]: [Lie; 2]) {
    let (channel, target) = (rig.channel(), rig.target("openai", "api.openai.com"));
    _ = rig.run(async {
        let (transport, requested) = request(channel, target).await;
        let (mut end, _, hello, ectf) =
            agent::exchange_keys(transport, target, requested, &mut drop).await?;
        let (verified, salt, flight) = agent::authenticate(&mut end, hello, ectf, target).await?;
        end.transport.send(flight).await?;
        let (client, Secrets { master_outer, server_hash, client_outer }) =
            agent::application_secrets(&mut end, salt, &verified).await?;
        server.prove(&mut end.engine, SERVER_KEY, &master_outer, |b, outer| {
            _ = ServerKey::disclose(b, outer, &server_hash)
        })?;
        let (_, hash) = agent::client_key(&mut end, &client).await?;
        iv.prove(&mut end.engine, CLIENT_IV, &client_outer, |b, outer| {
            disclose_iv(b, outer, &hash)
        })?;
        end.flush().await
    });
}

#[test]
fn case_40_the_servers_key_iv_and_commitment_and_the_clients_iv_follow_from_the_outer_states() {
    let lies =
        [INNER_STATE, IV, COMMITMENT].map(Lie::Disclosure).into_iter().chain([Lie::OuterState]);
    let lies = lies.map(|lie| [lie, Lie::None]).chain([[Lie::None, Lie::Disclosure(0)]]);
    for lies in lies {
        let rig = Rig::new(Mode::Joint);
        handshake(&rig, lies);
        rig.assert_refused(Code::Tampered, "proof is false");
    }
    let rig = Rig::new(Mode::Joint);
    handshake(&rig, [Lie::None; 2]);
    rig.assert_refused(Code::ConnectionLost, "closed");
}

#[test]
fn case_40_and_10_the_key_after_a_hand_over_follows_from_the_outer_state() {
    for lie in [Lie::OuterState, Lie::Disclosure(INNER_STATE), Lie::Disclosure(IV), Lie::None] {
        let rig = Rig::new(Mode::HandoverH2);
        let (channel, target) = (rig.channel(), rig.target("openai", "api.openai.com"));
        let done: Result<()> = rig.run(async {
            let (transport, requested) = request(channel, target).await;
            let agent::Established { mut end, mut keys, credential, .. } =
                agent::run(transport, target, requested, drop).await?;
            let drafts = opening::http2(target.host, &credential)?;
            query::agent::seal(&mut end, &mut keys.sealer, &drafts).await?;
            end.fetch().await?;
            let old = &keys.client_secret;
            let ([hash], _) = Messages::update().verify(&mut end.engine, &old.inner)?;
            lie.prove(&mut end.engine, NEXT_KEY, &old.outer, |b, outer| {
                _ = TrafficKey::disclose(b, outer, &hash)
            })?;
            end.flush().await
        });
        done.unwrap();
        match lie {
            Lie::None => rig.assert_refused(Code::ConnectionLost, "closed"),
            _ => rig.assert_refused(Code::Tampered, "proof is false"),
        }
    }
}

#[test]
fn case_41_the_flight_is_no_way_to_send_bytes_of_the_agents_own() {
    const TEXT: &[u8] = b"GET /v1/files HTTP/1.1\r\n\r\n";
    fn framed(_: &[u8]) -> Vec<u8> {
        [&[20, 3, 3, 0, 1, 1][..], &header(37), &TEXT.repeat(3)[..53]].concat()
    }
    type Rewrite = fn(&[u8]) -> Vec<u8>;
    let cheats: [(ClientAuth, Rewrite); 6] = [
        (ClientAuth::Off, |_| TEXT.into()),
        // Even with the very size of a Finished.
        (ClientAuth::Off, framed),
        (ClientAuth::Optional, |_| TEXT.into()),
        (ClientAuth::Optional, |flight| [flight, TEXT].concat()),
        (ClientAuth::Optional, |flight| [flight, &[22, 3, 3, 0, TEXT.len() as u8], TEXT].concat()),
        // The start of a record, which would swallow the one that holds the API key.
        (ClientAuth::Optional, |flight| [flight, &header(4000), TEXT].concat()),
    ];
    for (client_auth, cheat) in cheats {
        let rig = Rig::with(Mode::Joint, Options { client_auth, ..Options::default() }, |_| {});
        rig.up(move |mut message| {
            if let ToAri::Flight { client, .. } = &mut message {
                let honest =
                    if let ClientFlight::Records(bytes) = client { &bytes[..] } else { &[] };
                *client = ClientFlight::Records(cheat(honest).into());
            }
            Some(message)
        });
        assert!(rig.openai().is_err());
        rig.assert_refused(Code::Tampered, "not the end of this handshake");
        let provider = rig.provider().state.borrow();
        assert!(provider.tls.is_handshaking() && !provider.closed);
    }
}

#[test]
fn the_secret_that_protects_a_client_certificate_stays_with_the_agent() {
    let options = Options { client_auth: ClientAuth::Optional, ..Options::default() };
    let rig = Rig::with(Mode::Joint, options, |_| {});
    rig.openai().unwrap();
    let secret = rig.provider().secret("CLIENT_HANDSHAKE_TRAFFIC_SECRET");
    assert!(rig.tap.borrow().log.iter().all(|(up, message)| !up || !contains(message, &secret.0)));
}
