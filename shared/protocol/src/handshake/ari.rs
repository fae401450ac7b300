//! The ARI's half of the handshake.

use ari_mpc::{
    Blank, Delta, Gamma, Garbler, GarblerSetup, GarblerWire, Key, Mac, MpcMessage, Rng, ectf,
};
use ari_template::Lane;
use ari_tls::handshake::{ServerHello, Step, Verified};
use ari_tls::{TrafficSecret, Trust};
use rand_core::SeedableRng;

use super::inner_hash::{self, Messages};
use super::schedule::{self, ClientKey, HASH_BITS, Hmac, ServerKey};
use super::{CLIENT_IV, KeyShare, Mode, SERVER_KEY, commit, hello};
use crate::party::backlog::STEP;
use crate::party::{AriEnd, Party, Upstream};
use crate::query::Sealer;
use crate::wire::{Credential, ToAgent, ToAri};
use crate::{Channel, Error, Result, Transport};

/// Both parts of the key share, before the agent has seen the ARI's.
pub(crate) struct Greeted {
    pub share: KeyShare,
    theirs: Vec<u8>,
    pub ectf: ectf::GarblerHalf,
}

/// What the ARI holds after the handshake.
pub(crate) struct Established {
    pub mode: Mode,
    pub sealer: Sealer<GarblerWire>,
    pub client_secret: Hmac<Mac<Gamma>, Key<Delta>>,
    pub server: Box<ServerKey<Key<Delta>>>,
}

/// A key that was garbled ahead, with the wires that await the ARI's input to it.
pub(crate) struct Garbled<T = Hmac<GarblerWire>> {
    pub input: Blank,
    pub key: T,
}

/// The whole key schedule, garbled.
pub(crate) struct Schedule {
    pub secret: Garbled,
    pub salt: Garbled,
    pub master: Garbled,
    pub client: Garbled,
    pub client_key: Garbled<ClientKey<GarblerWire>>,
}

/// Step 1, up to where there is an engine. `mpc_message` is the agent's first.
pub(crate) async fn greet<C: Channel>(
    transport: &mut Transport<C>,
    (credential, mpc_message): (Credential, MpcMessage),
    mut rng: Rng,
) -> Result<(Garbler, Greeted)> {
    let share = KeyShare::draw(&mut rng);
    transport.send(ToAgent::Accepted { commitment: commit(&share.public), credential }).await?;
    let (setup, mpc_message) = GarblerSetup::start(Rng::from_rng(&mut rng), mpc_message)?;
    transport.send(ToAgent::Mpc(mpc_message)).await?;
    let ToAri::KeyShare(theirs) = transport.recv().await? else {
        return Err(Error::unexpected("the agent's key share"));
    };
    let ToAri::Mpc(mpc_message) = transport.recv().await? else {
        return Err(Error::unexpected("the base OTs"));
    };
    let engine = setup.finish(mpc_message)?;
    let ectf = ectf::GarblerHalf::start(&engine);
    Ok((engine, Greeted { share, theirs: theirs.into_vec(), ectf }))
}

/// The rest. `dial` is first polled on the agent's word.
pub(crate) async fn run<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    mut greeted: Greeted,
    (host, lane): (&str, Lane),
    (trust, now): (&Trust, u64),
    dial: impl Future<Output = Result<U>>,
) -> Result<Established> {
    let Schedule { secret, salt, master, client, client_key } = garble(end, &mut greeted).await?;

    // 3. The key exchange.
    let server = say_hello(end, &greeted, (host, lane), dial).await?;
    let ectf = greeted.ectf.subtract(&end.engine, &*greeted.share.agree(&server)?);
    end.exchange().await?;
    ectf.finish(&end.engine, secret.input);
    let inner = split(end, &secret.key).await?;

    // 4. The server's flight.
    Messages::handshake(&server.transcript_hash).prove(
        &mut end.engine,
        &inner,
        Some(salt.input),
    )?;
    let (verified, inner) = authenticate(end, server, &salt.key, (trust, now)).await?;

    // 5. The application keys.
    Messages::derived().prove(&mut end.engine, &inner, Some(master.input))?;
    let master = split_for_proofs(end, &master.key).await?;

    let messages = Messages::master(&verified.transcript_hash);
    let [hash] = messages.prove(&mut end.engine, &master.inner, Some(client.input))?;
    let client_secret = split_for_proofs(end, &client.key).await?;
    let server = end
        .engine
        .verify(SERVER_KEY, |v| Box::new(ServerKey::disclose(v, &master.outer, &hash)))?;

    let Hmac { inner, outer } = &client_secret;
    let [hash] = Messages::client().prove(&mut end.engine, inner, Some(client_key.input))?;
    end.exchange().await?;
    let iv = end.engine.verify(CLIENT_IV, |v| schedule::disclose_iv(v, outer, &hash))?;
    end.engine.settle()?;

    let mode = Mode::negotiated(lane, verified.alpn.as_deref());
    Ok(Established { mode, sealer: client_key.key.into_sealer(iv), client_secret, server })
}

/// The rest of step 1.
pub(crate) async fn open_share<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    greeted: &Greeted,
) -> Result<()> {
    // No provider is there yet to bring news. So these are the agent's order under Γ, its
    // confirmation, and an order under Δ, which stays open while the tables travel.
    for _ in 0..3 {
        if end.poll().await?.is_some() {
            return Err(Error::unexpected("the first rounds of OTs"));
        }
    }
    end.engine.set_aside(inner_hash::cost());
    end.transport.send(ToAgent::KeyShare(greeted.share.public.to_vec().into())).await
}

