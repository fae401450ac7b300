//! The `[x402]` table.

use std::fmt::Display;
use std::time::Duration;

use alloy_primitives::Address;
use ari_statement::Circuit;
use ari_template::Money;
use axum::http::Uri;
use serde::Deserialize;
use toml::Spanned;

use super::{Error, SecretSource, Source, Text, Timeouts};
use crate::ledger::{MAX_CHAIN_LAG, UNIT, Units};
use crate::secret::Secret;

/// The longest delay that the escrow contract accepts.
const MAX_WITHDRAW_DELAY: u64 = 30 * 24 * 3600;

/// The time left to land a claim, after the last call that a withdrawal can have overlapped is charged.
const CLAIM_MARGIN: u64 = 600;

/// How agents without a key may pay.
#[derive(Clone, Debug)]
pub struct X402 {
    /// The chain.
    pub chain_id: u64,
    /// An ERC-3009 token with six decimals, which counts as a dollar.
    pub token: Address,
    /// Who is paid, if not the key's own address.
    pub pay_to: Option<Address>,
    /// The private key that claims, refunds and pays for gas.
    pub key: SecretSource,
    /// The least that one deposit may be.
    pub min_deposit: Units,
    /// The seconds that a payer waits to withdraw without the ARI.
    pub withdraw_delay: u64,
    /// How often charges are claimed.
    pub claim_every: Duration,
    /// How long a channel may go without a call before it is refunded.
    pub refund_after: Duration,
    /// How often the chain is read.
    pub poll: Duration,
    /// The blocks that make a deposit count, its own among them.
    pub confirmations: u64,
    /// The deposits that the ARI pays gas for in an hour.
    pub deposits_per_hour: u32,
    /// The most that a unit of gas may cost, tip included, in wei.
    pub max_fee: u128,
    /// The escrow that checks proofs, if that is offered too.
    pub proofs: Option<Proofs>,
    rpc: Endpoint,
}

/// The `[x402.proofs]` table.
#[derive(Clone, Debug)]
pub struct Proofs {
    /// What payers prove their usage with.
    pub circuit: Circuit,
    /// As [`X402::key`]. It is another, since one key's transactions would wait for each other.
    pub key: SecretSource,
}

