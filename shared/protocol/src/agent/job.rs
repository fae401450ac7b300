//! The best proof that a reply allows.

use std::fmt;

use ari_circuit::aes;
use ari_circuit::relation::{Instance, Witness};
use ari_mpc::{Delta, Mac, online};
use zeroize::Zeroizing;

use super::Ticket;
use crate::billing::{self, Claim, Outcome, Statement};
use crate::party::AgentEnd;
use crate::reply::witness::{self, Found, Goal};
use crate::reply::{Reader, Reply};
use crate::{Channel, Result, wire};

/// A proof that is yet to be made.
pub struct Job {
    /// The call, with what the proof shows of its cost.
    pub ticket: Ticket,
    /// What the ARI will be told.
    pub claim: Claim,
    /// What must be proven.
    pub statement: Statement,
    /// What proves it.
    pub witness: Witness,
}

impl Job {
    /// What a plonky2 proof would be of. One is made only for usage, and only of one instance.
    pub fn instance_of_usage(&self) -> Option<&Instance> {
        let Statement { instance, framing, outcome } = &self.statement;
        (framing.is_empty() && matches!(outcome, Outcome::Proven { .. })).then_some(instance)
    }

    /// Sends the online proof of each part, under the key on these wires. The OTs of the first must
    /// be in the pool.
    pub(super) async fn prove<C: Channel>(
        &self,
        end: &mut AgentEnd<C>,
        key: &aes::State<Mac<Delta>>,
    ) -> Result<()> {
        online::prove(&mut end.engine, key, &self.statement.instance, self.witness.reach)?;
        end.flush().await?;
        for part in &self.statement.framing {
            end.extend_ots(online::demand(part)).await?;
            online::prove(&mut end.engine, key, part, 0)?;
            end.flush().await?;
        }
        Ok(())
    }

    /// What binds the proof to its call.
    pub fn context(&self) -> [u8; 32] {
        billing::context(self.ticket.id())
    }

    /// The instance, the witness and the context in postcard, for a prover in another module.
    pub fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(wire::encode(&(&self.statement.instance, &self.witness, self.context())))
    }

    /// The proof of `goal`, if the reply has one.
    fn find(ticket: &Ticket, reader: &Reader, goal: Goal) -> Option<Box<Self>> {
        let index = &reader.reply(ticket.binding.stream)?.index;
        let Found { claim, reach } = witness::claim(&reader.record_log, index, goal)?;
        if !ticket.binding.is_chained().ok()? {
            return Self::of(ticket, reader, claim, reach);
        }
        // A chain that ends with the reply keeps the connection usable, but a long reply has none.
        [true, false].into_iter().find_map(|whole| {
            Self::of(ticket, reader, witness::chained(&reader.record_log, &claim, whole)?, reach)
        })
    }

    /// The proof of `claim`, if that holds.
    fn of(ticket: &Ticket, reader: &Reader, claim: Claim, reach: usize) -> Option<Box<Self>> {
        let evidence = reader.record_log.evidence(ticket.binding.clone(), claim);
        let statement = evidence.statement_in_parts().ok()?;
        let witness = Witness { key: *ticket.key, reach };
        // A false proof would end the connection, and look like cheating.
        statement.parts().all(|part| part.holds(&witness)).then_some(())?;
        Some(Box::new(Self { ticket: ticket.clone(), claim: evidence.claim, statement, witness }))
    }

    /// The proof of the reply's framing alone: that its stream was reset, or else its status and end.
    pub(super) fn framing(ticket: &Ticket, reader: &Reader) -> Option<Box<Self>> {
        Self::find(ticket, reader, Goal::Abort).or_else(|| Self::find(ticket, reader, Goal::Status))
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Job({})", self.ticket.id())
    }
}

/// What a reply lets the agent prove.
pub(super) enum Search {
    Provable(Box<Job>),
    Unprovable { reason: String },
}

impl Search {
    /// Looks for a proof of what the call costs: its usage or a free status, and failing those,
    /// that the provider broke it off.
    pub fn run(ticket: &Ticket, reader: &Reader, now: u64) -> Result<Self> {
        let (rule, mut reason) = (ticket.binding.rule()?, None);
        let goals = [
            Goal::Usage(&rule),
            Goal::Abort,
            Goal::Status,
            Goal::ErrorEvent,
            Goal::ErrorCode(&rule),
        ];
        for goal in goals {
            let Some(mut job) = Job::find(ticket, reader, goal) else { continue };
            match (&job.statement.outcome, goal) {
                (Outcome::Unproven { .. }, Goal::Status) => {}
                (Outcome::Unproven { reason: why, .. }, _) => reason = Some(why.clone()),
                (outcome, _) => {
                    job.ticket.note(outcome, now);
                    return Ok(Self::Provable(job));
                }
            }
        }
        let usual = if reader.reply(ticket.binding.stream).is_some_and(Reply::is_whole) {
            "no provable usage: the reply has none within 8,192 bytes of either end, or is \
             compressed, not JSON, or framed in a way that cannot be proven"
        } else {
            "no provable usage: the reply was cut short"
        };
        Ok(Self::Unprovable { reason: reason.unwrap_or_else(|| usual.into()) })
    }
}
