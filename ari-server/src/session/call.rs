//! One call, from its hold to its receipt.
//!
//! However it goes, a call leaves here in one of three ways. It is settled, if its usage or its failure was proven.
//! It is released, if it was never sent, the provider did nothing with it, or this node cut its reply short. Otherwise its ciphertext
//! is stored, and it awaits a late proof. If the ledger cannot be told which, the lease lapses and it costs nothing.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use ari_protocol::ari::{Answer, Bill, Relayed, Tally, Verdict};
use ari_protocol::receipt::evidence_digest;
use ari_protocol::wire::{self, Standing};
use ari_protocol::{Code, Error, Result};
use ari_template::Quote;
use futures_util::FutureExt;
use tokio::time::{Instant, sleep, sleep_until};

use super::connection::Line;
use super::errors::shutting_down;
use super::settlement::Entered;
use super::spool::Spool;
use crate::ledger::{self, Proven, State};
use crate::node::{Lease, Node};

/// How long ciphertext may stay unwritten once the agent is gone, and so cannot be recovered.
const FLUSH_AFTER: Duration = Duration::from_millis(250);

/// The silence after which an unproven reply counts as whole while the node is shutting down.
const LINGER_AT_SHUTDOWN: Duration = Duration::from_secs(5);

const CUT_OFF: &str = "the ARI shut down before the reply had ended";

/// A call whose hold is placed.
pub(super) struct Call<'a, 'b> {
    line: &'a mut Line<'b>,
    node: &'b Node,
    id: String,
    quote: Quote,
    spool: Spool<'b>,
    /// When its reply must have ended.
    deadline: Instant,
    _lease: Lease,
}

impl<'a, 'b> Call<'a, 'b> {
    pub fn new(line: &'a mut Line<'b>, id: String, quote: Quote) -> Self {
        let node = &line.agent.node;
        let (spool, deadline) =
            (Spool::new(node, id.clone()), Instant::now() + node.config.timeouts.reply);
        Self { _lease: node.lease(&id), line, node, id, quote, spool, deadline }
    }

    /// Runs the call to its end. After an error the connection is over.
    pub async fn run(mut self, request: &wire::Call, available: u64) -> Result<()> {
        let agent = self.line.agent;
        if let Err(error) = self.build(request, available).await {
            self.line.fail(&error).await;
            return self.node.release(&self.id, "it was never sent").await.map(drop);
        }
        let verified = async {
            self.relay().await?;
            agent.within("proof", self.line.connection.verify()).await
        };
        // A panic would pass for a crash of the node, which would make the call free.
        let fault =
            |_| Err(Error::new(Code::Internal, "the ARI failed on a message of the agent's"));
        match AssertUnwindSafe(verified).catch_unwind().await.unwrap_or_else(fault) {
            // The agent has given up before any answer. Only the provider's close shows that none will come.
            Ok(Verdict { bill: Bill::Open { reason, .. }, evidence: None })
                if self.line.connection.tally().answer() == Answer::Awaited =>
            {
                // Whether or not the agent hears this, the reply must be read.
                let _ =
                    agent.within("receipt", self.line.connection.report(Standing::Reading)).await;
                self.read_on(&reason).await
            }
            Ok(verdict) => {
                let standing = self.conclude(verdict).await?;
                agent.within("receipt", self.line.connection.report(standing)).await
            }
            Err(error) => {
                self.line.fail(&error).await;
                self.read_on(&error.message).await
            }
        }
    }

    /// Makes the request with the agent, and records that it is about to leave.
    async fn build(&mut self, request: &wire::Call, available: u64) -> Result<()> {
        let Line { agent, connection, offer, .. } = self.line;
        let fields = offer.fields(&self.quote.template);
        let building = async {
            connection.admit(&self.id, request, &self.quote, available).await?;
            connection.build(|name| fields.get(name).map(|value| value.as_slice())).await
        };
        agent.within("request", building).await?;
        let id = self.id.clone();
        Ok(self.node.with_ledger(async move |ledger| ledger.mark_sent(&id).await).await?)
    }

