//! A channel to an ARI.

use ari_mpc::Rng;
use ari_template::{Catalog, Lane};
use rand_core::SeedableRng;
use zeroize::Zeroizing;

use super::{Connection, Progress, Target};
use crate::handshake::agent::{Requested, request};
use crate::party::Inbox;
use crate::wire::{ToAgent, ToAri, VERSION};
use crate::{Channel, Error, Result, Transport, handshake};

/// Room for the tables of the largest step.
const MAX_MESSAGE: usize = 8 << 20;

/// What an ARI says of itself.
#[derive(Clone, Debug)]
pub struct Welcome {
    /// What it offers, and at what prices.
    pub catalog: Catalog,
    /// The key's balance, in nanodollars.
    pub balance: i64,
    /// What its credit and budget leave for holds, in nanodollars.
    pub available: u64,
    /// The public key that its receipts verify under.
    pub receipt_key: [u8; 32],
}

/// A channel to an ARI that has accepted the agent's key.
pub struct Session<C> {
    pub(super) transport: Transport<C>,
    pub(super) welcome: Welcome,
}

impl<C: Channel> Session<C> {
    /// Presents `key`.
    pub async fn open(channel: C, key: &str) -> Result<Self> {
        Self::welcomed(hello(channel, key).await?).await
    }

    async fn welcomed(mut transport: Transport<C>) -> Result<Self> {
        let ToAgent::Welcome { catalog, balance, available, receipt_key } =
            answer(&mut transport).await?
        else {
            return Err(Error::unexpected("a welcome"));
        };
        let welcome =
            Welcome { catalog: Catalog::from_json(&catalog)?, balance, available, receipt_key };
        Ok(Self { transport, welcome })
    }

    /// What the ARI said when the session opened.
    pub fn welcome(&self) -> &Welcome {
        &self.welcome
    }

    /// The key's balance now, in nanodollars.
    pub async fn balance(&mut self) -> Result<i64> {
        self.transport.send(ToAri::Balance).await?;
        match answer(&mut self.transport).await? {
            ToAgent::Balance(balance) => Ok(balance),
            _ => Err(Error::unexpected("the balance")),
        }
    }

    /// Runs the handshake with a provider. `seed` must be fresh and secret.
    pub async fn connect(
        mut self,
        target: Target<'_>,
        seed: Zeroizing<[u8; 32]>,
        progress: impl FnMut(Progress),
    ) -> Result<Connection<C>> {
        let route = (target.provider, target.lane);
        let requested = request(&mut self.transport, route, Rng::from_seed(*seed)).await?;
        Connecting { session: self, requested }.finish(target, progress).await
    }
}

/// A session that asked for a provider before it was welcomed, which saves a round trip.
pub struct Connecting<C> {
    session: Session<C>,
    requested: Requested,
}

impl<C: Channel> Connecting<C> {
    /// Presents `key`, and asks for a provider and a lane. `seed` must be fresh and secret.
    pub async fn open(
        channel: C,
        key: &str,
        route: (&str, Lane),
        seed: Zeroizing<[u8; 32]>,
    ) -> Result<Self> {
        let mut transport = hello(channel, key).await?;
        let requested = request(&mut transport, route, Rng::from_seed(*seed)).await;
        // An ARI that has refused the key may have left, and its reason comes first.
        Ok(Self { session: Session::welcomed(transport).await?, requested: requested? })
    }

    /// What the ARI said when the session opened.
    pub fn welcome(&self) -> &Welcome {
        &self.session.welcome
    }

    /// Runs the handshake. `target` must have the provider and the lane that were asked for.
    pub async fn finish(
        self,
        target: Target<'_>,
        progress: impl FnMut(Progress),
    ) -> Result<Connection<C>> {
        let Session { transport, welcome } = self.session;
        let established =
            handshake::agent::run(transport, target, self.requested, progress).await?;
        let offer = welcome.catalog.provider(target.provider)?.clone();
        Connection::new(established, target.host, offer, &welcome).await
    }
}

async fn hello<C: Channel>(channel: C, key: &str) -> Result<Transport<C>> {
    let mut transport = Transport::new(channel, MAX_MESSAGE);
    transport.send(ToAri::Hello { version: VERSION, key: key.into() }).await.map(|()| transport)
}

pub(super) async fn answer<C: Channel>(transport: &mut Transport<C>) -> Result<ToAgent> {
    Inbox::default().sort(transport.recv().await?)?.ok_or_else(|| Error::unexpected("an answer"))
}
