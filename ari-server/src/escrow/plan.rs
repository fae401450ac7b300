//! Working out which calls of the escrow are missing from the chain.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use alloy_sol_types::SolCall;
use anyhow::Result;

use super::contract::{self, Ceiling, ChannelConfig, Claim};
use super::wire;
use crate::config::X402;
use crate::ledger::{Channel, Deposit, Units};

/// The most calls in one transaction, before those that pay the operator.
const MAX_CALLS: usize = 40;

/// Remembers only when the next batch of claims is due. A new one claims at once.
pub struct Planner {
    next_batch: Instant,
    /// What each channel owed when the last batch fell due.
    due: BTreeMap<String, Units>,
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

impl Planner {
    pub fn new() -> Self {
        Self { next_batch: Instant::now(), due: BTreeMap::new() }
    }

    /// The calls of the next transaction. `depositing` are all pending deposits, and `unsent` those that need sending.
    pub fn plan<'a>(
        &mut self,
        settings: &X402,
        channels: &'a [Channel],
        unsent: &[&'a Deposit],
        depositing: &[Deposit],
    ) -> Result<Vec<Step<'a>>> {
        if self.next_batch <= Instant::now() {
            self.next_batch = Instant::now() + settings.claim_every;
            self.due =
                channels.iter().map(|channel| (channel.id.clone(), channel.claimable())).collect();
        }
        let owing =
            || channels.iter().filter(|channel| channel.claimable() > channel.chain.claimed);

        // Claims that race a withdrawal go alone, since a payer can make its own deposit fail at the last moment.
        let racing = owing().filter(|channel| channel.chain.withdrawal_at != 0);
        let mut steps = racing.map(claim).collect::<Result<Vec<_>>>()?;
        if steps.is_empty() {
            steps.extend(unsent.iter().copied().map(deposit));
            for channel in owing() {
                let leaving = channel.keep == Some(0) || channel.refundable() > 0;
                if leaving || self.due.get(&channel.id) > Some(&channel.chain.claimed) {
                    steps.push(claim(channel)?);
                }
            }
            // A deposit reopens its channel, so it must not be swept back out on arrival.
            for channel in channels.iter().filter(|channel| channel.refundable() > 0) {
                if depositing.iter().all(|deposit| deposit.channel != channel.id) {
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

fn claim(channel: &Channel) -> Result<Step<'_>> {
    let claim = Claim {
        voucher: Ceiling {
            channel: config(channel)?,
            maxClaimableAmount: channel.voucher.amount.try_into()?,
        },
        signature: channel.voucher.signature.parse()?,
        totalClaimed: channel.claimable().try_into()?,
    };
    Ok(Step {
        purpose: Purpose::Claim(channel),
        calldata: contract::claimCall { claims: vec![claim] }.abi_encode(),
    })
}

fn refund(channel: &Channel) -> Result<Step<'_>> {
    let call =
        contract::refundCall { config: config(channel)?, amount: channel.refundable().try_into()? };
    Ok(Step { purpose: Purpose::Refund(channel), calldata: call.abi_encode() })
}
