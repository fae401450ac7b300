//! What one block shows of the watched channels and deposits, and entering that in the ledger.

use std::collections::BTreeMap;

use alloy_primitives::{B256, U64};
use anyhow::Result;

use crate::clock::{self, DAY, Millis};
use crate::escrow::Escrow;
use crate::escrow::chain::Block;
use crate::escrow::contract::Authorized;
use crate::ledger::{Channel, Claim, Deposit, Ledger, Mirror, Stage};

/// The longest that an authorisation is followed, whatever its payer signed.
const MAX_LIFE: Millis = DAY;

/// A fact as the newest block has it, and as the newest with enough confirmations does.
#[derive(Clone, Copy)]
struct Seen<T> {
    newest: T,
    confirmed: T,
}

pub struct Reading {
    pub head: Block,
    finalized: Block,
    channels: BTreeMap<String, (Channel, Seen<Mirror>)>,
    /// Each with whether its authorisation is spent.
    deposits: Vec<(Deposit, Seen<bool>)>,
    /// Those that have an outcome, and whose channels show nothing that could have changed it.
    quiet: Vec<Deposit>,
    /// Whether channels are left out: those that changed after `head`, or that wait for a claim on another.
    pub is_partial: bool,
}

impl Reading {
    /// Reads the chain. `finalized` was final before this began.
    pub async fn take(escrow: &Escrow, ledger: &Ledger, finalized: Block) -> Result<Self> {
        // Deposits are listed first, so that each one's channel is among those that are read.
        let mut deposits = ledger.followed_deposits(&escrow.id).await?;
        let watched = ledger.watched_channels(&escrow.id).await?;
        let head = escrow.chain.head().await?;
        let depth = U64::from(escrow.settings.confirmations - 1);
        let blocks = Seen { newest: head.number, confirmed: head.number.saturating_sub(depth) };

        let (channels, ahead): (Vec<_>, Vec<_>) =
            watched.into_iter().partition(|channel| channel.block <= head.number.saturating_to());
        let ids: Vec<B256> =
            channels.iter().map(|channel| channel.id.parse()).collect::<Result<_, _>>()?;
        let states = blocks.read(|block| escrow.chain.channels(&ids, block)).await?;
        let mut channels: BTreeMap<_, _> =
            channels.into_iter().zip(states).map(|seen| (seen.0.id.clone(), seen)).collect();

        // A claim that races a withdrawal waits for no other request.
        let urgent = channels.values().any(|(channel, Seen { newest, .. })| {
            newest.withdrawal_at != 0
                && channel.next_claim(newest, head.time()).is_some_and(Claim::is_pressing)
        });
        if urgent {
            channels.retain(|_, (_, state)| state.newest.withdrawal_at != 0);
        }
        deposits.retain(|deposit| !urgent && channels.contains_key(&deposit.channel));
        let (deposits, quiet): (Vec<_>, Vec<_>) = deposits.into_iter().partition(|deposit| {
            let (channel, state) = &channels[&deposit.channel];
            let has_changed = [state.newest, state.confirmed] != [channel.chain; 2];
            match deposit.stage {
                Stage::Pending => true,
                Stage::Done => has_changed,
                Stage::Failed => has_changed || channel.chain.balance > deposit.balance_before,
            }
        });
        let mut nonces = Vec::new();
        for deposit in &deposits {
            nonces.push((Authorized::by(&deposit.calldata)?.payer, deposit.nonce.parse()?));
        }
        let token = escrow.settings.token;
        let spent = blocks.read(|block| escrow.chain.authorizations(token, &nonces, block)).await?;
        let deposits = deposits.into_iter().zip(spent).collect();
        let is_partial = urgent || !ahead.is_empty();
        Ok(Self { head, finalized, channels, deposits, quiet, is_partial })
    }

    /// A channel's state in the newest block, if it was read.
    pub fn newest(&self, channel: &str) -> Option<Mirror> {
        self.channels.get(channel).map(|(_, state)| state.newest)
    }

    /// Whether something lacks confirmations, or the endpoint a block.
    pub fn is_unsettled(&self) -> bool {
        self.is_partial
            || self.deposits.iter().any(|(deposit, _)| self.precedes(deposit))
            || self.channels.values().any(|(_, state)| state.newest != state.confirmed)
            || self.deposits.iter().any(|(_, spent)| spent.newest != spent.confirmed)
    }

