//! What payer and ARI sign for the escrow that checks proofs (EIP-712).

use alloy_primitives::{Address, B256, Bytes, U256, address, keccak256};
use alloy_sol_types::{Eip712Domain, SolStruct, eip712_domain};
use ari_statement::Word;

use super::contract::ProofEscrow::{Hold, SignedVoucher, Statement, Voucher};
use crate::ledger::Debt;

/// The contract, which has the same address on every chain, and collects its own deposits.
pub const ESCROW: Address = address!("0x854039347b66b1D4140a866bAC3ea1c8340DB5F8");

/// The most holds that it takes in a voucher.
pub const MAX_HOLDS: usize = 64;

pub fn domain(chain_id: u64) -> Eip712Domain {
    eip712_domain! {
        name: "TrustedARI Proof Escrow",
        version: "1",
        chain_id: chain_id,
        verifying_contract: ESCROW,
    }
}

/// What a payer signs to own up to a debt.
pub fn voucher_digest(domain: &Eip712Domain, channel: B256, debt: &Debt) -> B256 {
    let SignedVoucher { charged, holds, .. } = signed(debt, Bytes::new());
    Voucher { channelId: channel, charged, holds }.eip712_signing_hash(domain)
}

/// What the ARI signs to let a payer lower the hold of `call`.
pub fn statement_digest(
    domain: &Eip712Domain,
    (channel, call): (B256, &str),
    verifying_key: Word,
    statement: &ari_statement::Statement,
) -> B256 {
    let numbers = |words: &[Word]| words.iter().map(|word| U256::from_be_bytes(word.0)).collect();
    let statement = Statement {
        channelId: channel,
        call: keccak256(call),
        verifyingKey: verifying_key.0.into(),
        ciphertext: numbers(&statement.ciphertext.0),
        tariff: numbers(&statement.tariff.0),
    };
    statement.eip712_signing_hash(domain)
}

/// A voucher as the contract takes it.
pub fn signed(debt: &Debt, signature: Bytes) -> SignedVoucher {
    let amount = |nanodollars: i64| nanodollars.unsigned_abs().into();
    let holds =
        debt.holds.iter().map(|it| Hold { call: keccak256(&it.call), amount: amount(it.amount) });
    SignedVoucher { charged: amount(debt.charged), holds: holds.collect(), signature }
}