/// An endpoint's address often holds an API key.
#[derive(Clone, Debug)]
enum Endpoint {
    Here(Secret),
    Elsewhere(SecretSource),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Table {
    network: Text,
    token: Text,
    pay_to: Option<Text>,
    rpc: Option<Text>,
    rpc_env: Option<Text>,
    rpc_file: Option<Text>,
    key_env: Option<Text>,
    key_file: Option<Text>,
    min_deposit: Option<Spanned<Money>>,
    withdraw_delay: Option<Spanned<u32>>,
    claim_every: Option<Spanned<u32>>,
    refund_after: Option<Spanned<u32>>,
    poll: Option<Spanned<u32>>,
    confirmations: Option<Spanned<u32>>,
    deposits_per_hour: Option<Spanned<u32>>,
    max_fee_gwei: Option<Spanned<f64>>,
    proofs: Option<ProofsTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ProofsTable {
    circuit: Text,
    key_env: Option<Text>,
    key_file: Option<Text>,
}

const EXPECTED_URL: &str = "must be an http:// or https:// address without a user name";

impl X402 {
    /// The address of the chain's JSON-RPC endpoint.
    pub fn rpc(&self) -> Result<Uri, Error> {
        match &self.rpc {
            Endpoint::Here(url) => Ok(uri(url.expose()).expect("it was checked on loading")),
            Endpoint::Elsewhere(secret) => {
                uri(secret.read()?.expose()).ok_or_else(|| secret.error(EXPECTED_URL))
            }
        }
    }
}

impl Table {
    pub(super) fn check(self, source: &Source, timeouts: &Timeouts) -> Result<X402, Error> {
        let fault = |cause: &str| source.error(self.network.span(), cause);
        let chain_id =
            self.network.get_ref().trim().strip_prefix("eip155:").and_then(|id| id.parse().ok());
        let rpc = match (self.rpc, SecretSource::new(source, "rpc", self.rpc_env, self.rpc_file)?) {
            (Some(url), None) => match uri(url.get_ref()) {
                Some(_) => Endpoint::Here(url.into_inner().into()),
                None => return Err(source.error(url.span(), format!("`rpc` {EXPECTED_URL}"))),
            },
            (None, Some(secret)) => Endpoint::Elsewhere(secret),
            _ => return Err(fault("[x402] needs exactly one of rpc, rpc_env and rpc_file")),
        };
        let number = |value: &Option<Spanned<u32>>, default: u32, most: u32| match value {
            None => Ok(default),
            Some(value) if (1..=most).contains(value.get_ref()) => Ok(*value.get_ref()),
            Some(value) => {
                Err(source.error(value.span(), format!("expected a whole number from 1 to {most}")))
            }
        };
        let seconds = |value, default, most| {
            number(value, default, most).map(|n| Duration::from_secs(n.into()))
        };

        let withdraw_delay =
            number(&self.withdraw_delay, 3 * 3600, MAX_WITHDRAW_DELAY as u32)?.into();
        let needed = (timeouts.reply + timeouts.grace).as_secs()
            + MAX_CHAIN_LAG as u64 / 1000
            + CLAIM_MARGIN;
        if withdraw_delay < needed {
            let cause = format!(
                "withdraw_delay must be at least {needed} seconds, which is 900 more than the reply and grace timeouts, \
                 or a payer could withdraw before its last call is charged"
            );
            return Err(source.error(
                self.withdraw_delay.map_or(self.network.span(), |delay| delay.span()),
                cause,
            ));
        }
        let min_deposit = match &self.min_deposit {
            None => 1_000_000,
            Some(money) if money.get_ref().0 > 0 && money.get_ref().0 % UNIT == 0 => {
                money.get_ref().0 / UNIT
            }
            Some(money) => {
                return Err(
                    source.error(money.span(), "expected more than zero, to at most six decimals")
                );
            }
        };
        let max_fee = match &self.max_fee_gwei {
            None => u128::MAX,
            Some(gwei) if (1e-9..1e9).contains(gwei.get_ref()) => {
                (gwei.get_ref() * 1e9).round() as u128
            }
            Some(gwei) => {
                return Err(source.error(gwei.span(), "expected gwei above zero, such as 0.5"));
            }
        };
        Ok(X402 {
            chain_id: chain_id
                .ok_or_else(|| fault("expected a network such as \"eip155:8453\""))?,
            token: address(source, &self.token)?,
            pay_to: self.pay_to.map(|text| address(source, &text)).transpose()?,
            key: SecretSource::new(source, "key", self.key_env, self.key_file)?
                .ok_or_else(|| fault("[x402] needs key_env or key_file"))?,
            min_deposit,
            withdraw_delay,
            claim_every: seconds(&self.claim_every, 3600, 100_000_000)?,
            refund_after: seconds(&self.refund_after, 24 * 3600, 100_000_000)?,
            poll: seconds(&self.poll, 10, 60)?,
            confirmations: number(&self.confirmations, 3, 64)?.into(),
            deposits_per_hour: number(&self.deposits_per_hour, 600, 100_000_000)?,
            max_fee,
            proofs: self.proofs.map(|table| table.check(source)).transpose()?,
            rpc,
        })
    }
}

impl ProofsTable {
    fn check(self, source: &Source) -> Result<Proofs, Error> {
        let fault = |cause: String| source.error(self.circuit.span(), cause);
        let name = self.circuit.get_ref();
        let unfit = |cause: &dyn Display| {
            fault(format!("{name} must be the .json file that `ari-dispute setup` wrote: {cause}"))
        };
        let file = Source::read(&source.resolve(name)).map_err(|error| unfit(&error))?;
        let circuit: Circuit = serde_json::from_str(file.text()).map_err(|error| unfit(&error))?;
        circuit.check().map_err(|cause| unfit(&cause))?;
        let key = SecretSource::new(source, "key", self.key_env, self.key_file)?;
        let key = key.ok_or_else(|| fault("[x402.proofs] needs key_env or key_file".into()))?;
        Ok(Proofs { circuit, key })
    }
}

fn uri(text: &str) -> Option<Uri> {
    let uri: Uri = text.trim().parse().ok()?;
    (matches!(uri.scheme_str(), Some("http" | "https")) && !uri.authority()?.as_str().contains('@'))
        .then_some(uri)
}

/// An address. Mixed case is a checksum (EIP-55), and a slip here would send the operator's takings to nobody.
fn address(source: &Source, text: &Text) -> Result<Address, Error> {
    let written = text.get_ref().trim();
    let address = written
        .parse()
        .ok()
        .filter(|address: &Address| written.starts_with("0x") && !address.is_zero());
    match address {
        Some(address)
            if !written.contains(char::is_uppercase) || address.to_checksum(None) == written =>
        {
            Ok(address)
        }
        Some(_) => Err(source.error(text.span(), "the address fails its checksum; copy it again")),
        None => Err(source
            .error(text.span(), "expected an address: 0x and 40 hexadecimal digits, not all zero")),
    }
}