    /// Enters money that leaves at once, and money that arrives once it is confirmed.
    pub async fn enter(&mut self, ledger: &Ledger, escrow: &str) -> Result<()> {
        // A deposit that was undone is pending again before its channel looks empty, and so refunded.
        for (deposit, _) in self.deposits.iter_mut().filter(|(_, spent)| !spent.newest) {
            let balance = self.channels[&deposit.channel].1.newest.balance;
            ledger.note_unused(deposit, balance).await?;
        }
        for (channel, Seen { newest, confirmed }) in self.channels.values() {
            let mirror = Mirror {
                balance: newest.balance.min(confirmed.balance),
                claimed: newest.claimed.min(confirmed.claimed),
                live: newest.live || confirmed.live,
                ..*newest
            };
            if mirror != channel.chain {
                ledger.mirror(channel, self.head.number.saturating_to(), mirror).await?;
                let Mirror { balance, claimed, withdrawal_at, .. } = mirror;
                let (channel, withdrawing) = (&channel.id, withdrawal_at != 0);
                tracing::info!(channel, balance, claimed, withdrawing, "channel changed");
            }
        }
        // The block's own time shows an endpoint that answers but has fallen behind.
        ledger.chain_seen(escrow, self.head.time().min(clock::now())).await?;
        if !self.is_partial && self.finalized.number <= self.head.number {
            ledger.chain_final(escrow, self.finalized.number.saturating_to()).await?;
        }
        Ok(())
    }

    /// The deposits that are still to be sent.
    pub fn unsent(&self) -> Vec<&Deposit> {
        let waits = |deposit: &Deposit, spent: &Seen<bool>| {
            deposit.stage == Stage::Pending
                && !spent.newest
                && !self.precedes(deposit)
                && self.head.time() < expiry(deposit)
        };
        let waiting = self.deposits.iter().filter(|(deposit, spent)| waits(deposit, spent));
        waiting.map(|(deposit, _)| deposit).collect()
    }

    /// Whether the endpoint lags behind the block in which a deposit was checked.
    fn precedes(&self, deposit: &Deposit) -> bool {
        deposit.stage == Stage::Pending && self.head.number < U64::from(deposit.checked_in)
    }

    /// Records the outcomes of deposits. No transaction of the ARI's may be under way.
    pub async fn conclude_deposits(&self, ledger: &Ledger) -> Result<()> {
        for (deposit, spent) in &self.deposits {
            let balance = self.channels[&deposit.channel].1.confirmed.balance;
            let is_spent = spent.newest && spent.confirmed;
            // The token marks an authorisation that was cancelled just like one that was used.
            let arrived = is_spent && balance > deposit.balance_before;
            let has_expired = !spent.newest && expiry(deposit) <= self.head.time();
            let is_decided = match deposit.stage {
                Stage::Pending => is_spent || has_expired,
                Stage::Failed => arrived,
                Stage::Done => false,
            };
            if is_decided {
                ledger.conclude_deposit(deposit, arrived, clock::now()).await?;
            }
        }
        // Anyone who has seen an authorisation can use it until it expires.
        let read = self.deposits.iter().map(|(deposit, _)| deposit);
        for deposit in read.chain(&self.quiet).filter(|deposit| deposit.stage != Stage::Pending) {
            if expiry(deposit) <= self.finalized.time() {
                ledger.unfollow_deposit(deposit).await?;
            }
        }
        Ok(())
    }
}

impl Seen<U64> {
    /// Reads a list of facts in both blocks.
    async fn read<T: Copy, E, F>(self, read: impl Fn(U64) -> F) -> Result<Vec<Seen<T>>, E>
    where
        F: Future<Output = Result<Vec<T>, E>>,
    {
        let newest = read(self.newest).await?;
        let confirmed = if self.confirmed == self.newest {
            newest.clone()
        } else {
            read(self.confirmed).await?
        };
        let both = newest.into_iter().zip(confirmed);
        Ok(both.map(|(newest, confirmed)| Seen { newest, confirmed }).collect())
    }
}

fn expiry(deposit: &Deposit) -> Millis {
    let signed = Authorized::by(&deposit.calldata).map_or(0, |it| it.valid_before.saturating_to());
    Millis::saturating_mul(signed, 1000).min(deposit.created_at + MAX_LIFE)
}
