//! The ARI's half of the handshake.

use ari_circuit::aes::State;
use ari_circuit::{to_bits, word};
use ari_mpc::ghash::Powers;
use ari_mpc::{Block, Garbler, GarblerSetup, Rng, ectf};
use ari_template::Lane;
use ari_tls::handshake::Step;
use ari_tls::{TrafficSecret, Trust};
use rand_core::SeedableRng;

use super::schedule::{
    self, ApplicationKeys, ApplicationTraffic, HandshakeTraffic, Hmac, Published,
};
use super::{KeyShare, Mode, commit, hello};
use crate::party::{AriEnd, Labels, Party, Upstream, first};
use crate::query::Sealer;
use crate::wire::{Credential, ToAgent, ToAri};
use crate::{Channel, Error, Link, Result};

/// The key schedule's tables travel as one parcel for each stage.
pub(super) const TABLE_PARCELS: usize = 5;

/// Room for a client's certificate chain of 128 KiB, and the rest of its flight.
const MAX_CLIENT_FLIGHT: usize = 132 << 10;

/// Both parts of the key share, before the agent has seen the ARI's.
pub(crate) struct Greeted {
    share: KeyShare,
    theirs: Vec<u8>,
}

/// What the ARI holds after the handshake.
pub(crate) struct Established {
    pub mode: Mode,
    pub published: Published,
    pub sealer: Sealer,
    pub client_secret: Hmac<Block>,
    /// The inner state of `client_secret`.
    pub client_inner: [u8; 32],
    pub server_key_wires: State<Block>,
}

/// Step 1: the key share and the base OTs.
pub(crate) async fn greet<C: Channel>(
    link: &mut Link<C>,
    credential: Credential,
    mut rng: Rng,
) -> Result<(Garbler, Greeted)> {
    let share = KeyShare::draw(&mut rng);
    link.send(ToAgent::Accepted { commitment: commit(&share.public), credential }).await?;
    let (setup, parcel) = GarblerSetup::start(Rng::from_rng(&mut rng));
    link.send(ToAgent::Parcel(parcel)).await?;
    let ToAri::KeyShare(theirs) = link.recv().await? else {
        return Err(Error::unexpected("the agent's key share"));
    };
    let ToAri::Parcel(parcel) = link.recv().await? else {
        return Err(Error::unexpected("the base OTs"));
    };
    Ok((setup.finish(parcel)?, Greeted { share, theirs: theirs.into_vec() }))
}

/// Steps 2 to 5. `dial` is first polled once the agent has the tables.
pub(crate) async fn run<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    Greeted { share, theirs }: Greeted,
    (host, lane): (&str, Lane),
    (trust, now): (&Trust, u64),
    dial: impl Future<Output = Result<U>>,
) -> Result<Established> {
    let (client_hello, mut awaiting) = hello(host, lane, &theirs, &share.public)?;
    end.link.send(ToAgent::KeyShare(share.public.to_vec().into())).await?;

    // 2. The tables, garbled on blank wires where the inner hashes will go.
    let mut ectf = end.step(ectf::GarblerHalf::prepare).await??;
    let [traffic_input, master_input, application_input, keys_input] = [
        HandshakeTraffic::<Block>::INPUT_LEN,
        32,
        ApplicationTraffic::<Block>::INPUT_LEN,
        ApplicationKeys::<Block>::INPUT_LEN,
    ]
    .map(|len| word::into_bytes(&end.engine.blank(8 * len)));
    let secret = end.step(|g| schedule::handshake_secret(g, &ectf.shares)).await?;
    let traffic = end.step(|g| HandshakeTraffic::new(g, &secret, &traffic_input)).await?;
    let master = end.step(|g| schedule::master_secret(g, &traffic.salt, &master_input)).await?;
    let application = end.step(|g| ApplicationTraffic::new(g, &master, &application_input)).await?;
    let keys = end.step(|g| ApplicationKeys::new(g, &application, &keys_input)).await?;
    let ToAri::Dial = end.recv().await? else { return Err(Error::unexpected("the word to dial")) };

    // 3. The key exchange.
    end.upstream = Some(dial.await?);
    end.write(&client_hello).await?;
    end.fetch().await?;
    let server = loop {
        match awaiting.feed(&relayed(end)?)? {
            Step::More(state) => awaiting = state,
            Step::Done(server) => break server,
        }
    };
    ectf.subtract(&end.engine, &*share.agree(&server)?);
    end.exchange().await?;
    ectf.finish(&end.engine);
    let inner = open(end, &secret.inner).await?;

    // 4. The server's flight.
    assign(end, traffic_input, &HandshakeTraffic::<Block>::input(&inner, &server.transcript_hash));
    [traffic.client, traffic.server, traffic.salt.inner].iter().for_each(|wires| end.reveal(wires));
    end.flush().await?;
    let flight = match end.recv().await? {
        ToAri::ClientFlight(flight) if flight.len() <= MAX_CLIENT_FLIGHT => flight,
        _ => return Err(Error::unexpected("the client's Finished")),
    };
    end.fetch().await?;
    let inner = end.output(&traffic.salt.inner)?;
    let server_secret = TrafficSecret(first(&end.output(&traffic.server)?));
    let mut awaiting = server.into_flight(server_secret, trust, now);
    let verified = loop {
        match awaiting.feed(&relayed(end)?)? {
            Step::More(state) => awaiting = state,
            Step::Done(verified) => break verified,
        }
    };
    end.write(&flight).await?;

    // 5. The application keys.
    assign(end, master_input, &schedule::master_secret_input(&inner));
    let inner = open(end, &master.inner).await?;
    let input = ApplicationTraffic::<Block>::input(&inner, &verified.transcript_hash);
    assign(end, application_input, &input);
    let inners = open(end, &application.public()).await?;
    assign(end, keys_input, &ApplicationKeys::<Block>::input(&inners));
    let published = Published::new(&open(end, &keys.public).await?);
    end.reveal(&keys.server);
    let powers = end.step(|g| Powers::garbler(g, &keys.hash_key)).await?;

    Ok(Established {
        mode: Mode::negotiated(lane, verified.alpn.as_deref()),
        published,
        sealer: Sealer::new(keys.client, published.client_iv, powers),
        client_secret: application.client,
        client_inner: first(&inners),
        server_key_wires: keys.server,
    })
}

/// The provider's next record. The agent has gone on, so it must have been relayed already.
fn relayed<C, U>(end: &mut AriEnd<C, U>) -> Result<Vec<u8>> {
    end.inbox.pop()?.ok_or_else(|| Error::tampered("the agent went on before the provider had"))
}

fn assign<C, U>(end: &AriEnd<C, U>, wires: Vec<Labels>, bytes: &[u8]) {
    end.engine.assign(wires.into_flattened(), to_bits(bytes).as_flattened());
}

/// Makes bytes known to both sides.
async fn open<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    wires: &[Labels],
) -> Result<Vec<u8>> {
    end.reveal(wires);
    end.exchange().await?;
    end.output(wires)
}
