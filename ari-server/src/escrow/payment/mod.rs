//! Checking a deposit, a voucher or a request for a refund, and entering it in the ledger.
//!
//! Deposits and claims put their signatures on the chain for all to read, so no signature is a credential twice. A
//! channel's key is set by an authorisation that nobody has seen before, and everything else must show that key. A
//! payer who has lost it goes through [`recovery`].

mod deposit;
mod recovery;

use std::time::{Duration, Instant};

use alloy_sol_types::SolStruct;

use super::contract::{self, ChannelConfig};
use super::wire::{self, Correction, Kind, Payment};
use super::{Escrow, proofs, rpc, wallet};
use crate::ledger::{self, Channel, Ledger, Units, Voucher};
use crate::node::Node;
use crate::random;
use crate::secret::Secret;

/// How long a request waits for the chain before it is told to ask again.
const PATIENCE: Duration = Duration::from_secs(25);

const POLL: Duration = Duration::from_millis(100);

/// Why a payment was not taken.
pub enum Refusal {
    /// The scheme's name for the cause, without its prefix; the cause in words; and what its payer needs to put it right.
    Invalid(&'static str, String, Option<Box<Correction>>),
    Unauthorized,
    Ledger(ledger::Error),
    Chain(anyhow::Error),
}

/// A payment that was taken.
pub struct Taken {
    pub channel: Channel,
    /// The key that the ARI made, if the payer brought none.
    pub key: Option<Secret>,
    pub outcome: Outcome,
}

pub enum Outcome {
    Voucher,
    Deposited {
        amount: Units,
        transaction: String,
    },
    Refunded {
        amount: Units,
    },
    /// The chain has not confirmed it yet.
    Pending,
}

type Result<T> = std::result::Result<T, Refusal>;

impl From<ledger::Error> for Refusal {
    fn from(error: ledger::Error) -> Self {
        match error {
            ledger::Error::Uncovered(_) => {
                Self::Invalid("cumulative_amount_mismatch", error.to_string(), None)
            }
            ledger::Error::Channel(_) => {
                Self::Invalid("cumulative_exceeds_balance", error.to_string(), None)
            }
            error => Self::Ledger(error),
        }
    }
}

impl From<rpc::Error> for Refusal {
    fn from(error: rpc::Error) -> Self {
        Self::Chain(error.into())
    }
}

fn require(holds: bool, code: &'static str, cause: impl Into<String>) -> Result<()> {
    if holds { Ok(()) } else { Err(Refusal::Invalid(code, cause.into(), None)) }
}

fn new_key() -> Secret {
    random::id::<32>("ari").into()
}

/// Takes a payment. `key` is the one that came with it.
pub async fn take(
    node: &Node,
    escrow: &Escrow,
    payment: &Payment,
    key: Option<Secret>,
) -> Result<Taken> {
    let Payment { accepted, payload, .. } = payment;
    let (config, voucher) = (&payload.channel_config, &payload.voucher);
    let network = escrow.network();
    let scheme = escrow.scheme();
    require(accepted.scheme == scheme, "scheme", format!("the scheme must be {scheme}"))?;
    require(
        accepted.network == network,
        "network_mismatch",
        format!("the network must be {network}"),
    )?;
    require(
        config.token == escrow.settings.token,
        "token_mismatch",
        format!("the token must be {}", escrow.settings.token),
    )?;
    let ours = config.receiver_authorizer == escrow.wallet.address();
    require(
        ours,
        "receiver_authorizer_mismatch",
        "the channel's receiverAuthorizer is not this ARI",
    )?;
    let id = ChannelConfig::from(*config).eip712_signing_hash(&escrow.domain);
    require(
        id == voucher.channel_id,
        "channel_id_mismatch",
        format!("the voucher is not for this channel on {network}"),
    )?;
    // Without an authoriser the payer's contract judges vouchers, and could disown them after the calls.
    require(
        !config.payer_authorizer.is_zero(),
        "voucher_signature",
        "the channel must name a payerAuthorizer",
    )?;
    let (amount, debt) =
        (voucher.max_claimable_amount, voucher.debt.clone().filter(|_| escrow.circuit.is_some()));
    if escrow.circuit.is_some() {
        let adds_up = debt.as_ref().is_some_and(|debt| debt.ceiling() == amount);
        require(adds_up, "voucher_payload", "the voucher needs a debt that adds up to its amount")?;
        // The scheme's recovery goes by the highest voucher, and here that need not be the latest.
        key.as_ref().ok_or(Refusal::Unauthorized)?;
    }
    let digest = match &debt {
        Some(debt) => proofs::voucher_digest(&escrow.domain, id, debt),
        None => contract::voucher_digest(&escrow.domain, id, amount as u128),
    };
    let signed = wallet::recover(digest, &voucher.signature) == Some(config.payer_authorizer);
    require(
        signed,
        "voucher_signature",
        "the channel's payerAuthorizer did not sign this voucher",
    )?;

    let voucher = Voucher { amount, signature: voucher.signature.to_string(), debt };
    let signed = SignedPayment {
        node,
        ledger: &node.ledger,
        escrow,
        payment,
        id: id.to_string(),
        voucher,
        key,
    };
    match &payload.kind {
        Kind::Deposit { deposit } => signed.deposit(deposit).await,
        Kind::Voucher if signed.key.is_none() => signed.recover_key().await,
        Kind::Voucher => signed.voucher().await,
        Kind::Refund { amount } => signed.refund(amount.map(|amount| amount.0)).await,
    }
}

/// A payment whose voucher is sound.
struct SignedPayment<'a> {
    node: &'a Node,
    ledger: &'a Ledger,
    escrow: &'a Escrow,
    payment: &'a Payment,
    id: String,
    voucher: Voucher,
    key: Option<Secret>,
}

