//! Refilling both streams of OTs, in one or two round trips.
//!
//! The evaluator decides when, and does so before a stage or a proof starts: neither can wait for a
//! round half way. It is the sender under Γ and the receiver under Δ, so the two run a step apart.
//!
//! | Message | Under Γ | Under Δ |
//! |---|---|---|
//! | Evaluator: [`order`](Evaluator::order) | corrections | how many rounds |
//! | Garbler: [`serve_order`](Garbler::serve_order) | masked noise | corrections |
//! | Evaluator: [`confirm`](Evaluator::confirm) | answer | masked noise |
//! | Garbler: `serve_order`, if Δ has rounds | | answer |

use std::ops::Add;

use crate::garble::{evaluator, garbler};
use crate::ot::ferret::{self, Unchecked, YIELD};
use crate::{Error, Evaluator, Garbler, Result};

/// The most rounds of one stream in one order, whose corrections then take 408 KB.
const MAX_ROUNDS: usize = 3;

/// The most OTs that a garbler keeps, at 160 KB a round. This admits a proof of 8 million bits,
/// where 1,024 blocks of AES take 1.5 million, and a stage of 24 million gates, where the pads and
/// powers of a full record take 5.5 million.
const MAX_POOL: Demand = Demand { delta: 12 * YIELD, gamma: 64 * YIELD };

/// A number of OTs under each offset; see [`cost`](crate::cost).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Demand {
    /// For the evaluator's inputs and proofs, and for wires that cross the bridge.
    pub delta: usize,
    /// For the garbler's inputs and proofs, and for gates.
    pub gamma: usize,
}

impl Add for Demand {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { delta: self.delta + other.delta, gamma: self.gamma + other.gamma }
    }
}

/// Rounds that the evaluator has begun.
pub struct Order {
    delta_rounds: usize,
    gamma: Option<Unchecked>,
}

/// Rounds under Δ that await the garbler's answer.
pub struct Unconfirmed(Unchecked);

/// Rounds that the garbler has begun.
pub(crate) struct Pending {
    delta: Option<Unchecked>,
    gamma: Option<Unchecked>,
}

/// How many rounds to run now, so that `demand` can be met with enough left over to start another.
fn rounds(pool: usize, demand: usize, most: usize) -> Result<usize> {
    if demand + 2 * YIELD > most {
        return Err(Error::TooLarge);
    }
    let shortfall = if demand == 0 { 0 } else { (demand + ferret::cost(1)).saturating_sub(pool) };
    // An empty pool still starts one round, which fails: waiting would never end.
    let affordable = (2..=MAX_ROUNDS).rfind(|&rounds| ferret::cost(rounds) <= pool).unwrap_or(1);
    Ok(shortfall.div_ceil(YIELD).min(affordable))
}

impl Evaluator {
    /// Begins rounds towards `demand`, unless it can be met already. Several orders may be needed.
    #[inline(never)]
    pub fn order(&mut self, demand: Demand) -> Result<Option<Order>> {
        let evaluator::State { transcript, macs, keys, rng, .. } = self.state.get_mut();
        let delta_rounds = rounds(macs.pool.len(), demand.delta, MAX_POOL.delta)?;
        let gamma_rounds = rounds(keys.pool.len(), demand.gamma, MAX_POOL.gamma)?;
        if delta_rounds + gamma_rounds == 0 {
            return Ok(None);
        }
        transcript.write(&[delta_rounds as u8, gamma_rounds as u8]);
        let gamma =
            (gamma_rounds > 0).then(|| keys.plant(gamma_rounds, &self.gamma, rng, transcript));
        Ok(Some(Order { delta_rounds, gamma }))
    }

    /// Reads the garbler's reply to an order, and answers it. Rounds under Γ are then in the pool.
    #[inline(never)]
    pub fn confirm(&mut self, Order { delta_rounds, gamma }: Order) -> Option<Unconfirmed> {
        let evaluator::State { transcript, macs, keys, .. } = self.state.get_mut();
        if let Some(rounds) = gamma {
            keys.answer(rounds, &self.gamma, transcript);
        }
        (delta_rounds > 0).then(|| Unconfirmed(macs.puncture(delta_rounds, transcript)))
    }

    /// Does the work of drawing the next `count` OTs under Δ now, at 16 bytes of memory each.
    pub fn expand(&mut self, count: usize) {
        self.state.get_mut().macs.pool.expand(count);
    }

    /// Reads the garbler's answer. Rounds under Δ are then in the pool.
    pub fn accept(&mut self, Unconfirmed(rounds): Unconfirmed) -> Result<()> {
        let evaluator::State { transcript, macs, .. } = self.state.get_mut();
        macs.accept(rounds, transcript)?;
        transcript.settle()
    }
}

impl Garbler {
    /// Whether an order is open. The evaluator's next message must confirm it.
    pub fn awaits_confirmation(&self) -> bool {
        self.state.borrow().pending.is_some()
    }

    /// About how many bytes its OTs take. The evaluator decides that, by its orders.
    pub fn memory(&self) -> usize {
        let state = self.state.borrow();
        let open = state.pending.as_ref().map_or(0, |_| 2 * MAX_ROUNDS * ferret::ROUND_BYTES);
        state.keys.memory() + state.macs.memory() + open
    }

    /// Reads an order or its confirmation, whichever is due. Tells whether it has written a reply.
    pub fn serve_order(&mut self) -> Result<bool> {
        let garbler::State { transcript, macs, keys, rng, pending, .. } = self.state.get_mut();
        if let Some(Pending { delta, gamma }) = pending.take() {
            gamma.map(|rounds| macs.accept(rounds, transcript)).transpose()?;
            let answered = delta.map(|rounds| keys.answer(rounds, &self.delta, transcript));
            return transcript.settle().map(|()| answered.is_some());
        }

        let [delta, gamma] = transcript.read().map(usize::from);
        transcript.require((1..=MAX_ROUNDS).contains(&delta.max(gamma)), Error::Malformed)?;
        for (rounds, pool, most) in
            [(delta, keys.pool.len(), MAX_POOL.delta), (gamma, macs.pool.len(), MAX_POOL.gamma)]
        {
            transcript.require(pool + rounds * YIELD <= most, Error::Overfull)?;
            transcript.require(rounds == 0 || ferret::cost(rounds) <= pool, Error::OutOfOts)?;
        }
        let gamma = (gamma > 0).then(|| macs.puncture(gamma, transcript));
        transcript.settle()?;
        let delta = (delta > 0).then(|| keys.plant(delta, &self.delta, rng, transcript));
        *pending = Some(Pending { delta, gamma });
        Ok(true)
    }
}
