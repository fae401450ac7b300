//! The agent's half of the handshake.

use ari_mpc::{Delta, Demand, EvaluatorSetup, EvaluatorWire, Gamma, Key, Mac, Rng, cost, ectf};
use ari_template::Lane;
use ari_tls::handshake::{ServerHello, Step, Verified};
use ari_tls::{Identity, TrafficSecret, Trust};
use rand_core::SeedableRng;

use super::inner_hash::{self, Messages};
use super::schedule::{self, ClientKey, Hmac, ServerKey};
use super::{CLIENT_IV, KeyShare, Mode, SERVER_KEY, commit, hello};
use crate::party::{AgentEnd, Inbox};
use crate::query::Sealer;
use crate::wire::{ClientFlight, Credential, ToAgent, ToAri};
use crate::{Channel, Code, Error, Result, Transport};

/// The OTs of the key schedule and the agent's proofs in it, rounded up: one order of one round
/// under Δ, and one of two under Γ.
const DEMAND: Demand = Demand { delta: 200_000, gamma: 900_000 };

/// How many keys' tables come before the ARI dials, and how many are only announced by then.
const FIRST_KEYS: usize = 2;
const LATER_KEYS: usize = 3;

/// The provider waits for about half as many bytes as the first keys take. If those have taken longer
/// than this many milliseconds, all tables are fetched before the ARI dials.
const SLOW_TABLES: u64 = 1100;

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
    /// This fraction of the garbled tables that precede the handshake has arrived.
    Tables(f32),
    /// The TLS handshake is next.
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
    pub keys: Keys,
}

/// The agent's hold on the application keys.
pub(crate) struct Keys {
    pub sealer: Sealer<EvaluatorWire>,
    pub client_secret: Hmac<Key<Gamma>, Mac<Delta>>,
    pub server: Box<ServerKey<Mac<Delta>>>,
}

/// A key whose inner state the ARI has been told, with its commitments to that state.
pub(crate) struct Reported {
    wires: Hmac<EvaluatorWire>,
    inner: Vec<Key<Gamma>>,
}

impl Reported {
    fn new<C>(end: &AgentEnd<C>, wires: Hmac<EvaluatorWire>) -> Self {
        Self { inner: end.engine.report(&wires.inner), wires }
    }

    /// Verifies the ARI's inner hashes, and evaluates the key that follows from the private one.
    fn next<C, const N: usize>(
        &self,
        end: &mut AgentEnd<C>,
        messages: Messages<N>,
    ) -> Result<([[u8; 32]; N], Self)> {
        let (sent, private) = messages.verify(&mut end.engine, &self.inner)?;
        Ok((sent, Self::new(end, self.wires.derive(&end.engine, &private))))
    }
}

/// A handshake that the ARI has been asked for.
pub(crate) struct Requested {
    setup: EvaluatorSetup,
    share: KeyShare,
}

/// The start of step 1, which needs nothing that the ARI has said.
pub(crate) async fn request<C: Channel>(
    transport: &mut Transport<C>,
    (provider, lane): (&str, Lane),
    mut rng: Rng,
) -> Result<Requested> {
    let (setup, mpc_message) = EvaluatorSetup::start(Rng::from_rng(&mut rng))?;
    transport.send(ToAri::Connect { provider: provider.into(), lane, mpc_message }).await?;
    Ok(Requested { setup, share: KeyShare::draw(&mut rng) })
}

/// The rest.
pub(crate) async fn run<C: Channel>(
    transport: Transport<C>,
    target: Target<'_>,
    requested: Requested,
    mut progress: impl FnMut(Progress),
) -> Result<Established<C>> {
    let (mut end, credential, server, ectf) =
        exchange_keys(transport, target, requested, &mut progress).await?;
    let (verified, salt, flight) = authenticate(&mut end, server, ectf, target).await?;
    end.transport.send(flight).await?;
    progress(Progress::Verified);
    let keys = application_keys(&mut end, salt, &verified).await?;
    let mode = Mode::negotiated(target.lane, verified.alpn.as_deref());
    Ok(Established { end, mode, credential, fingerprint: verified.fingerprint, keys })
}

