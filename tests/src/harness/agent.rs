//! An honest agent with one connection, which it replaces when it is spent.

use std::sync::LazyLock;

use ari_protocol::agent::{Connection, Session, Settlement, Target};
use ari_protocol::receipt::Receipt;
use ari_protocol::{Error, Result};
use ari_receipt::Circuits;
use ari_server::client::{self, AgentSocket};
use ari_server::clock;
use ari_template::{Catalog, Filled};
use ari_tls::{Header, Identity};
use serde_json::Value;

use super::Stack;

/// How usage is proven.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Proof {
    /// On the live connection.
    Online,
    /// With plonky2, over a session of its own.
    Plonky2,
}

/// All that came of a call that was admitted.
#[derive(Debug)]
pub struct Reply {
    /// The status, or 0 if none came.
    pub status: u16,
    /// The headers.
    pub headers: Vec<Header>,
    /// As much of the body as came.
    pub body: Vec<u8>,
    /// Why the reply is not whole.
    pub failure: Option<Error>,
    /// The bill.
    pub settlement: Result<Settlement>,
}

impl Reply {
    /// The body as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    /// The receipt of a call that must have been whole and settled.
    #[track_caller]
    pub fn receipt(&self) -> &Receipt {
        match (&self.failure, &self.settlement) {
            (None, Ok(Settlement::Settled(receipt))) => receipt,
            other => panic!("{other:?} after status {} and {:.300}", self.status, self.text()),
        }
    }
}

/// An agent of a [`Stack`].
pub struct Agent<'a> {
    /// How it proves usage; online at first.
    pub proof: Proof,
    /// Its client certificate.
    pub identity: Option<Identity>,
    stack: &'a Stack,
    key: String,
    catalog: Catalog,
    connection: Option<(String, Box<Connection<AgentSocket>>)>,
}

impl<'a> Agent<'a> {
    /// An agent that pays with `key`.
    pub async fn new(stack: &'a Stack, key: &str) -> Self {
        let catalog = stack.session().await.welcome().catalog.clone();
        Self {
            proof: Proof::Online,
            identity: None,
            stack,
            key: key.into(),
            catalog,
            connection: None,
        }
    }

    /// What the ARI offers.
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// Fits `args` to a template.
    pub fn fill(&self, template: &str, args: &Value) -> Result<Filled> {
        Ok(self.catalog.fill(template, &args.to_string(), &self.stack.options)?)
    }

    async fn session(&self) -> Result<Session<AgentSocket>> {
        client::open(&self.stack.server.url(), &self.key).await
    }

    /// A connection that can carry `call`: the last one, if it will do.
    pub async fn connect(&mut self, call: &Filled) -> Result<&mut Connection<AgentSocket>> {
        let kept = self.connection.take().filter(|(provider, connection)| {
            *provider == call.provider
                && connection.reusable()
                && connection.mode().lane() == call.lane
        });
        let connection = match kept {
            Some((_, connection)) => connection,
            None => {
                let target = Target {
                    provider: &call.provider,
                    host: &call.host,
                    lane: call.lane,
                    key_headers: &Vec::from_iter(call.template.secret_header()),
                    trust: &self.stack.trust,
                    identity: self.identity.as_ref(),
                    now: clock::now().unsigned_abs() / 1000,
                };
                let mut seed = [0; 32];
                getrandom::fill(&mut seed).expect("the system has randomness");
                // Boxed, since a test's futures would otherwise overflow its thread's stack.
                Box::pin(self.session().await?.connect(target, seed.into(), |_| ())).await?.into()
            }
        };
        Ok(&mut self.connection.insert((call.provider.clone(), connection)).1)
    }

    /// Drops the connection without a word.
    pub fn hang_up(&mut self) {
        self.connection = None;
    }

    /// Makes a call that must be admitted.
    pub async fn call(&mut self, template: &str, args: &Value) -> Reply {
        let call = self.fill(template, args).expect("the arguments fit");
        self.send(&call).await.expect("the call is admitted")
    }

    /// Makes a call, reads what comes of its reply, and settles it. Fails if it is not admitted.
    pub async fn send(&mut self, call: &Filled) -> Result<Reply> {
        let deferring = self.proof == Proof::Plonky2;
        let connection = self.connect(call).await?;
        connection.begin(call, None).await?;
        let (mut status, mut headers, mut body) = (0, Vec::new(), Vec::new());
        let read = async {
            connection.send(call).await?;
            let head = connection.head().await?;
            (status, headers) = (head.status, head.headers);
            while let Some(chunk) = connection.chunk().await? {
                body.extend(chunk);
            }
            Ok(())
        };
        let failure = Box::pin(read).await.err();
        let settlement = match Box::pin(connection.settle(|_| deferring)).await {
            Ok(settlement) => self.finish(settlement).await,
            failed => failed,
        };
        Ok(Reply { status, headers, body, failure, settlement })
    }

    /// Proves and submits a settlement that is deferred, and passes any other through.
    pub async fn finish(&self, settlement: Settlement) -> Result<Settlement> {
        static CIRCUITS: LazyLock<Circuits> = LazyLock::new(Circuits::new);
        let Settlement::Deferred(job) = settlement else { return Ok(settlement) };
        let proving = tokio::task::spawn_blocking(move || {
            let proof = CIRCUITS.prove(&job.statement.instance, &job.witness, &job.context());
            (job, proof.expect("the instance fits a circuit"))
        });
        let (job, proof) = proving.await.expect("the prover does not panic");
        self.session().await?.submit(&job, proof).await
    }
}