impl SignedPayment<'_> {
    async fn voucher(self) -> Result<Taken> {
        let channel = self.own_channel().await?;
        self.check_room(Some(&channel), channel.capacity())?;
        self.ledger.take_voucher(&channel, &self.voucher).await?;
        Ok(Taken { channel, key: None, outcome: Outcome::Voucher })
    }

    async fn refund(self, amount: Option<Units>) -> Result<Taken> {
        let before = match self.key {
            Some(_) => self.own_channel().await?,
            None => self.channel_to_refund().await?,
        };
        let keep = match (amount, before.keep) {
            (None, _) => 0,
            (Some(amount), None) => {
                let cause = format!("from 1 to {} units can be refunded", before.unused());
                require((1..=before.unused()).contains(&amount), "refund_amount_invalid", cause)?;
                before.chain.balance - amount
            }
            // Each refund costs the ARI gas. While one is under way, asking again only waits for it.
            (Some(_), Some(keep)) => {
                let cause = "after one partial refund, only the whole rest can be refunded";
                require(before.refundable() > 0, "refund_amount_invalid", cause)?;
                keep
            }
        };
        let depositing = self.ledger.is_depositing(&self.id).await?;
        require(!depositing, "channel_busy", "a deposit is on its way to this channel")?;
        self.ledger.take_voucher(&before, &self.voucher).await?;
        self.ledger.ask_refund(&before, keep).await?;

        // A channel also looks refunded while a reorganisation has its deposit undone.
        let is_paid = async || {
            Ok(self.channel().await?.refundable() == 0
                && !self.ledger.is_depositing(&self.id).await?)
        };
        let paid = self.wait(is_paid).await?;
        let channel = self.channel().await?;
        let amount = (before.chain.balance - channel.chain.balance).max(0);
        Ok(Taken {
            channel,
            key: None,
            outcome: if paid { Outcome::Refunded { amount } } else { Outcome::Pending },
        })
    }

    /// Fails if the voucher is above what the channel holds, or leaves less room than its payer thinks.
    fn check_room(&self, channel: Option<&Channel>, capacity: Units) -> Result<()> {
        let (code, cause) = if self.voucher.amount > capacity {
            (
                "cumulative_exceeds_balance",
                "the voucher is above the channel's balance, which may have been refunded",
            )
        } else if self.voucher.amount
            < channel.map_or(0, wire::charged) + self.payment.accepted.amount
        {
            (
                "cumulative_amount_mismatch",
                "the voucher does not cover the charges so far and the amount asked for",
            )
        } else {
            return Ok(());
        };
        Err(Refusal::Invalid(code, cause.into(), channel.map(Correction::of)))
    }

    async fn channel(&self) -> Result<Channel> {
        self.ledger.channel(&self.id).await?.ok_or(Refusal::Unauthorized)
    }

    /// The channel, for the holder of its key.
    async fn own_channel(&self) -> Result<Channel> {
        let key = self.key.as_ref().ok_or(Refusal::Unauthorized)?;
        Some(self.channel().await?)
            .filter(|channel| channel.has_key(key.expose()))
            .ok_or(Refusal::Unauthorized)
    }

    /// Waits until the keeper, on whichever node, has brought about what `check` looks for. Returns whether it has.
    async fn wait<F: Future<Output = Result<bool>>>(&self, check: impl Fn() -> F) -> Result<bool> {
        self.escrow.wake.notify_one();
        let deadline = Instant::now() + PATIENCE;
        loop {
            let found = check().await?;
            if found || deadline <= Instant::now() || self.node.draining.is_cancelled() {
                return Ok(found);
            }
            tokio::time::sleep(POLL).await;
        }
    }
}
