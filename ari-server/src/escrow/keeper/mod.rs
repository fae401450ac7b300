//! Bringing the chain into line with the ledger.
//!
//! Each round reads every watched channel in the newest block, enters that in the ledger, and sends whatever deposits,
//! claims and refunds are then still missing. Every request of a round names that block, so an endpoint that lags can
//! only delay it. A round depends on no earlier one, so any node can take over at any moment. The lease only saves
//! gas: two keepers would do no harm (see [`sender`]).

mod plan;
mod reading;
mod sender;

use std::sync::Arc;
use std::time::{Duration, Instant};

use alloy_primitives::U64;
use anyhow::{Context, Result};
use futures_util::future::join_all;
use tokio::time::timeout;

use self::plan::{Planner, Purpose, Step};
use self::reading::Reading;
use self::sender::{Sender, Turn};
use super::chain::Block;
use super::{Escrow, rpc};
use crate::clock;
use crate::ledger::{Channel, Ledger, Mirror};
use crate::node::Node;
use crate::random;

/// How often a keeper looks in the ledger for requests that other nodes took.
const TICK: Duration = Duration::from_millis(250);

/// The longest pause between rounds while a transaction is awaited.
const BUSY_PAUSE: Duration = Duration::from_secs(2);

/// The longest that deposits and refunds wait for a keeper that has died.
const MAX_LEASE: Duration = Duration::from_secs(15);

/// After this a round is given up, in case the database has stopped answering.
const ROUND_LIMIT: Duration = Duration::from_secs(120);

/// Keeps each of the node's escrows, whenever no other node does.
pub(crate) async fn keep(node: Arc<Node>, escrows: Arc<[Escrow]>) {
    join_all(escrows.iter().map(|escrow| keep_one(&node, escrow))).await;
}

async fn keep_one(node: &Node, escrow: &Escrow) {
    let mut keeper = Keeper {
        escrow,
        ledger: &node.ledger,
        sender: Sender::new(escrow),
        planner: Planner::new(escrow),
        finalized: None,
    };
    let (name, lease) = (random::id::<8>("node"), node.config.timeouts.lease.min(MAX_LEASE));
    let (mut leased, mut renew_at, mut round_at) = (false, Instant::now(), Instant::now());
    let (mut requests, mut pause) = (None, TICK);
    loop {
        if renew_at <= Instant::now() {
            let now = clock::now();
            let (id, name) = (escrow.id.clone(), name.clone());
            let leasing = node.with_ledger(async move |ledger| {
                ledger.lease_escrow(&id, &name, now, clock::after(now, lease)).await
            });
            (leased, renew_at) = (leasing.await.unwrap_or(false), Instant::now() + lease / 3);
        }
        if leased {
            let id = escrow.id.clone();
            let asked =
                node.with_ledger(async move |ledger| ledger.escrow_requests(&id).await).await.ok();
            leased = asked.is_some();
            if std::mem::replace(&mut requests, asked) != asked {
                (round_at, pause) = (Instant::now(), TICK);
            }
            if round_at <= Instant::now() {
                let round =
                    timeout(ROUND_LIMIT, keeper.round()).await.context("a round stood still");
                let busy = round.flatten().unwrap_or_else(|error| {
                    tracing::warn!(
                        error = format!("{error:#}"),
                        "cannot keep the escrow; trying again"
                    );
                    false
                });
                round_at = Instant::now() + if busy { pause } else { escrow.settings.poll };
                pause = if busy { BUSY_PAUSE.min(pause * 2) } else { TICK };
            }
        }
        let _ = timeout(TICK, escrow.wake.notified()).await;
    }
}

struct Keeper<'a> {
    escrow: &'a Escrow,
    ledger: &'a Ledger,
    sender: Sender<'a>,
    planner: Planner<'a>,
    /// A final block, and when it was asked for.
    finalized: Option<(Block, Instant)>,
}

