//! What the ARI reads from the chain. A reader names the block, so that several reads show one moment.

use alloy_primitives::{Address, B256, Bytes, U64, U128, U256, keccak256};
use alloy_sol_types::{Eip712Domain, SolCall, eip712_domain};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::OnceCell;

use super::contract::{self, MULTICALL, ProofEscrow};
use super::proofs;
use super::rpc::{Error, Result, Rpc};
use crate::clock::Millis;
use crate::ledger::{Closing, Mirror, Units};

/// The most of one channel's balance that counts: ten million dollars.
pub const MAX_UNITS: Units = 10_000_000 * 1_000_000;

/// The channels or authorisations that one request reads.
const READ_BATCH: usize = 100;

/// How many blocks make one final on a chain whose endpoint does not say.
const FINAL_DEPTH: u64 = 1024;

/// The most gas that the ARI pays for one call. A deposit needs a fifth of it, unless its payer's code burns more.
const GAS_PER_CALL: u64 = 1_000_000;

/// The most gas in one transaction, which any chain's blocks have room for.
const MAX_GAS: u64 = 12_000_000;

pub struct Chain {
    rpc: Rpc,
    /// The ARI's own address.
    sender: Address,
    /// The contract that holds the channels.
    pub escrow: Address,
    has_multicall: OnceCell<bool>,
}

/// A block's header.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Block {
    pub number: U64,
    pub timestamp: U64,
    pub base_fee_per_gas: U128,
}

impl Block {
    pub fn time(&self) -> Millis {
        self.timestamp.saturating_to::<Millis>().saturating_mul(1000)
    }
}

pub struct Token {
    pub name: String,
    pub version: String,
    pub decimals: u8,
    /// The domain of its transfer authorisations.
    pub domain: Eip712Domain,
}

impl Chain {
    pub fn new(rpc: Rpc, sender: Address, escrow: Address) -> Self {
        Self { rpc, sender, escrow, has_multicall: OnceCell::new() }
    }

    pub async fn id(&self) -> Result<u64> {
        self.quantity("eth_chainId", json!([])).await
    }

    pub async fn head(&self) -> Result<Block> {
        self.rpc.ask("eth_getBlockByNumber", json!(["latest", false])).await
    }

    /// The newest block that no reorganisation can undo.
    pub async fn finalized(&self) -> Result<Block> {
        match self.rpc.ask("eth_getBlockByNumber", json!(["finalized", false])).await {
            Ok(Some(block)) => Ok(block),
            Ok(None) | Err(Error::Refused(_)) => {
                let deep = self.head().await?.number.saturating_sub(U64::from(FINAL_DEPTH));
                self.rpc.ask("eth_getBlockByNumber", json!([deep, false])).await
            }
            Err(error) => Err(error),
        }
    }

    pub async fn has_code(&self, address: Address) -> Result<bool> {
        Ok(!self.rpc.ask::<Bytes>("eth_getCode", json!([address, "latest"])).await?.is_empty())
    }

    pub async fn token(&self, address: Address, chain_id: u64) -> Result<Token> {
        let unused = contract::authorizationStateCall { payer: self.sender, nonce: B256::ZERO };
        self.view(address, unused, None).await?;
        let name = self.view(address, contract::nameCall {}, None).await?;
        let version = self.view(address, contract::versionCall {}, None).await?;
        let decimals = self.view(address, contract::decimalsCall {}, None).await?;
        let domain = eip712_domain! {
            name: name.clone(),
            version: version.clone(),
            chain_id: chain_id,
            verifying_contract: address,
        };
        Ok(Token { name, version, decimals, domain })
    }

    pub async fn token_balance(&self, token: Address, owner: Address) -> Result<U256> {
        self.view(token, contract::balanceOfCall { owner }, None).await
    }

    /// For each payer and nonce, whether the token has used or cancelled that authorisation.
    pub async fn authorizations(
        &self,
        token: Address,
        nonces: &[(Address, B256)],
        block: U64,
    ) -> Result<Vec<bool>> {
        let call = |&(payer, nonce)| contract::authorizationStateCall { payer, nonce };
        let mut used = Vec::with_capacity(nonces.len());
        for nonces in nonces.chunks(READ_BATCH) {
            used.extend(self.views(token, nonces.iter().map(call).collect(), block).await?);
        }
        Ok(used)
    }

    /// Whether the escrow holds claims that it has not paid out to `receiver`.
    pub async fn owes(&self, receiver: Address, token: Address, block: U64) -> Result<bool> {
        let totals = self
            .view(self.escrow, contract::receiversCall { receiver, token }, Some(block))
            .await?;
        Ok(totals.totalClaimed > totals.totalSettled)
    }

