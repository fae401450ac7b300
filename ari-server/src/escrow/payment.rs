//! Checking a deposit, a voucher or a request for a refund, and entering it in the ledger.
//!
//! Deposits and claims put their signatures on the chain for all to read, so no signature is a credential twice. A
//! channel's key is set by an authorisation that nobody has seen before, and everything else must show that key.

use std::time::{Duration, Instant};

use alloy_primitives::U256;
use alloy_sol_types::SolStruct;

use super::contract::{self, COLLECTOR, ChannelConfig, ReceiveWithAuthorization};
use super::wire::{self, Kind, Payment};
use super::{Escrow, rpc, wallet};
use crate::ledger::{self, Channel, Ledger, NewDeposit, UNIT, Units, Voucher, dollars};
use crate::node::Node;
use crate::secret::Secret;
use crate::{clock, random};

/// How long a request waits for the chain before it is told to ask again.
const PATIENCE: Duration = Duration::from_secs(25);

const POLL: Duration = Duration::from_millis(100);

/// The seconds for which an authorisation must still be valid.
const MIN_VALIDITY: i64 = 30;

/// Why a payment was not taken.
pub enum Refusal {
    /// The scheme's name for the cause, without its prefix; the cause in words; and the channel, for its payer only.
    Invalid(&'static str, String, Option<Box<Channel>>),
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
        Self::Ledger(error)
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
    require(accepted.scheme == wire::SCHEME, "scheme", "the scheme must be batch-settlement")?;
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
    let digest = contract::voucher_digest(&escrow.domain, id, voucher.max_claimable_amount as u128);
    let signed = wallet::recover(digest, &voucher.signature) == Some(config.payer_authorizer);
    require(
        signed,
        "voucher_signature",
        "the channel's payerAuthorizer did not sign this voucher",
    )?;

    let voucher =
        Voucher { amount: voucher.max_claimable_amount, signature: voucher.signature.to_string() };
    let desk =
        Desk { node, ledger: &node.ledger, escrow, payment, id: id.to_string(), voucher, key };
    match &payload.kind {
        Kind::Deposit { deposit } => desk.deposit(deposit).await,
        Kind::Voucher => desk.voucher().await,
        Kind::Refund { amount } => desk.refund(amount.map(|amount| amount.0)).await,
    }
}

/// A payment whose voucher is sound.
struct Desk<'a> {
    node: &'a Node,
    ledger: &'a Ledger,
    escrow: &'a Escrow,
    payment: &'a Payment,
    id: String,
    voucher: Voucher,
    key: Option<Secret>,
}