/// Steps 1 to 3, up to the agent's last word in ECtF.
pub(crate) async fn exchange_keys<C: Channel>(
    mut transport: Transport<C>,
    Target { host, lane, key_headers, .. }: Target<'_>,
    Requested { setup, share }: Requested,
    progress: &mut impl FnMut(Progress),
) -> Result<(AgentEnd<C>, Credential, ServerHello, ectf::AwaitShare)> {
    // 1. The key share and the OTs.
    let mut inbox = Inbox::default();
    let Some(ToAgent::Accepted { commitment, credential }) = inbox.sort(transport.recv().await?)?
    else {
        return Err(Error::unexpected("the ARI's commitment"));
    };
    // HTTP/2 sends this header before any call, and under the agent's certificate if it has one.
    if let Some((name, _)) = credential.header.as_ref().filter(|h| !key_headers.contains(h)) {
        let name = name.escape_debug();
        let message =
            format!("no trusted template sends the API key as the ARI would, in `{name}`");
        return Err(Error::new(Code::HandoverUnavailable, message));
    }
    let Some(ToAgent::Mpc(mpc_message)) = inbox.sort(transport.recv().await?)? else {
        return Err(Error::unexpected("the base OTs"));
    };
    let mut end = AgentEnd { transport, engine: setup.finish(mpc_message)?, inbox };
    let mut ectf = ectf::EvaluatorHalf::start(&end.engine);
    end.transport.send(ToAri::KeyShare(share.public.to_vec().into())).await?;
    end.flush().await?;
    end.extend_ots(cost::garbler_bits(DEMAND.gamma)).await?;
    // Garbling needs no OT under Δ, so that round is worked out while the tables travel.
    let order = end.engine.order(cost::evaluator_bits(DEMAND.delta))?;
    end.flush_ots().await?;
    let tables_from = end.transport.now();
    end.engine.set_aside(inner_hash::cost());
    end.fetch().await?;
    let rounds =
        order.and_then(|order| end.engine.confirm(order)).ok_or_else(Error::out_of_turn)?;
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
    for arrived in 0..FIRST_KEYS {
        progress(Progress::Tables(arrived as f32 / FIRST_KEYS as f32));
        end.fetch_tables().await?;
    }
    for _ in 0..LATER_KEYS {
        let ToAgent::Announcement(announced) = end.recv().await? else {
            return Err(Error::unexpected("the announcement of tables"));
        };
        end.engine.announce_tables(announced)?;
    }
    let is_slow = end.transport.now().saturating_sub(tables_from) > SLOW_TABLES;
    end.flush_ots().await?;
    end.transport.send(if is_slow { ToAri::Tables } else { ToAri::Dial }).await?;
    progress(Progress::Handshake);
    end.fetch().await?;
    end.engine.accept(rounds)?;
    if is_slow {
        while end.engine.awaits_tables() {
            if end.poll().await?.is_some() {
                return Err(Error::unexpected("the tables"));
            }
        }
        end.transport.send(ToAri::Dial).await?;
    }

    // 3. The key exchange.
    let server = loop {
        match awaiting.feed(&end.record().await?.ok_or_else(Error::provider_closed)?)? {
            Step::More(state) => awaiting = state,
            Step::Done(server) => break server,
        }
    };
    let ectf = ectf.offer(&end.engine, &*share.agree(&server)?);
    end.flush().await?;
    end.expand_ots(lane);
    end.fetch().await?;
    let ectf = ectf.divide(&end.engine);
    Ok((end, credential, server, ectf))
}

/// Step 4. Gives the derived secret, and the message that lets the ARI finish the TLS handshake.
pub(crate) async fn authenticate<C: Channel>(
    end: &mut AgentEnd<C>,
    server: ServerHello,
    ectf: ectf::AwaitShare,
    Target { trust, identity, now, .. }: Target<'_>,
) -> Result<(Verified, Reported, ToAri)> {
    end.exchange().await?;
    let secret =
        Reported::new(end, schedule::handshake_secret(&end.engine, &ectf.finish(&end.engine)));
    let outer = end.engine.decode(&secret.wires.outer)?;
    end.exchange().await?;
    let (hashes, salt) = secret.next(end, Messages::handshake(&server.transcript_hash))?;
    end.engine.conclude()?;

    let [client_secret, server_secret] =
        hashes.map(|hash| TrafficSecret(*schedule::hash_plain(&outer, &hash)));
    let mut awaiting = server.into_flight(server_secret.clone(), trust, now);
    let verified = loop {
        match awaiting.feed(&end.record().await?.ok_or_else(Error::provider_closed)?)? {
            Step::More(state) => awaiting = state,
            Step::Done(verified) => break verified,
        }
    };
    // With the server's secret the ARI could have forged the flight, so it gets it only now.
    let client = ClientFlight::new(&verified, &client_secret, identity)?;
    Ok((verified, salt, ToAri::Flight { server_secret: server_secret.0, client }))
}

/// Step 5.
async fn application_keys<C: Channel>(
    end: &mut AgentEnd<C>,
    salt: Reported,
    verified: &Verified,
) -> Result<Keys> {
    let (client, secrets) = application_secrets(end, salt, verified).await?;
    let Secrets { master_outer, server_hash, client_outer } = secrets;
    let server = end
        .engine
        .prove(SERVER_KEY, |p| Box::new(ServerKey::disclose(p, &master_outer, &server_hash)))?;

    let (key, iv_hash) = client_key(end, &client).await?;
    let iv = end.engine.prove(CLIENT_IV, |p| schedule::disclose_iv(p, &client_outer, &iv_hash))?;
    end.flush().await?;
    let client_secret = Hmac { inner: client.inner, outer: client_outer };
    Ok(Keys { sealer: key.into_sealer(iv), client_secret, server })
}

/// What the agent's two proofs start from.
pub(crate) struct Secrets {
    pub master_outer: Vec<Mac<Delta>>,
    /// The inner hash of the server's application secret.
    pub server_hash: [u8; 32],
    pub client_outer: Vec<Mac<Delta>>,
}

/// From the derived secret to the client's application secret.
pub(crate) async fn application_secrets<C: Channel>(
    end: &mut AgentEnd<C>,
    salt: Reported,
    verified: &Verified,
) -> Result<(Reported, Secrets)> {
    end.exchange().await?;
    let ([], master) = salt.next(end, Messages::derived())?;
    let master_outer = end.engine.adopt(&master.wires.outer)?;

    end.exchange().await?;
    let ([server_hash], client) = master.next(end, Messages::master(&verified.transcript_hash))?;
    let client_outer = end.engine.adopt(&client.wires.outer)?;
    Ok((client, Secrets { master_outer, server_hash, client_outer }))
}

/// The client's first key, and the inner hash of its IV.
pub(crate) async fn client_key<C: Channel>(
    end: &mut AgentEnd<C>,
    client: &Reported,
) -> Result<(ClientKey<EvaluatorWire>, [u8; 32])> {
    end.exchange().await?;
    let ([iv_hash], key_hash) = Messages::client().verify(&mut end.engine, &client.inner)?;
    let key = ClientKey::new(&end.engine, &client.wires, &key_hash);
    end.engine.settle()?;
    end.engine.conclude()?;
    Ok((key, iv_hash))
}