impl Keeper<'_> {
    /// Returns whether it awaits the chain.
    async fn round(&mut self) -> Result<bool> {
        let (escrow, ledger) = (self.escrow, self.ledger);
        let _precedence = escrow.round.lock().await;
        escrow.token().await?;
        let mut reading = Reading::take(escrow, ledger, self.finalized().await?).await?;
        reading.enter(ledger, &escrow.id).await?;
        let Some(turn) = self.sender.turn(&reading.head).await? else { return Ok(true) };
        if !turn.replaces() {
            reading.conclude_deposits(ledger).await?;
        }
        let mut watched = ledger.watched_channels(&escrow.id).await?;
        // A refund must be worked out after its channel was closed to new holds.
        if self.close_idle(&watched).await? {
            watched = ledger.watched_channels(&escrow.id).await?;
        }
        let as_read = |mut channel: Channel| {
            let newest = reading.newest(&channel.id)?;
            // A deposit that lacks confirmations is not credit yet, and so is neither claimed nor refunded.
            channel.chain = Mirror { balance: newest.balance.min(channel.chain.balance), ..newest };
            Some(channel)
        };
        let channels: Vec<_> = watched.into_iter().filter_map(as_read).collect();
        let (block, deposits) = (reading.head.number, ledger.followed_deposits(&escrow.id).await?);
        let steps = self.planner.plan(&reading, &channels, &deposits).await?;
        if steps.is_empty() && !turn.replaces() {
            return Ok(reading.is_unsettled());
        }
        Ok(self.send(turn, &steps, block).await? || reading.is_unsettled())
    }

    async fn finalized(&mut self) -> Result<Block> {
        if let Some((block, asked)) = self.finalized
            && asked.elapsed() < self.escrow.settings.poll
        {
            return Ok(block);
        }
        Ok(self.finalized.insert((self.escrow.chain.finalized().await?, Instant::now())).0)
    }

    /// Has the channels of payers who have gone away refunded. Returns whether there were any.
    async fn close_idle(&self, channels: &[Channel]) -> Result<bool> {
        let mut found = false;
        for channel in channels {
            let idle =
                clock::after(channel.active_at, self.escrow.settings.refund_after) <= clock::now();
            if idle && channel.keep != Some(0) && channel.held == 0 && channel.chain.balance > 0 {
                self.ledger.ask_refund(channel, 0).await?;
                found = true;
            }
        }
        Ok(found)
    }

    /// Sends the steps that would succeed. Returns whether there were any.
    async fn send(&mut self, turn: Turn, steps: &[Step<'_>], block: U64) -> Result<bool> {
        let (steps, gas) = self.viable(steps, &turn, block).await?;
        // A transaction that is stuck is replaced even by an empty one, since it holds up all others.
        if steps.is_empty() && !turn.replaces() {
            return Ok(false);
        }
        let (mut deposits, mut refunds, mut claims) = (Vec::new(), Vec::new(), 0);
        for step in &steps {
            match step.purpose {
                Purpose::Deposit(deposit) => deposits.push(deposit.nonce.clone()),
                Purpose::Refund(channel) => refunds.push(channel.id.clone()),
                Purpose::Claim(_) => claims += 1,
                Purpose::Settle => {}
            }
        }
        let hash = self
            .sender
            .send(turn, &calldata(&steps), gas)
            .await
            .context("cannot send a transaction")?
            .to_string();
        tracing::info!(
            hash,
            deposits = deposits.len(),
            claims,
            refunds = refunds.len(),
            "sent a transaction"
        );
        self.ledger.note_transaction(&hash, &deposits, &refunds).await?;
        Ok(true)
    }

    /// Leaves out the steps that would fail, such as a refund to an address that the token has frozen, so that they
    /// hold up no other. Returns the rest, and their gas.
    async fn viable<'s, 'a>(
        &self,
        steps: &'s [Step<'a>],
        turn: &Turn,
        block: U64,
    ) -> Result<(Vec<&'s Step<'a>>, u64)> {
        let chain = &self.escrow.chain;
        let (mut kept, mut gas) = (Vec::new(), None);
        // Halving finds a step that fails in few requests.
        let mut untried = vec![steps];
        while let Some(part) = untried.pop() {
            let tried: Vec<_> = kept.iter().copied().chain(part).collect();
            match (chain.estimate(&calldata(&tried), Some(block)).await, part) {
                (Err(rpc::Error::Reverted(cause)), [step]) => self.skip(step, &cause, turn).await?,
                (Err(rpc::Error::Reverted(_)), [_, _, ..]) => {
                    let (first, second) = part.split_at(part.len() / 2);
                    untried.extend([second, first]);
                }
                (estimate, _) => (kept, gas) = (tried, Some(estimate?)),
            }
        }
        match gas {
            Some(gas) => Ok((kept, gas)),
            None => Ok((kept, chain.estimate(&[], Some(block)).await?)),
        }
    }

    async fn skip(&self, step: &Step<'_>, cause: &str, turn: &Turn) -> Result<()> {
        match step.purpose {
            Purpose::Deposit(_) if turn.replaces() => {}
            Purpose::Deposit(deposit) => {
                self.ledger.conclude_deposit(deposit, false, clock::now()).await?
            }
            Purpose::Claim(channel) => tracing::warn!(channel = channel.id, cause, "cannot claim"),
            Purpose::Refund(channel) => {
                tracing::warn!(channel = channel.id, cause, "cannot refund")
            }
            Purpose::Settle => tracing::warn!(cause, "cannot pay claims out to pay_to"),
        }
        Ok(())
    }
}

fn calldata<'s>(steps: &[&'s Step]) -> Vec<&'s Vec<u8>> {
    steps.iter().map(|step| &step.calldata).collect()
}
