//! The JSON of x402 version 2 and its `batch-settlement` scheme.

use std::collections::BTreeSet;

use alloy_primitives::aliases::U40;
use alloy_primitives::{Address, B256, Bytes, U256};
use ari_template::Money;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Value, json};

use super::Escrow;
use super::chain::{MAX_UNITS, Token};
use super::contract::ChannelConfig;
use super::proofs::MAX_HOLDS;
use crate::ledger::{Channel, Debt, Hold, UNIT, Units};

pub const VERSION: u32 = 2;

/// How long a deposit's authorisation should stay valid, in seconds.
const MAX_TIMEOUT: u32 = 900;

/// What `PAYMENT-SIGNATURE` holds.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Payment {
    pub x402_version: u32,
    pub accepted: Accepted,
    pub payload: Payload,
}

/// The requirement that the payer answers. The terms that count are those that it signed, in [`Config`].
#[derive(Deserialize)]
pub struct Accepted {
    pub scheme: String,
    pub network: String,
    /// The room that the voucher is meant to leave above the charges so far.
    #[serde(deserialize_with = "units")]
    pub amount: Units,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Payload {
    pub channel_config: Config,
    pub voucher: Voucher,
    #[serde(flatten)]
    pub kind: Kind,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Kind {
    Deposit { deposit: Deposit },
    Voucher,
    Refund { amount: Option<Amount> },
}

/// A channel's terms. The ledger stores them in this form.
#[derive(Clone, Copy, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Config {
    pub payer: Address,
    pub payer_authorizer: Address,
    pub receiver: Address,
    pub receiver_authorizer: Address,
    pub token: Address,
    pub withdraw_delay: u32,
    pub salt: B256,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Voucher {
    pub channel_id: B256,
    #[serde(deserialize_with = "units")]
    pub max_claimable_amount: Units,
    /// What makes up that amount, for the escrow that checks proofs.
    #[serde(default, deserialize_with = "debt")]
    pub debt: Option<Debt>,
    pub signature: Bytes,
}

#[derive(Deserialize)]
pub struct Deposit {
    #[serde(deserialize_with = "units")]
    pub amount: Units,
    pub authorization: Authorizations,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Authorizations {
    pub erc3009_authorization: Option<Authorization>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Authorization {
    pub valid_after: U256,
    pub valid_before: U256,
    pub salt: B256,
    pub signature: Bytes,
}

#[derive(Clone, Copy, Deserialize)]
pub struct Amount(#[serde(deserialize_with = "units")] pub Units);

/// What a corrective 402 says.
pub struct Correction {
    pub channel: Channel,
    /// What the payer's next voucher is to count from.
    pub charged: Units,
}

impl Correction {
    pub fn of(channel: &Channel) -> Box<Self> {
        Box::new(Self { channel: channel.clone(), charged: charged(channel) })
    }
}

impl From<Config> for ChannelConfig {
    fn from(config: Config) -> Self {
        Self {
            payer: config.payer,
            payerAuthorizer: config.payer_authorizer,
            receiver: config.receiver,
            receiverAuthorizer: config.receiver_authorizer,
            token: config.token,
            withdrawDelay: U40::from(config.withdraw_delay),
            salt: config.salt,
        }
    }
}

fn units<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Units, D::Error> {
    let amount = String::deserialize(deserializer)?
        .parse()
        .ok()
        .filter(|amount| (0..=MAX_UNITS).contains(amount));
    amount.ok_or_else(|| {
        D::Error::custom(format!("an amount must be a whole number of units up to {MAX_UNITS}"))
    })
}

/// Reads `{ charged, holds: [[call, amount], …] }`, whose amounts are dollars.
fn debt<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Debt>, D::Error> {
    #[derive(Deserialize)]
    struct Written {
        charged: Money,
        holds: Vec<(String, Money)>,
    }
    let Written { charged, holds } = Written::deserialize(deserializer)?;
    let calls: BTreeSet<_> = holds.iter().map(|(call, _)| call).collect();
    if holds.len() > MAX_HOLDS || calls.len() < holds.len() {
        return Err(D::Error::custom(format!(
            "a voucher names at most {MAX_HOLDS} calls, each once"
        )));
    }
    let fits = |amount: &Money| (0..=MAX_UNITS * UNIT).contains(&amount.0);
    if !fits(&charged) || !holds.iter().all(|(_, amount)| fits(amount)) {
        return Err(D::Error::custom("an amount in the voucher is negative or too large"));
    }
    let holds = holds.into_iter().map(|(call, Money(amount))| Hold { call, amount });
    Ok(Some(Debt { charged: charged.0, holds: holds.collect() }))
}

/// The requirement of one escrow. With a `correction`, it also says where a channel stands, and shows the payer its
/// own voucher as evidence.
pub fn requirement(
    escrow: &Escrow,
    token: &Token,
    amount: Units,
    correction: Option<&Correction>,
) -> Value {
    let mut extra = json!({
        "receiverAuthorizer": escrow.wallet.address().to_string(),
        "withdrawDelay": escrow.settings.withdraw_delay,
        "name": token.name,
        "version": token.version,
        "minDeposit": escrow.settings.min_deposit.max(amount).to_string(),
    });
    if let Some(circuit) = &escrow.circuit {
        extra["verifyingKey"] = json!(circuit.verifying_key);
    }
    if let Some(Correction { channel, charged }) = correction {
        extra["channelState"] = channel_state(channel, *charged);
        extra["voucherState"] = json!({
            "signedMaxClaimable": channel.voucher.amount.to_string(),
            "signature": channel.voucher.signature,
        });
    }
    json!({
        "scheme": escrow.scheme(),
        "network": escrow.network(),
        "amount": amount.to_string(),
        "asset": escrow.settings.token.to_string(),
        "payTo": escrow.pay_to.to_string(),
        "maxTimeoutSeconds": MAX_TIMEOUT,
        "extra": extra,
    })
}

/// What has been charged, as far as the chain would honour it. A client takes no other figure on trust.
pub fn charged(channel: &Channel) -> Units {
    channel.claimable().max(channel.chain.claimed)
}

pub fn channel_state(channel: &Channel, charged: Units) -> Value {
    json!({
        "channelId": channel.id,
        "balance": channel.chain.balance.to_string(),
        "totalClaimed": channel.chain.claimed.to_string(),
        "withdrawRequestedAt": channel.chain.withdrawal_at,
        "refundNonce": channel.chain.refund_nonce.to_string(),
        "chargedCumulativeAmount": charged.to_string(),
    })
}
