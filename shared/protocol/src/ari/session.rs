//! A channel to an agent.

use std::convert::Infallible;

use ari_mpc::{GarblerSetup, Parcel, Rng, online};
use ari_template::{Catalog, Lane, Provider};
use ari_tls::Trust;
use rand_core::SeedableRng;
use zeroize::Zeroizing;

use super::Connection;
use crate::billing::{Claim, Statement};
use crate::party::AriEnd;
use crate::wire::{CallId, Credential, Standing, ToAgent, ToAri, VERSION};
use crate::{Channel, Code, Error, Link, Result, Upstream, handshake};

/// The most that a stranger may send.
const MAX_HELLO: usize = 4 << 10;
/// Room for a plonky2 proof and its claim, a batch of hand-over records, or an order of OTs.
const MAX_MESSAGE: usize = 512 << 10;
/// Room for the largest online proof.
const MAX_PARCEL: usize = 2 << 20;

/// A channel to an agent, before it has a provider.
pub struct Session<C> {
    link: Link<C>,
    /// What came with the agent's request for a provider, or with its late proof.
    parcel: Parcel,
}

/// What an agent asks of a session.
pub enum Asked {
    /// Answer with [`Session::balance`].
    Balance,
    /// Answer with [`Session::ciphertext`] for up to a few MiB, then [`Session::standing`].
    Recover {
        /// The call.
        id: CallId,
        /// The first byte that is wanted.
        from: u64,
    },
    /// Answer with [`Session::verify`] unless the call is closed, then [`Session::standing`].
    Prove {
        /// The call.
        id: CallId,
        /// What is proven.
        claim: Claim,
    },
    /// Check the proof against a [`Recording`](crate::billing::Recording) of the call, and answer
    /// with [`Session::standing`].
    Submit {
        /// The call.
        id: CallId,
        /// What is proven.
        claim: Claim,
        /// The plonky2 proof.
        proof: Vec<u8>,
    },
    /// Answer with [`Session::connect`].
    Connect {
        /// The provider's name.
        provider: String,
        /// The lane of the calls to come.
        lane: Lane,
    },
}

/// A provider to connect to, from the ARI's own configuration.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    /// Its host and templates.
    pub provider: &'a Provider,
    /// Its API key, or nothing. The connection keeps a copy, and uses it to the end.
    pub secret: &'a [u8],
    /// The lane that the agent asked for.
    pub lane: Lane,
    /// The roots that its certificate must lead to.
    pub trust: &'a Trust,
    /// The time, in seconds since the Unix epoch.
    pub now: u64,
}

impl<C: Channel> Session<C> {
    /// Reads the agent's first message, and gives the key that it presents.
    pub async fn accept(channel: C) -> Result<(Self, Zeroizing<String>)> {
        let mut session = Self { link: Link::new(channel, MAX_HELLO), parcel: Parcel::default() };
        let error = match session.link.recv().await {
            Ok(ToAri::Hello { version: VERSION, key }) => {
                return Ok((session, Zeroizing::new(key)));
            }
            Ok(ToAri::Hello { version, .. }) => Error::new(
                Code::VersionMismatch,
                format!(
                    "the agent speaks protocol version {version}, and this ARI speaks {VERSION}"
                ),
            ),
            Ok(_) => Error::unexpected("a hello"),
            Err(error) => error,
        };
        session.refuse(&error).await;
        Err(error)
    }

    /// The channel that it runs on.
    pub fn channel(&mut self) -> &mut C {
        self.link.channel_mut()
    }

    /// Accepts the key.
    pub async fn welcome(
        &mut self,
        catalog: &Catalog,
        (balance, available): (i64, u64),
        receipt_key: [u8; 32],
    ) -> Result<()> {
        self.link.set_limit(MAX_MESSAGE);
        self.link
            .send(ToAgent::Welcome { catalog: catalog.to_json(), balance, available, receipt_key })
            .await
    }

    /// Tells the agent why its key or its last request is refused, if it is still there.
    pub async fn refuse(&mut self, error: &Error) {
        _ = self.link.send(ToAgent::Error(error.clone())).await;
    }

