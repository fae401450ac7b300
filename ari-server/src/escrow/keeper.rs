//! Bringing the chain into line with the ledger.
//!
//! Each round reads every live channel in the newest block, enters that in the ledger, and sends whatever deposits,
//! claims and refunds are then still missing. A round depends on no earlier one, so any node can take over at any
//! moment. The lease only saves gas: two keepers would do no harm (see [`super::sender`]).

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use alloy_primitives::{B256, U64};
use alloy_sol_types::SolCall;
use anyhow::{Context, Result};
use tokio::time::timeout;

use super::chain::Head;
use super::contract;
use super::plan::{Planner, Purpose, Step};
use super::sender::{Sender, Turn};
use super::{Escrow, rpc};
use crate::clock::{self, MINUTE, Millis};
use crate::ledger::{Channel, Deposit, Ledger, Mirror};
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

/// How long a deposit may wait for its turn.
const DEPOSIT_PATIENCE: Millis = 10 * MINUTE;

/// Keeps the node's escrow, whenever no other node does.
pub(crate) async fn keep(node: Arc<Node>) {
    let Some(escrow) = &node.escrow else { return };
    let mut keeper = Keeper {
        escrow,
        ledger: &node.ledger,
        sender: Sender::new(escrow),
        planner: Planner::new(),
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
    planner: Planner,
}

impl Keeper<'_> {
    /// Returns whether it awaits the chain.
    async fn round(&mut self) -> Result<bool> {
        self.escrow.token().await?;
        // Deposits are listed first, so that each one's channel is among those that are read.
        let deposits = self.ledger.pending_deposits().await?;
        let head = self.escrow.chain.head().await?;
        let (newest, unconfirmed) = self.observe(&head).await?;
        let Some(turn) = self.sender.turn(&head).await? else { return Ok(true) };

        let mut unsent = Vec::new();
        let mut awaited = unconfirmed;
        for deposit in deposits.iter().filter(|deposit| newest.contains_key(&deposit.channel)) {
            match self.follow(deposit, &head, &turn).await? {
                Progress::Unsent => unsent.push(deposit),
                Progress::Mined => awaited = true,
                Progress::Concluded => {}
            }
        }
        self.close_idle().await?;

        // The ledger is read again, since a refund must be worked out after its channel was closed to new holds.
        let mut channels = self.channels().await?;
        channels.retain(|channel| newest.contains_key(&channel.id));
        for channel in &mut channels {
            let chain = newest[&channel.id];
            // A deposit that lacks confirmations is not credit yet, and so is neither claimed nor refunded.
            channel.chain = Mirror { balance: chain.balance.min(channel.chain.balance), ..chain };
        }
        let depositing = self.ledger.pending_deposits().await?;
        let steps = self.planner.plan(&self.escrow.settings, &channels, &unsent, &depositing)?;
        if steps.is_empty() && !turn.replaces() {
            return Ok(awaited);
        }
        Ok(self.send(turn, &steps).await? || awaited)
    }

    async fn channels(&self) -> Result<Vec<Channel>> {
        let mut channels = self.ledger.live_channels().await?;
        channels.retain(|channel| channel.escrow == self.escrow.id);
        Ok(channels)
    }

    fn confirmed(&self, head: &Head) -> U64 {
        head.number.saturating_sub(U64::from(self.escrow.settings.confirmations - 1))
    }

    /// Enters the chain's state in the ledger: money that leaves at once, money that arrives once it is confirmed.
    /// Returns the newest state of each channel, and whether any of it lacks confirmations.
    async fn observe(&self, head: &Head) -> Result<(BTreeMap<String, Mirror>, bool)> {
        let (channels, chain) = (self.channels().await?, &self.escrow.chain);
        let ids: Vec<B256> =
            channels.iter().map(|channel| channel.id.parse()).collect::<Result<_, _>>()?;
        let newest = chain.channels(&ids, head.number).await?;
        let confirmed = match self.confirmed(head) {
            block if block == head.number => newest.clone(),
            block => chain.channels(&ids, block).await?,
        };
        for ((channel, newest), confirmed) in channels.iter().zip(&newest).zip(&confirmed) {
            let mirror = Mirror {
                balance: newest.balance.min(confirmed.balance),
                claimed: newest.claimed.min(confirmed.claimed),
                live: newest.live || confirmed.live,
                ..*newest
            };
            if mirror != channel.chain {
                self.ledger.mirror(channel, head.number.saturating_to(), mirror).await?;
                let Mirror { balance, claimed, withdrawal_at, .. } = mirror;
                let withdrawing = withdrawal_at != 0;
                tracing::info!(
                    channel = channel.id,
                    balance,
                    claimed,
                    withdrawing,
                    "channel changed"
                );
            }
        }
        // The block's own time shows an endpoint that answers but has fallen behind.
        let time = head.timestamp.saturating_to::<Millis>().saturating_mul(1000).min(clock::now());
        self.ledger.chain_seen(&self.escrow.id, time).await?;
        let unconfirmed = newest != confirmed;
        Ok((channels.into_iter().map(|channel| channel.id).zip(newest).collect(), unconfirmed))
    }

    /// Finds out how far a deposit has come, and concludes it if no transaction that is under way could change that.
    async fn follow(&self, deposit: &Deposit, head: &Head, turn: &Turn) -> Result<Progress> {
        let (done, now) = (self.is_used(deposit, Some(head.number)).await?, clock::now());
        if done && (turn.replaces() || !self.is_used(deposit, Some(self.confirmed(head))).await?) {
            return Ok(Progress::Mined);
        }
        if !done && (turn.replaces() || now - deposit.created_at < DEPOSIT_PATIENCE) {
            return Ok(Progress::Unsent);
        }
        self.ledger.conclude_deposit(deposit, done, now).await?;
        Ok(Progress::Concluded)
    }

    async fn is_used(&self, deposit: &Deposit, block: Option<U64>) -> Result<bool> {
        let config = contract::depositCall::abi_decode(&deposit.calldata)?.config;
        Ok(self
            .escrow
            .chain
            .authorization_used(config.token, config.payer, deposit.nonce.parse()?, block)
            .await?)
    }

    /// Has the channels of payers who have gone away refunded.
    async fn close_idle(&self) -> Result<()> {
        for channel in self.channels().await? {
            let idle =
                clock::after(channel.active_at, self.escrow.settings.refund_after) <= clock::now();
            if idle && channel.keep != Some(0) && channel.held == 0 && channel.chain.balance > 0 {
                self.ledger.ask_refund(&channel, 0).await?;
            }
        }
        Ok(())
    }

    /// Sends the steps that would succeed. Returns whether there were any.
    async fn send(&mut self, turn: Turn, steps: &[Step<'_>]) -> Result<bool> {
        let (steps, gas) = self.viable(steps, &turn).await?;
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
    ) -> Result<(Vec<&'s Step<'a>>, u64)> {
        let chain = &self.escrow.chain;
        let all: Vec<_> = steps.iter().collect();
        match chain.estimate(&calldata(&all)).await {
            Err(rpc::Error::Reverted(_)) => {}
            gas => return Ok((all, gas?)),
        }
        let (mut kept, mut gas) = (Vec::new(), chain.estimate(&[]).await?);
        for step in steps {
            kept.push(step);
            match chain.estimate(&calldata(&kept)).await {
                Err(rpc::Error::Reverted(cause)) => {
                    kept.pop();
                    match step.purpose {
                        // It also fails if it has just been mined.
                        Purpose::Deposit(deposit)
                            if turn.replaces() || self.is_used(deposit, None).await? => {}
                        Purpose::Deposit(deposit) => {
                            self.ledger.conclude_deposit(deposit, false, clock::now()).await?
                        }
                        Purpose::Claim(channel) => {
                            tracing::warn!(channel = channel.id, cause, "cannot claim")
                        }
                        Purpose::Refund(channel) => {
                            tracing::warn!(channel = channel.id, cause, "cannot refund")
                        }
                        Purpose::Settle => tracing::warn!(cause, "cannot pay claims out to pay_to"),
                    }
                }
                estimate => gas = estimate?,
            }
        }
        Ok((kept, gas))
    }
}

enum Progress {
    Unsent,
    Mined,
    Concluded,
}

fn calldata<'s>(steps: &[&'s Step]) -> Vec<&'s Vec<u8>> {
    steps.iter().map(|step| &step.calldata).collect()
}
