//! A payment channel, and what may be claimed and refunded of it.

use crate::clock::Millis;
use crate::ledger::keys::accounts::key_hash;
use crate::ledger::{Debt, Nanos};

/// An amount in the token's smallest unit.
pub type Units = i64;

/// The worth of one unit: the token has six decimals, and counts as a dollar.
pub const UNIT: Nanos = 1000;

/// The payer's leave to claim up to `amount` in all.
#[derive(Clone, Debug)]
pub struct Voucher {
    /// The ceiling, counted from the channel's first deposit.
    pub amount: Units,
    /// In hex.
    pub signature: String,
    /// What makes up that amount, on the escrow that checks proofs.
    pub debt: Option<Debt>,
}

/// How far the ARI has come in claiming a channel's holds, on the escrow that checks proofs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Closing {
    /// It has not started.
    #[default]
    Open,
    /// The payer may dispute them before this time, in seconds since 1970.
    Until(i64),
    /// Nothing more can be claimed.
    Concluded,
}

/// A step in claiming what a channel owes. Amounts are totals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Claim {
    /// The voucher allows all that is owed at once.
    Charges(Units),
    /// It allows only this. Its payer can raise that unit by unit, so such a claim waits for a batch.
    Instalment(Units),
    /// This takes some of the voucher's holds, and so closes the channel.
    Holds(Units),
    /// The time for disputes is over.
    Conclusion,
}

impl Claim {
    /// Whether it must be made before the channel's money leaves.
    pub fn is_pressing(self) -> bool {
        !matches!(self, Self::Instalment(_))
    }
}

/// A channel as the chain has it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mirror {
    /// Deposits, less refunds and withdrawals. Claims do not lower it.
    pub balance: Units,
    /// The sum of its claims.
    pub claimed: Units,
    /// When the pending withdrawal began, in seconds since 1970, or zero.
    pub withdrawal_at: i64,
    /// How many refunds it has had.
    pub refund_nonce: i64,
    /// Whether anything can still be claimed or refunded.
    pub live: bool,
    /// Whether its holds are being claimed.
    pub closing: Closing,
}

/// A channel as the ledger has it.
#[derive(Clone, Debug)]
pub struct Channel {
    /// Its identifier on the chain, in hex.
    pub id: String,
    /// The chain, token and signing key that it belongs to.
    pub escrow: String,
    /// The account that it funds.
    pub account: String,
    /// Its terms on the chain, in JSON.
    pub config: String,
    /// The highest voucher or, on the escrow that checks proofs, the latest that covers the account.
    pub voucher: Voucher,
    /// Set once a refund is due: the balance that may stay.
    pub keep: Option<Units>,
    /// The last transaction that refunded it.
    pub refund_tx: String,
    /// When it last had a deposit or a hold.
    pub active_at: Millis,
    /// What the chain last showed.
    pub chain: Mirror,
    /// The charges of its calls, less any credit that the operator gave.
    pub owed: Nanos,
    /// The holds of its open calls.
    pub held: Nanos,
    /// Its exposure beyond those holds, which no refund takes.
    pub withheld: Nanos,
    /// Whether the ARI made its key, and so may make another.
    pub recoverable: bool,
    /// The block in which it was last seen to change.
    pub block: i64,
    pub(super) seen_at: Millis,
    pub(super) key_hash: String,
}

/// The rounding rule: up to a whole unit. It is applied to a channel's total, and never to one call.
pub fn units(amount: Nanos) -> Units {
    (amount.max(0) + UNIT - 1) / UNIT
}

impl Channel {
    /// Whether `key` is its account's.
    pub fn has_key(&self, key: &str) -> bool {
        key_hash(key) == self.key_hash
    }

    /// The highest voucher that its balance will honour.
    pub fn capacity(&self) -> Units {
        self.keep.map_or(self.chain.balance, |keep| keep.min(self.chain.balance))
    }

    /// What the ARI may have claimed in all: the charges of closed calls, as far as the payer has signed.
    pub fn claimable(&self) -> Units {
        units(self.owed).min(self.voucher.amount).min(self.chain.balance)
    }

    /// The part of that for which no hold has to be claimed.
    pub fn claimable_at_once(&self) -> Units {
        self.voucher
            .debt
            .as_ref()
            .map_or(Units::MAX, |debt| units(debt.charged))
            .min(self.claimable())
    }

    /// The next step towards [`claimable`](Self::claimable), if the channel is `chain` in a block of this `time`.
    pub fn next_claim(&self, chain: &Mirror, time: Millis) -> Option<Claim> {
        let (total, at_once) = (self.claimable(), self.claimable_at_once());
        // A channel closes once, so that waits until no more calls can come or end.
        let is_over = (chain.withdrawal_at != 0 || self.keep == Some(0)) && self.held == 0;
        match chain.closing {
            Closing::Concluded => None,
            Closing::Until(deadline) => (deadline <= time / 1000).then_some(Claim::Conclusion),
            Closing::Open if is_over && total > at_once.max(chain.claimed) => {
                Some(Claim::Holds(total))
            }
            Closing::Open if at_once <= chain.claimed => None,
            Closing::Open if at_once < total => Some(Claim::Instalment(at_once)),
            Closing::Open => Some(Claim::Charges(total)),
        }
    }

    /// What is due to go back to the payer although the balance still has it.
    pub(in crate::ledger) fn leaving(&self) -> Nanos {
        (self.chain.balance - self.capacity()) * UNIT
    }

    /// What is neither claimed, owed, held nor withheld. A debt above the voucher could never be claimed, so it keeps nothing back.
    pub fn unused(&self) -> Units {
        let reserved = units(self.owed + self.held).min(self.voucher.amount);
        (self.chain.balance - reserved.max(self.chain.claimed) - units(self.withheld)).max(0)
    }

    /// What is due to go back to the payer.
    pub fn refundable(&self) -> Units {
        self.unused().min(self.chain.balance - self.capacity())
    }
}
