//! Sending the ARI's transactions, one at a time, and replacing one that is not mined.
//!
//! A transaction is planned from the state of one block, and takes the nonce that the ARI's address has in that block.
//! So it can be mined only if no other of the ARI's has been since. That is why nothing is paid out twice, whatever
//! restarts, reorganisations or second keepers there are, and why no transaction needs to be remembered.

use std::time::Instant;

use alloy_primitives::B256;
use alloy_sol_types::SolCall;
use anyhow::{Result, ensure};

use crate::escrow::Escrow;
use crate::escrow::chain::Block;
use crate::escrow::contract;
use crate::escrow::wallet::Transaction;

/// How many times the fees rise by half, which makes eleven times the usual at most.
const MAX_RAISES: u32 = 6;

/// The polls for which a transaction may wait before it is replaced.
const PATIENCE: u32 = 3;

pub struct Sender<'a> {
    escrow: &'a Escrow,
    waiting: Option<Waiting>,
}

/// A transaction that is not mined yet. It may be another process's.
#[derive(Clone, Copy)]
struct Waiting {
    nonce: u64,
    since: Instant,
    raises: u32,
}

/// Leave to send a transaction that was planned from one block.
pub struct Turn {
    nonce: u64,
    base_fee: u128,
    raises: u32,
}

impl Turn {
    /// Whether an earlier transaction may yet be mined instead.
    pub fn replaces(&self) -> bool {
        self.raises > 0
    }
}

impl<'a> Sender<'a> {
    pub fn new(escrow: &'a Escrow) -> Self {
        Self { escrow, waiting: None }
    }

    /// The next turn, unless a transaction is still given time.
    pub async fn turn(&mut self, head: &Block) -> Result<Option<Turn>> {
        let (nonce, pending) = self.escrow.chain.transactions(head.number).await?;
        let found = pending.then(|| Waiting { nonce, since: Instant::now(), raises: 0 });
        self.waiting = self.waiting.filter(|waiting| waiting.nonce == nonce).or(found);
        let raises = match self.waiting {
            None => 0,
            Some(waiting) if waiting.since.elapsed() < self.escrow.settings.poll * PATIENCE => {
                return Ok(None);
            }
            Some(waiting) => MAX_RAISES.min(waiting.raises + 1),
        };
        Ok(Some(Turn { nonce, base_fee: head.base_fee_per_gas.to(), raises }))
    }

    /// Sends these calls of the escrow as one transaction.
    pub async fn send(&mut self, turn: Turn, calls: &[&Vec<u8>], gas: u64) -> Result<B256> {
        let Escrow { chain, wallet, settings, .. } = self.escrow;
        let ceiling = settings.max_fee;
        let gwei = turn.base_fee as f64 / 1e9;
        ensure!(
            turn.base_fee < ceiling,
            "gas costs {gwei} gwei, which max_fee_gwei does not allow"
        );
        let raise = |fee: u128| {
            (0..turn.raises).fold(fee, |fee, _| fee.saturating_add(fee / 2 + 1)).min(ceiling)
        };
        let tip = chain.usual_tip().await?;
        let signed = wallet.sign(&Transaction {
            chain_id: settings.chain_id,
            nonce: turn.nonce,
            tip: raise(tip),
            fee_cap: raise(turn.base_fee.saturating_mul(2).saturating_add(tip)),
            gas: gas + gas / 4,
            to: chain.escrow,
            data: &contract::batch(calls.iter().copied()).abi_encode(),
        });
        let sent = chain.broadcast(signed).await;
        // Some endpoints hide a waiting transaction, and each has its own words for refusing to replace it. So after a
        // refusal, too, one is taken to wait, unless higher fees could only make matters worse.
        let broke = sent.as_ref().is_err_and(|error| error.says("insufficient funds"));
        let waiting = Waiting { nonce: turn.nonce, since: Instant::now(), raises: turn.raises };
        self.waiting = (!broke).then_some(waiting);
        Ok(sent?)
    }
}