    /// The agent's next request. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Result<Asked> {
        Ok(match self.link.recv().await? {
            ToAri::Balance => Asked::Balance,
            ToAri::Recover { id, from } => Asked::Recover { id, from },
            ToAri::Prove { id, claim, parcel } => {
                bounded(&claim)?;
                self.parcel = parcel;
                Asked::Prove { id, claim }
            }
            ToAri::Submit { id, claim, proof } => {
                bounded(&claim)?;
                Asked::Submit { id, claim, proof: proof.into_vec() }
            }
            ToAri::Connect { provider, lane, parcel } => {
                self.parcel = parcel;
                Asked::Connect { provider, lane }
            }
            _ => return Err(Error::unexpected("a request")),
        })
    }

    /// Tells the balance, in nanodollars.
    pub async fn balance(&mut self, balance: i64) -> Result<()> {
        self.link.send(ToAgent::Balance(balance)).await
    }

    /// Sends the next piece of a call's stored ciphertext, of at most 1 MiB.
    pub async fn ciphertext(&mut self, bytes: Vec<u8>) -> Result<()> {
        self.link.send(ToAgent::Records(bytes.into())).await
    }

    /// Tells where a call stands.
    pub async fn standing(&mut self, standing: Standing) -> Result<()> {
        self.link.send(ToAgent::Standing(standing)).await
    }

    /// Checks a late online proof of `statement`, on an engine made for it. `seed` must be fresh and
    /// secret. The session comes back with the verdict, so that the agent can be told.
    pub async fn verify(
        mut self,
        statement: &Statement,
        seed: Zeroizing<[u8; 32]>,
    ) -> (Self, Result<()>) {
        self.link.except(ToAri::Parcel(Parcel::default()), MAX_PARCEL);
        let set_up = async {
            let first = std::mem::take(&mut self.parcel);
            let (setup, parcel) = GarblerSetup::start(Rng::from_seed(*seed), first)?;
            self.link.send(ToAgent::Parcel(parcel)).await?;
            let ToAri::Parcel(parcel) = self.link.recv().await? else {
                return Err(Error::unexpected("the base OTs"));
            };
            let mut engine = setup.finish(parcel)?;
            engine.stop_garbling();
            Ok(engine)
        };
        let engine = match set_up.await {
            Ok(engine) => engine,
            Err(error) => return (self, Err(error)),
        };
        let mut end = AriEnd::<_, Infallible>::new(self.link, engine);
        let verdict = async {
            end.fetch().await?;
            let key = online::accept_key(&mut end.engine)?;
            super::bill::verify(&mut end, &key, statement).await
        };
        let verdict = verdict.await;
        (Self { link: end.link, parcel: self.parcel }, verdict)
    }

    /// Runs the handshake, and tells the agent if it fails. `seed` must be fresh and secret.
    /// `dial` is first polled once the agent has the tables that the provider would wait for.
    pub async fn connect<U: Upstream>(
        mut self,
        target: Target<'_>,
        seed: Zeroizing<[u8; 32]>,
        dial: impl Future<Output = Result<U>>,
    ) -> Result<Connection<C, U>> {
        self.link.except(ToAri::Parcel(Parcel::default()), MAX_PARCEL);
        let greeting = async {
            let credential = credential(target)?;
            let opening = (credential.clone(), std::mem::take(&mut self.parcel));
            let greeted = handshake::ari::greet(&mut self.link, opening, Rng::from_seed(*seed));
            Ok((greeted.await?, credential))
        };
        let ((engine, greeted), credential) = match greeting.await {
            Ok(greeting) => greeting,
            Err(error) => {
                self.refuse(&error).await;
                return Err(error);
            }
        };

        let mut end = AriEnd::new(self.link, engine);
        let (place, check) =
            ((target.provider.host.as_str(), target.lane), (target.trust, target.now));
        let established = match handshake::ari::run(&mut end, greeted, place, check, dial).await {
            Ok(established) => established,
            Err(error) => {
                Self { link: end.link, parcel: self.parcel }.refuse(&error).await;
                return Err(error);
            }
        };
        let mut connection = Connection::new(end, established, target, credential);
        if let Err(error) = connection.prime().await {
            connection.fail(&error).await;
            return Err(error);
        }
        Ok(connection)
    }
}

pub(super) fn bounded(claim: &Claim) -> Result<()> {
    claim.is_bounded().then_some(()).ok_or_else(|| Error::tampered("the billing claim is too long"))
}

fn credential(Target { provider, secret, lane, .. }: Target) -> Result<Credential> {
    if lane == Lane::Handover && !provider.handover {
        let message = format!("the ARI does not allow the hand-over lane for `{}`", provider.name);
        return Err(Error::new(Code::HandoverUnavailable, message));
    }
    let len = secret.len().try_into();
    let len = len.map_err(|_| Error::new(Code::Internal, "the provider's API key is too long"))?;
    let header = provider.secret_header();
    Ok(Credential { len, header: header.filter(|_| lane == Lane::Handover && len > 0) })
}
