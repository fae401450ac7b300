//! Working out which calls of the escrow are missing from the chain.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use alloy_primitives::Address;
use alloy_sol_types::SolCall;
use anyhow::Result;

use super::reading::Reading;
use crate::escrow::contract::{self, Ceiling, ChannelConfig, ProofEscrow};
use crate::escrow::{Escrow, proofs, wire};
use crate::ledger::{Channel, Claim, Deposit, Stage, Units};

/// The most calls in one transaction, before those that pay the operator.
const MAX_CALLS: usize = 40;

/// Remembers nothing that a new one would not find out by its first batch of claims, which is due at once.
pub struct Planner<'e> {
    escrow: &'e Escrow,
    next_batch: Instant,
    /// What each channel owed when the last batch fell due.
    due: BTreeMap<String, Units>,
    /// Whom the escrow may owe claims, as after a payout that a paused token refused.
    unpaid: BTreeSet<Address>,
}

/// One call of the escrow.
pub struct Step<'a> {
    pub purpose: Purpose<'a>,
    pub calldata: Vec<u8>,
}

#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    Deposit(&'a Deposit),
    Claim(&'a Channel),
    Refund(&'a Channel),
    /// Pays out what has been claimed.
    Settle,
}

impl<'e> Planner<'e> {
    pub fn new(escrow: &'e Escrow) -> Self {
        Self { escrow, next_batch: Instant::now(), due: BTreeMap::new(), unpaid: BTreeSet::new() }
    }

    /// The calls of the transaction after the block that was read. `deposits` are all that are followed.
    pub async fn plan<'a>(
        &mut self,
        reading: &'a Reading,
        channels: &'a [Channel],
        deposits: &[Deposit],
    ) -> Result<Vec<Step<'a>>> {
        let Escrow { settings, chain, pay_to, .. } = self.escrow;
        let mut doubtful = BTreeSet::new();
        if self.next_batch <= Instant::now() && !reading.is_partial {
            self.next_batch = Instant::now() + settings.claim_every;
            self.due = channels
                .iter()
                .map(|channel| (channel.id.clone(), channel.claimable_at_once()))
                .collect();
            // Strangers can have the escrow owe anyone, so a payout alone is worth its gas once in a batch.
            doubtful = std::mem::take(&mut self.unpaid);
            doubtful.insert(*pay_to);
        }
        let time = reading.head.time();
        let owing = || channels.iter().filter_map(|it| Some((it, it.next_claim(&it.chain, time)?)));

        // Claims that race a withdrawal go alone, since a payer can make its own deposit fail at the last moment.
        let racing = owing()
            .filter(|(channel, next)| channel.chain.withdrawal_at != 0 && next.is_pressing());
        let mut steps = racing.map(claim).collect::<Result<Vec<_>>>()?;
        if steps.is_empty() {
            steps.extend(reading.unsent().into_iter().map(deposit));
            for (channel, next) in owing() {
                let leaving = channel.keep == Some(0) || channel.refundable() > 0;
                if leaving && next.is_pressing()
                    || self.due.get(&channel.id) > Some(&channel.chain.claimed)
                {
                    steps.push(claim((channel, next))?);
                }
            }
            // A deposit reopens its channel, so it must not be swept back out on arrival.
            for channel in channels.iter().filter(|channel| channel.refundable() > 0) {
                let awaited = |deposit: &Deposit| {
                    deposit.channel == channel.id && deposit.stage == Stage::Pending
                };
                if !deposits.iter().any(awaited) {
                    steps.push(refund(channel)?);
                }
            }
        }
        steps.truncate(MAX_CALLS);

        let mut receivers = BTreeSet::new();
        for step in &steps {
            if let Purpose::Claim(channel) = step.purpose {
                receivers.insert(config(channel)?.receiver);
            }
        }
        for receiver in doubtful {
            if !receivers.contains(&receiver)
                && chain.owes(receiver, settings.token, reading.head.number).await?
            {
                receivers.insert(receiver);
            }
        }
        self.unpaid.extend(&receivers);
        steps.extend(receivers.into_iter().map(|receiver| Step {
            purpose: Purpose::Settle,
            calldata: contract::settleCall { receiver, token: settings.token }.abi_encode(),
        }));
        Ok(steps)
    }
}

fn config(channel: &Channel) -> Result<ChannelConfig> {
    Ok(serde_json::from_str::<wire::Config>(&channel.config)?.into())
}

fn deposit(deposit: &Deposit) -> Step<'_> {
    Step { purpose: Purpose::Deposit(deposit), calldata: deposit.calldata.clone() }
}

fn claim((channel, next): (&Channel, Claim)) -> Result<Step<'_>> {
    let (config, signature) = (config(channel)?, channel.voucher.signature.parse()?);
    let calldata = match (next, &channel.voucher.debt) {
        (Claim::Conclusion, _) => ProofEscrow::concludeCall { config }.abi_encode(),
        (Claim::Charges(total) | Claim::Instalment(total), Some(debt)) => {
            let voucher = proofs::signed(debt, signature);
            ProofEscrow::claimCall { config, voucher, total: total.try_into()? }.abi_encode()
        }
        (Claim::Holds(total), Some(debt)) => {
            let voucher = proofs::signed(debt, signature);
            ProofEscrow::closeCall { config, voucher, total: total.try_into()? }.abi_encode()
        }
        (Claim::Charges(total) | Claim::Instalment(total) | Claim::Holds(total), None) => {
            let voucher =
                Ceiling { channel: config, maxClaimableAmount: channel.voucher.amount.try_into()? };
            let claim = contract::Claim { voucher, signature, totalClaimed: total.try_into()? };
            contract::claimCall { claims: vec![claim] }.abi_encode()
        }
    };
    Ok(Step { purpose: Purpose::Claim(channel), calldata })
}

fn refund(channel: &Channel) -> Result<Step<'_>> {
    let call =
        contract::refundCall { config: config(channel)?, amount: channel.refundable().try_into()? };
    Ok(Step { purpose: Purpose::Refund(channel), calldata: call.abi_encode() })
}