    /// The state of each of these channels.
    pub async fn channels(&self, ids: &[B256], block: U64) -> Result<Vec<Mirror>> {
        let mut states = Vec::with_capacity(ids.len());
        let each = if self.escrow == proofs::ESCROW { 4 } else { 3 };
        for ids in ids.chunks(READ_BATCH) {
            let reads = ids.iter().flat_map(|&id| {
                let all = [
                    contract::channelsCall { id }.abi_encode(),
                    contract::pendingWithdrawalsCall { id }.abi_encode(),
                    contract::refundNonceCall { id }.abi_encode(),
                    ProofEscrow::closingsCall { id }.abi_encode(),
                ];
                all.into_iter().take(each)
            });
            let reads = contract::batch(&reads.collect::<Vec<_>>());
            let answers = self.view(self.escrow, reads, Some(block)).await?;
            if answers.len() != ids.len() * each {
                return Err(Error::Undecodable);
            }
            for answers in answers.chunks(each) {
                let [totals, withdrawal, refunds, closing @ ..] = answers else {
                    return Err(Error::Undecodable);
                };
                let closing = closing
                    .first()
                    .map(|it| decode::<ProofEscrow::closingsCall>(it))
                    .transpose()?;
                let totals = decode::<contract::channelsCall>(totals)?;
                let counted = |amount: u128| amount.min(MAX_UNITS as u128) as Units;
                states.push(Mirror {
                    balance: counted(totals.balance),
                    claimed: counted(totals.totalClaimed),
                    withdrawal_at: decode::<contract::pendingWithdrawalsCall>(withdrawal)?
                        .initiatedAt
                        .saturating_to(),
                    refund_nonce: decode::<contract::refundNonceCall>(refunds)?.saturating_to(),
                    live: totals.balance > totals.totalClaimed,
                    closing: match closing.filter(|closing| !closing.deadline.is_zero()) {
                        None => Closing::Open,
                        Some(closing) if closing.concluded => Closing::Concluded,
                        Some(closing) => Closing::Until(closing.deadline.to()),
                    },
                });
            }
        }
        Ok(states)
    }

    /// The gas that these calls of the escrow would take as one transaction after `block`, or [`Error::Reverted`].
    pub async fn estimate(&self, calls: &[&Vec<u8>], block: Option<U64>) -> Result<u64> {
        let data = Bytes::from(contract::batch(calls.iter().copied()).abi_encode());
        let call = json!({ "from": self.sender, "to": self.escrow, "data": data });
        let gas = self.quantity("eth_estimateGas", json!([call, tag(block)])).await?;
        if gas > MAX_GAS.min(GAS_PER_CALL * calls.len().max(1) as u64) {
            return Err(Error::Reverted(format!("it takes {gas} gas")));
        }
        Ok(gas)
    }

    /// How many of the ARI's transactions are in `block` or before, and whether another is known to wait.
    pub async fn transactions(&self, block: U64) -> Result<(u64, bool)> {
        let mined = self.quantity("eth_getTransactionCount", json!([self.sender, block])).await?;
        let known =
            self.quantity("eth_getTransactionCount", json!([self.sender, "pending"])).await?;
        Ok((mined, known > mined))
    }

    pub async fn usual_tip(&self) -> Result<u128> {
        Ok(self.rpc.ask::<U128>("eth_maxPriorityFeePerGas", json!([])).await?.to())
    }

    pub async fn broadcast(&self, transaction: Vec<u8>) -> Result<B256> {
        let hash = keccak256(&transaction);
        match self.rpc.ask("eth_sendRawTransaction", json!([Bytes::from(transaction)])).await {
            // An earlier try has arrived.
            Err(error) if error.says("already known") || error.says("already imported") => Ok(hash),
            sent => sent,
        }
    }

    async fn quantity(&self, method: &str, params: Value) -> Result<u64> {
        Ok(self.rpc.ask::<U64>(method, params).await?.to())
    }

    async fn view<C: SolCall>(
        &self,
        to: Address,
        call: C,
        block: Option<U64>,
    ) -> Result<C::Return> {
        let call = json!({ "to": to, "data": Bytes::from(call.abi_encode()) });
        decode::<C>(&self.rpc.ask::<Bytes>("eth_call", json!([call, tag(block)])).await?)
    }

    /// Several reads of one contract, in one request if the chain has the means.
    async fn views<C: SolCall>(
        &self,
        target: Address,
        calls: Vec<C>,
        block: U64,
    ) -> Result<Vec<C::Return>> {
        if !*self.has_multicall.get_or_try_init(|| self.has_code(MULTICALL)).await? {
            let mut answers = Vec::with_capacity(calls.len());
            for call in calls {
                answers.push(self.view(target, call, Some(block)).await?);
            }
            return Ok(answers);
        }
        let read = |call: &C| contract::Read { target, data: call.abi_encode().into() };
        let all = contract::aggregateCall { reads: calls.iter().map(read).collect() };
        let answers = self.view(MULTICALL, all, Some(block)).await?.answers;
        if answers.len() != calls.len() {
            return Err(Error::Undecodable);
        }
        answers.iter().map(|answer| decode::<C>(answer)).collect()
    }
}

fn tag(block: Option<U64>) -> Value {
    block.map_or(json!("latest"), |number| json!(number))
}

fn decode<C: SolCall>(answer: &[u8]) -> Result<C::Return> {
    C::abi_decode_returns(answer).map_err(|_| Error::Undecodable)
}