    /// Sends the request and passes the reply on, until the agent declares its end.
    async fn relay(&mut self) -> Result<()> {
        let (start, timeouts) = (Instant::now(), &self.node.config.timeouts);
        let too_long = |what, limit: Duration| {
            Error::new(Code::Timeout, format!("{what} for {} s", limit.as_secs()))
        };
        loop {
            let relayed = tokio::select! {
                relayed = self.line.connection.relay() => relayed?,
                () = sleep_until(self.deadline) => return Err(too_long("the reply has gone on", timeouts.reply)),
                () = self.line.pulse.silence(timeouts.silence) => {
                    return Err(too_long("the reply has stood still", timeouts.silence));
                }
                () = self.node.halted.cancelled() => return Err(shutting_down()),
            };
            if relayed == Relayed::Ended {
                self.node.metrics.step("reply", start.elapsed());
                return Ok(());
            }
            self.spool.push(self.line.connection.take_ciphertext());
            self.spool.flush().await?;
            if self.spool.is_full() {
                let limit = self.node.config.limits.reply_mib;
                return Err(Error::new(
                    Code::TooLarge,
                    format!("the reply is longer than this ARI's limit of {limit} MiB"),
                ));
            }
        }
    }

    /// Enters what the agent has proven online. A reply that is settled here is never written in full.
    async fn conclude(&mut self, Verdict { bill, evidence }: Verdict) -> Result<Standing> {
        let proof = Proven {
            evidence_digest: evidence.map(|evidence| evidence_digest(&evidence.to_bytes())),
            reply_ms: self.line.connection.tally().replied_at().try_into().ok(),
            ..Proven::default()
        };
        match self.node.enter(&self.id, bill, &self.quote.prices, proof).await? {
            Entered::Closed(standing) => Ok(standing),
            Entered::Open { status, reason } => {
                self.store(&reason, status).await.map(|()| Standing::Unproven)
            }
        }
    }

    /// Reads the rest of the reply without the agent, so that it can still fetch it and prove what the call cost.
    async fn read_on(&mut self, cause: &str) -> Result<()> {
        let (node, pulse) = (self.node, self.line.pulse);
        let at_shutdown = || async {
            node.draining.cancelled().await;
            pulse.silence(LINGER_AT_SHUTDOWN).await;
        };
        let mut flushed: Option<Instant> = None;
        let timed_out = loop {
            self.spool.push(self.line.connection.take_ciphertext());
            let tally = self.line.connection.tally();
            let answer = tally.answer();
            if answer == Answer::Never || self.spool.is_full() || pulse.is_closed() {
                break false;
            }
            if self.spool.is_due() || flushed.is_none_or(|at| at.elapsed() >= FLUSH_AFTER) {
                self.spool.note(cause, None, tally).await?;
                match self.spool.flush().await {
                    // A late proof has arrived, at this node or another.
                    Err(ledger::Error::WrongState(_)) => return Ok(()),
                    written => written?,
                }
                flushed = Some(Instant::now());
            }
            let answered = answer == Answer::Given;
            tokio::select! {
                biased;
                // Otherwise an agent could read its reply, and withhold the proof until a restart.
                () = node.halted.cancelled() => match answered && pulse.unheard_for() >= LINGER_AT_SHUTDOWN {
                    true => break true,
                    false => return node.release(&self.id, CUT_OFF).await.map(drop),
                },
                () = sleep_until(self.deadline) => break true,
                more = self.line.connection.read_on() => if !more.unwrap_or(false) { break false },
                () = sleep(FLUSH_AFTER), if self.spool.is_pending() => {}
                () = pulse.silence(node.config.timeouts.silence), if answered => break true,
                () = at_shutdown(), if answered => break true,
                () = node.closed_elsewhere(&self.id) => return Ok(()),
            }
        };
        if timed_out {
            self.line.connection.time_out();
        }
        match self.line.connection.tally().answer() {
            Answer::Never => node.release(&self.id, Tally::NOT_ANSWERED).await.map(drop),
            Answer::Awaited | Answer::Given => self.store(cause, None).await,
        }
    }

    async fn store(&mut self, reason: &str, status: Option<u16>) -> Result<()> {
        self.spool.push(self.line.connection.take_ciphertext());
        tracing::info!(
            call = self.id,
            account = self.line.agent.account,
            reason,
            "call awaits its proof"
        );
        self.spool.note(reason, status, self.line.connection.tally()).await?;
        match self.spool.finish().await {
            Err(ledger::Error::WrongState(State::Settled)) => Ok(()),
            stored => Ok(stored?),
        }
    }
}

impl Node {
    /// Resolves once the call is no longer this node's to run.
    async fn closed_elsewhere(&self, id: &str) {
        loop {
            sleep(self.pace()).await;
            let id = id.to_owned();
            let call = self.with_ledger(async move |ledger| ledger.call(&id).await).await;
            if call.is_ok_and(|call| !call.state.is_open()) {
                return;
            }
        }
    }
}