/// Up to the end of step 2.
pub(crate) async fn garble<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    greeted: &mut Greeted,
) -> Result<Schedule> {
    fn ahead<T>(g: &Garbler, circuit: impl FnOnce(&[GarblerWire]) -> T) -> Garbled<T> {
        let input = g.blank(HASH_BITS);
        Garbled { key: circuit(input.wires()), input }
    }
    open_share(end, greeted).await?;
    let (shares, input) = end.step(|g| greeted.ectf.prepare(g)).await?;
    let secret =
        Garbled { input, key: end.step(|g| schedule::handshake_secret(g, &shares)).await? };
    let salt = end.step(|g| ahead(g, |hash| secret.key.derive(g, hash))).await?;
    let master = announce(end, |g| ahead(g, |hash| salt.key.derive(g, hash))).await?;
    let client = announce(end, |g| ahead(g, |hash| master.key.derive(g, hash))).await?;
    let client_key =
        announce(end, |g| ahead(g, |hash| ClientKey::new(g, &client.key, hash))).await?;
    // The word to dial takes a round trip, but no computing.
    end.backlog.send(&mut end.transport, STEP / 2).await?;
    Ok(Schedule { secret, salt, master, client, client_key })
}

/// Garbles a step whose tables join the backlog.
pub(crate) async fn announce<C: Channel, U, T>(
    end: &mut AriEnd<C, U>,
    circuit: impl FnOnce(&Garbler) -> T,
) -> Result<T> {
    let result = circuit(&end.engine);
    let tables = end.engine.collect()?.tables;
    end.backlog.announce(&mut end.transport, tables).await.map(|()| result)
}

/// Sends an MPC message after which the agent evaluates a key, and tables to arrive while it does.
///
/// Each key's tables must be whole before the MPC message that needs them. By then 3.5, 4.9 and 6.3 MB may
/// have left, and the three keys take 2.4, 4.7 and 5.7 MB with those before them.
async fn flush_with_tables<C: Channel, U: Upstream>(end: &mut AriEnd<C, U>) -> Result<()> {
    end.flush().await?;
    end.backlog.send(&mut end.transport, STEP).await
}

/// Dials on the agent's word, and relays until the agent answers the ServerHello.
pub(crate) async fn say_hello<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    Greeted { share, theirs, .. }: &Greeted,
    (host, lane): (&str, Lane),
    dial: impl Future<Output = Result<U>>,
) -> Result<ServerHello> {
    let (client_hello, mut awaiting) = hello(host, lane, theirs, &share.public)?;
    let mut word = end.recv().await?;
    if let ToAri::Tables = word {
        end.backlog.send(&mut end.transport, usize::MAX).await?;
        word = end.recv().await?;
    }
    let ToAri::Dial = word else { return Err(Error::unexpected("the word to dial")) };
    end.upstream = Some(dial.await?);
    end.write(&client_hello).await?;
    end.fetch().await?;
    loop {
        match awaiting.feed(&relayed(end)?)? {
            Step::More(state) => awaiting = state,
            Step::Done(server) => return Ok(server),
        }
    }
}

/// Checks the server's flight, sends the client's, and gives the derived secret's inner state. Its
/// outer state stays in the circuit.
pub(crate) async fn authenticate<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    server: ServerHello,
    salt: &Hmac<GarblerWire>,
    (trust, now): (&Trust, u64),
) -> Result<(Verified, Vec<Mac<Gamma>>)> {
    let inner = end.engine.bridge(&salt.inner);
    flush_with_tables(end).await?;
    let ToAri::Flight { server_secret, client } = end.recv().await? else {
        return Err(Error::unexpected("the client's Finished"));
    };
    // The secret needs no proof: no other decrypts the provider's records. It also vouches for the
    // circuit's input, since an agent that lied in ECtF would have no way to learn it.
    let mut awaiting = server.into_flight(TrafficSecret(server_secret), trust, now);
    let verified = loop {
        match awaiting.feed(&relayed(end)?)? {
            Step::More(state) => awaiting = state,
            Step::Done(verified) => break verified,
        }
    };
    end.write(&client.records(&verified)?).await?;
    end.fetch().await?;
    Ok((verified, end.engine.output(inner)?))
}

/// Gives the agent a key's outer state, and learns the inner one.
pub(crate) async fn split<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    key: &Hmac<GarblerWire>,
) -> Result<Vec<Mac<Gamma>>> {
    let inner = end.engine.bridge(&key.inner);
    end.engine.reveal(&key.outer);
    flush_with_tables(end).await?;
    end.fetch().await?;
    Ok(end.engine.output(inner)?)
}

/// As [`split`], where the agent's proofs will start from the outer state.
pub(crate) async fn split_for_proofs<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    key: &Hmac<GarblerWire>,
) -> Result<Hmac<Mac<Gamma>, Key<Delta>>> {
    let (inner, outer) = (end.engine.bridge(&key.inner), end.engine.release(&key.outer));
    flush_with_tables(end).await?;
    end.fetch().await?;
    Ok(Hmac { inner: end.engine.output(inner)?, outer: end.engine.released(outer)? })
}

/// The provider's next record. The agent has gone on, so it must have been relayed already.
fn relayed<C, U>(end: &mut AriEnd<C, U>) -> Result<Vec<u8>> {
    end.inbox.pop()?.ok_or_else(|| Error::tampered("the agent went on before the provider had"))
}
