//! The agent's half of the handshake.

use ari_circuit::aes::State;
use ari_circuit::word;
use ari_mpc::ghash::Powers;
use ari_mpc::{Block, Evaluator, Rng, ectf};
use ari_template::Lane;
use ari_tls::handshake::Step;
use ari_tls::{Identity, TrafficSecret, Trust};
use rand_core::SeedableRng;
use zeroize::Zeroizing;

use super::schedule::{
    self, ApplicationKeys, ApplicationTraffic, HandshakeTraffic, Hmac, Published,
};
use super::{KeyShare, Mode, ari::TABLE_PARCELS, commit, hello};
use crate::party::{AgentEnd, Inbox, Labels, first};
use crate::query::Sealer;
use crate::wire::{Credential, ToAgent, ToAri};
use crate::{Channel, Code, Error, Link, Result};

/// Where an agent connects to, and what it needs to check that it got there. None of it comes from
/// the ARI.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    /// The provider's name at the ARI.
    pub provider: &'a str,
    /// The host that the provider must prove to be, with a port unless that is 443.
    pub host: &'a str,
    /// The lane of the calls to come.
    pub lane: Lane,
    /// The headers that the API key may go in: those of the templates that the agent trusts.
    pub key_headers: &'a [(String, String)],
    /// The roots that its certificate must lead to.
    pub trust: &'a Trust,
    /// The agent's certificate, for a provider that asks for one.
    pub identity: Option<&'a Identity>,
    /// The time, in seconds since the Unix epoch.
    pub now: u64,
}

/// How far a connection's set-up has come.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Progress {
    /// This fraction of the garbled tables has arrived.
    Tables(f32),
    /// The ARI is dialling, and the TLS handshake follows.
    Handshake,
    /// The provider's certificate has been checked.
    Verified,
}

/// What the agent holds after the handshake.
pub(crate) struct Established<C> {
    pub end: AgentEnd<C>,
    pub mode: Mode,
    pub credential: Credential,
    pub fingerprint: [u8; 32],
    pub published: Published,
    pub sealer: Sealer,
    pub client_secret: Hmac<Block>,
    pub server_key: Zeroizing<[u8; 16]>,
    pub server_key_wires: State<Block>,
}

pub(crate) async fn run<C: Channel>(
    mut link: Link<C>,
    target: Target<'_>,
    mut rng: Rng,
    mut progress: impl FnMut(Progress),
) -> Result<Established<C>> {
    let Target { provider, host, lane, key_headers, trust, identity, now } = target;

    // 1. The key share and the base OTs.
    link.send(ToAri::Connect { provider: provider.into(), lane }).await?;
    let share = KeyShare::draw(&mut rng);
    let mut inbox = Inbox::default();
    let Some(ToAgent::Accepted { commitment, credential }) = inbox.sort(link.recv().await?)? else {
        return Err(Error::unexpected("the ARI's commitment"));
    };
    // HTTP/2 sends this header before any call, and under the agent's certificate if it has one.
    if let Some((name, _)) = credential.header.as_ref().filter(|h| !key_headers.contains(h)) {
        let name = name.escape_debug();
        let message =
            format!("no trusted template sends the API key as the ARI would, in `{name}`");
        return Err(Error::new(Code::HandoverUnavailable, message));
    }
    let Some(ToAgent::Parcel(parcel)) = inbox.sort(link.recv().await?)? else {
        return Err(Error::unexpected("the base OTs"));
    };
    let mut end =
        AgentEnd { link, engine: Evaluator::new(Rng::from_rng(&mut rng), parcel)?, inbox };
    let mut ectf = ectf::EvaluatorHalf::start(&end.engine);
    end.link.send(ToAri::KeyShare(share.public.to_vec().into())).await?;
    end.flush().await?;
    let ToAgent::KeyShare(theirs) = end.recv().await? else {
        return Err(Error::unexpected("the ARI's key share"));
    };
    if commit(&theirs) != commitment {
        return Err(Error::tampered("the ARI's key share is not the one that it committed to"));
    }
    let (_, mut awaiting) = hello(host, lane, &share.public, &theirs)?;

    // 2. The tables.
    end.fetch().await?;
    ectf.prepare(&end.engine);
    for arrived in 0..TABLE_PARCELS {
        progress(Progress::Tables(arrived as f32 / TABLE_PARCELS as f32));
        end.fetch().await?;
    }
    end.link.send(ToAri::Dial).await?;
    progress(Progress::Handshake);

    // 3. The key exchange.
    let server = loop {
        match awaiting.feed(&end.record().await?.ok_or_else(Error::provider_closed)?)? {
            Step::More(state) => awaiting = state,
            Step::Done(server) => break server,
        }
    };
    ectf.offer(&end.engine, &*share.agree(&server)?);
    end.exchange().await?;
    ectf.divide(&end.engine)?;
    end.exchange().await?;
    let secret = schedule::handshake_secret(&end.engine, &ectf.finish(&end.engine));
    end.open(&secret.inner);

    // 4. The server's flight.
    let input = next_input(&mut end, HandshakeTraffic::<Block>::INPUT_LEN).await?;
    let traffic = HandshakeTraffic::new(&end.engine, &secret, &input);
    let [client_secret, server_secret] =
        [traffic.client, traffic.server].map(|wires| TrafficSecret(first(&end.decode(&wires))));
    end.open(&traffic.salt.inner);
    let mut awaiting = server.into_flight(server_secret.clone(), trust, now);
    let verified = loop {
        match awaiting.feed(&end.record().await?.ok_or_else(Error::provider_closed)?)? {
            Step::More(state) => awaiting = state,
            Step::Done(verified) => break verified,
        }
    };
    // With this secret the ARI could have forged the flight, so it gets it only now.
    end.report(&traffic.server, &server_secret.0);
    let flight = verified.client_flight(&client_secret, identity)?;
    end.link.send(ToAri::ClientFlight(flight.into())).await?;
    progress(Progress::Verified);

    // 5. The application keys.
    let input = next_input(&mut end, 32).await?;
    let master = schedule::master_secret(&end.engine, &traffic.salt, &input);
    end.open(&master.inner);
    let input = next_input(&mut end, ApplicationTraffic::<Block>::INPUT_LEN).await?;
    let traffic = ApplicationTraffic::new(&end.engine, &master, &input);
    end.open(&traffic.public());
    let input = next_input(&mut end, ApplicationKeys::<Block>::INPUT_LEN).await?;
    let keys = ApplicationKeys::new(&end.engine, &traffic, &input);
    let published = Published::new(&end.open(&keys.public));
    end.exchange().await?;
    let server_key = Zeroizing::new(first(&end.decode(&keys.server)));
    let powers = Powers::evaluator(&end.engine, &keys.hash_key);
    end.engine.settle()?;

    Ok(Established {
        end,
        mode: Mode::negotiated(lane, verified.alpn.as_deref()),
        credential,
        fingerprint: verified.fingerprint,
        published,
        sealer: Sealer::new(keys.client, published.client_iv, powers),
        client_secret: traffic.client,
        server_key,
        server_key_wires: keys.server,
    })
}

/// Sends the last stage's outputs, and gives the wires of the inner hashes that follow from them.
async fn next_input<C: Channel>(end: &mut AgentEnd<C>, len: usize) -> Result<Vec<Labels>> {
    end.exchange().await?;
    Ok(word::into_bytes(&end.engine.peer_input(8 * len)))
}
