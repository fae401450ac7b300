//! A channel to an agent.

use std::convert::Infallible;

use ari_mpc::{GarblerSetup, MpcMessage, Rng, online};
use ari_template::{Catalog, Lane, Provider};
use ari_tls::Trust;
use rand_core::SeedableRng;
use zeroize::Zeroizing;

use super::Connection;
use crate::billing::{Claim, Statement};
use crate::party::AriEnd;
use crate::wire::{CallId, CallState, Credential, ToAgent, ToAri, VERSION};
use crate::{Channel, Code, Error, Result, Transport, Upstream, handshake};

/// The most that a stranger may send.
const MAX_HELLO: usize = 4 << 10;
/// Room for a plonky2 proof and its claim, a batch of hand-over records, or an order of OTs.
const MAX_MESSAGE: usize = 512 << 10;
/// Room for the largest online proof.
const MAX_MPC_MESSAGE: usize = 2 << 20;

/// A channel to an agent, before it has a provider.
pub struct Session<C> {
    transport: Transport<C>,
    /// What came with the agent's request for a provider, or with its late proof.
    mpc_message: MpcMessage,
}

/// What an agent asks of a session.
pub enum Asked {
    /// Answer with [`Session::balance`].
    Balance,
    /// Answer with [`Session::ciphertext`] for up to a few MiB, then [`Session::call_state`].
    Recover {
        /// The call.
        id: CallId,
        /// The first byte that is wanted.
        from: u64,
    },
    /// Answer with [`Session::verify`] unless the call is closed, then [`Session::call_state`].
    Prove {
        /// The call.
        id: CallId,
        /// What is proven.
        claim: Claim,
    },
    /// Check the proof against a [`Recording`](crate::billing::Recording) of the call, and answer
    /// with [`Session::call_state`].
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
        let mut session = Self {
            transport: Transport::new(channel, MAX_HELLO),
            mpc_message: MpcMessage::default(),
        };
        let error = match session.transport.recv().await {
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
        self.transport.channel_mut()
    }

    /// Accepts the key.
    pub async fn welcome(
        &mut self,
        catalog: &Catalog,
        (balance, available): (i64, u64),
        receipt_key: [u8; 32],
    ) -> Result<()> {
        self.transport.set_limit(MAX_MESSAGE);
        self.transport
            .send(ToAgent::Welcome { catalog: catalog.to_json(), balance, available, receipt_key })
            .await
    }

    /// Tells the agent why its key or its last request is refused, if it is still there.
    pub async fn refuse(&mut self, error: &Error) {
        _ = self.transport.send(ToAgent::Error(error.clone())).await;
    }

    /// The agent's next request. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Result<Asked> {
        Ok(match self.transport.recv().await? {
            ToAri::Balance => Asked::Balance,
            ToAri::Recover { id, from } => Asked::Recover { id, from },
            ToAri::Prove { id, claim, mpc_message } => {
                bounded(&claim)?;
                self.mpc_message = mpc_message;
                Asked::Prove { id, claim }
            }
            ToAri::Submit { id, claim, proof } => {
                bounded(&claim)?;
                Asked::Submit { id, claim, proof: proof.into_vec() }
            }
            ToAri::Connect { provider, lane, mpc_message } => {
                self.mpc_message = mpc_message;
                Asked::Connect { provider, lane }
            }
            _ => return Err(Error::unexpected("a request")),
        })
    }

    /// Tells the balance, in nanodollars.
    pub async fn balance(&mut self, balance: i64) -> Result<()> {
        self.transport.send(ToAgent::Balance(balance)).await
    }

    /// Sends the next piece of a call's stored ciphertext, of at most 1 MiB.
    pub async fn ciphertext(&mut self, bytes: Vec<u8>) -> Result<()> {
        self.transport.send(ToAgent::Records(bytes.into())).await
    }

    /// Tells where a call stands.
    pub async fn call_state(&mut self, call_state: CallState) -> Result<()> {
        self.transport.send(ToAgent::CallState(call_state)).await
    }

    /// Checks a late online proof of `statement`, on an engine made for it. `seed` must be fresh and
    /// secret. The session comes back with the verdict, so that the agent can be told.
    pub async fn verify(
        mut self,
        statement: &Statement,
        seed: Zeroizing<[u8; 32]>,
    ) -> (Self, Result<()>) {
        self.transport.except(ToAri::Mpc(MpcMessage::default()), MAX_MPC_MESSAGE);
        let set_up = async {
            let first = std::mem::take(&mut self.mpc_message);
            let (setup, mpc_message) = GarblerSetup::start(Rng::from_seed(*seed), first)?;
            self.transport.send(ToAgent::Mpc(mpc_message)).await?;
            let ToAri::Mpc(mpc_message) = self.transport.recv().await? else {
                return Err(Error::unexpected("the base OTs"));
            };
            let mut engine = setup.finish(mpc_message)?;
            engine.stop_garbling();
            Ok(engine)
        };
        let engine = match set_up.await {
            Ok(engine) => engine,
            Err(error) => return (self, Err(error)),
        };
        let mut end = AriEnd::<_, Infallible>::new(self.transport, engine);
        let verdict = async {
            end.fetch().await?;
            let key = online::accept_key(&mut end.engine)?;
            super::bill::verify(&mut end, &key, statement).await
        };
        let verdict = verdict.await;
        (Self { transport: end.transport, mpc_message: self.mpc_message }, verdict)
    }

    /// Runs the handshake, and tells the agent if it fails. `seed` must be fresh and secret.
    /// `dial` is first polled once the agent has the tables that the provider would wait for.
    pub async fn connect<U: Upstream>(
        mut self,
        target: Target<'_>,
        seed: Zeroizing<[u8; 32]>,
        dial: impl Future<Output = Result<U>>,
    ) -> Result<Connection<C, U>> {
        self.transport.except(ToAri::Mpc(MpcMessage::default()), MAX_MPC_MESSAGE);
        let greeting = async {
            let credential = credential(target)?;
            let opening = (credential.clone(), std::mem::take(&mut self.mpc_message));
            let greeted =
                handshake::ari::greet(&mut self.transport, opening, Rng::from_seed(*seed));
            Ok((greeted.await?, credential))
        };
        let ((engine, greeted), credential) = match greeting.await {
            Ok(greeting) => greeting,
            Err(error) => {
                self.refuse(&error).await;
                return Err(error);
            }
        };

        let mut end = AriEnd::new(self.transport, engine);
        let (place, check) =
            ((target.provider.host.as_str(), target.lane), (target.trust, target.now));
        let established = match handshake::ari::run(&mut end, greeted, place, check, dial).await {
            Ok(established) => established,
            Err(error) => {
                Self { transport: end.transport, mpc_message: self.mpc_message }
                    .refuse(&error)
                    .await;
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