impl Desk<'_> {
    async fn voucher(self) -> Result<Taken> {
        let channel = self.own_channel().await?;
        self.check_room(Some(&channel), channel.capacity())?;
        self.ledger.raise_voucher(&self.id, &self.voucher).await?;
        Ok(Taken { channel, key: None, outcome: Outcome::Voucher })
    }

    async fn refund(self, amount: Option<Units>) -> Result<Taken> {
        let before = self.own_channel().await?;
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
        let depositing =
            self.ledger.pending_deposits().await?.iter().any(|deposit| deposit.channel == self.id);
        require(!depositing, "channel_busy", "a deposit is on its way to this channel")?;
        self.ledger.raise_voucher(&self.id, &self.voucher).await?;
        self.ledger.ask_refund(&before, keep).await?;

        let paid =
            self.wait(async || Ok((self.channel().await?.refundable() == 0).then_some(()))).await?;
        let channel = self.channel().await?;
        let amount = (before.chain.balance - channel.chain.balance).max(0);
        Ok(Taken {
            channel,
            key: None,
            outcome: paid.map_or(Outcome::Pending, |()| Outcome::Refunded { amount }),
        })
    }

    async fn deposit(self, deposit: &wire::Deposit) -> Result<Taken> {
        let Some(authorization) = &deposit.authorization.erc3009_authorization else {
            return Err(Refusal::Invalid(
                "erc3009_authorization_required",
                "deposits must use ERC-3009".into(),
                None,
            ));
        };
        let config = self.payment.payload.channel_config;
        let transfer = ReceiveWithAuthorization {
            from: config.payer,
            to: COLLECTOR,
            value: U256::from(deposit.amount),
            validAfter: authorization.valid_after,
            validBefore: authorization.valid_before,
            nonce: contract::deposit_nonce(
                self.payment.payload.voucher.channel_id,
                authorization.salt,
            ),
        };
        let token = self.escrow.token().await.map_err(Refusal::Chain)?;
        let signer =
            wallet::recover(transfer.eip712_signing_hash(&token.domain), &authorization.signature);
        require(
            signer == Some(config.payer),
            "receive_authorization_signature",
            "the payer did not sign this deposit",
        )?;

        let nonce = transfer.nonce.to_string();
        let mut made = None;
        if self.ledger.deposit(&nonce).await?.is_none() {
            let calldata = contract::deposit_call(
                config.into(),
                &transfer,
                authorization.salt,
                authorization.signature.clone(),
            );
            self.check_deposit(deposit.amount, &transfer, &calldata).await?;
            let new = NewDeposit {
                escrow: self.escrow.id.clone(),
                channel: self.id.clone(),
                config: serde_json::to_string(&config).expect("a channel's terms are plain data"),
                name: format!("x402 {}", config.payer),
                key: self.key.clone().unwrap_or_else(|| random::id::<32>("ari").into()),
                voucher: self.voucher.clone(),
                nonce: nonce.clone(),
                calldata,
            };
            let first = self
                .ledger
                .accept_deposit(&new, self.escrow.settings.deposits_per_hour, clock::now())
                .await?;
            made = (first && self.key.is_none()).then_some(new.key);
        }
        // Its payer may bring a deposit again to learn the outcome. For anyone else it is a replay.
        if made.is_none() {
            self.own_channel().await?;
        }
        let concluded = async || {
            Ok(self.ledger.deposit(&nonce).await?.filter(|deposit| deposit.done.is_some()))
        };
        let outcome = match self.wait(concluded).await? {
            None => Outcome::Pending,
            Some(concluded) => {
                require(
                    concluded.done == Some(true),
                    "deposit_transaction_failed",
                    "the deposit did not reach the chain",
                )?;
                Outcome::Deposited { amount: deposit.amount, transaction: concluded.tx }
            }
        };
        Ok(Taken { channel: self.channel().await?, key: made, outcome })
    }

    /// Fails unless the deposit meets the ARI's terms, and would succeed now.
    async fn check_deposit(
        &self,
        amount: Units,
        transfer: &ReceiveWithAuthorization,
        calldata: &Vec<u8>,
    ) -> Result<()> {
        let Escrow { settings, chain, pay_to, checks, .. } = self.escrow;
        let (config, known) =
            (&self.payment.payload.channel_config, self.ledger.channel(&self.id).await?);
        require(
            config.receiver == *pay_to,
            "receiver_mismatch",
            format!("the receiver must be {pay_to}"),
        )?;
        let (delay, least) = (settings.withdraw_delay, settings.min_deposit);
        require(
            u64::from(config.withdraw_delay) == delay,
            "withdraw_delay_mismatch",
            format!("the delay must be {delay} s"),
        )?;
        require(
            amount >= least,
            "deposit_below_min_deposit",
            format!("a deposit must be at least ${}", dollars(least * UNIT)),
        )?;
        let now = clock::now() / 1000;
        let (begun, lasts) = (
            transfer.validAfter < U256::from(now),
            transfer.validBefore >= U256::from(now + MIN_VALIDITY),
        );
        require(begun, "payload_authorization_valid_after", "the authorisation is not valid yet")?;
        require(
            lasts,
            "payload_authorization_valid_before",
            "the authorisation has expired, or is about to",
        )?;

        let _turn = checks.acquire().await;
        match chain.estimate(&[calldata]).await {
            Err(rpc::Error::Reverted(cause)) => {
                let funded =
                    chain.token_balance(config.token, config.payer).await? >= transfer.value;
                let cost = dollars(amount * UNIT);
                require(
                    funded,
                    "insufficient_balance",
                    format!("{} holds less than ${cost} of the token", config.payer),
                )?;
                Err(Refusal::Invalid(
                    "deposit_simulation_failed",
                    format!("the deposit would fail: {cause}"),
                    None,
                ))
            }
            Err(error) => Err(error.into()),
            Ok(_) => self.check_room(
                known.as_ref(),
                known.as_ref().map_or(0, |known| known.chain.balance) + amount,
            ),
        }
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
        Err(Refusal::Invalid(code, cause.into(), channel.cloned().map(Box::new)))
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

    /// Waits until the keeper, on whichever node, has brought about what `check` looks for.
    async fn wait<T, F>(&self, check: impl Fn() -> F) -> Result<Option<T>>
    where
        F: Future<Output = Result<Option<T>>>,
    {
        self.escrow.wake.notify_one();
        let deadline = Instant::now() + PATIENCE;
        loop {
            let found = check().await?;
            if found.is_some() || deadline <= Instant::now() || self.node.draining.is_cancelled() {
                return Ok(found);
            }
            tokio::time::sleep(POLL).await;
        }
    }
}
