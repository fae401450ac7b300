//! What an agent keeps of a call until it has settled, and its check of the bill.

use std::fmt;

use ari_template::{Money, Prices, Usage};
use ari_tls::http2::Boundary;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::Job;
use crate::billing::{Binding, Outcome};
use crate::receipt::Receipt;
use crate::wire::CallState;
use crate::{Code, Error, Result};

/// The format of a stored [`Ticket`].
const FORMAT: u32 = 1;

/// How long an agent that has read a reply can count on the ARI to wait for its proof.
const LEAST_GRACE_MS: u64 = 60_000;

/// All that a late proof needs. It holds the key to every reply of its connection, so whoever
/// stores it must keep it from the ARI.
#[derive(Clone, Serialize, Deserialize)]
pub struct Ticket {
    format: u32,
    id: String,
    pub(crate) binding: Binding,
    /// Where the first frame starts in its first record, on HTTP/2.
    #[serde(default, with = "BoundaryFields")]
    pub(super) boundary: Boundary,
    pub(super) key: Zeroizing<[u8; 16]>,
    prices: Prices,
    hold: u64,
    receipt_key: [u8; 32],
    /// What the reply said was used, once it has been read.
    #[serde(default)]
    usage: Option<Usage>,
    /// Whether a proof was on its way. Otherwise an ARI could hang up on it, and sign a forfeit.
    #[serde(default)]
    proof_sent: bool,
    /// When the call was admitted, by the agent's clock.
    #[serde(default)]
    admitted_at: u64,
    /// If the provider broke the call off: the most milliseconds that the ARI can have counted.
    #[serde(default)]
    broke_off_ms: Option<u64>,
    /// When the agent last found something to prove.
    #[serde(default)]
    provable_at: Option<u64>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Boundary", rename_all = "snake_case")]
enum BoundaryFields {
    InHeader(Vec<u8>),
    After(usize),
}

/// How far a call's bill has come.
#[derive(Debug)]
pub enum Settlement {
    /// The call is paid for, and its receipt is checked.
    Settled(Box<Receipt>),
    /// The call costs nothing: the provider never got it, or did nothing with it.
    Released,
    /// The call awaits this proof.
    Deferred(Box<Job>),
    /// The ARI is still reading the reply. Ask again later.
    Reading,
    /// The reply shows no usage, for this reason. The call will be forfeited.
    Unproven(String),
}

impl Ticket {
    pub(super) fn new(
        (id, hold, admitted_at): (String, u64, u64),
        (binding, boundary): (Binding, Boundary),
        key: Zeroizing<[u8; 16]>,
        (prices, receipt_key): (Prices, [u8; 32]),
    ) -> Self {
        Self {
            format: FORMAT,
            id,
            binding,
            boundary,
            key,
            prices,
            hold,
            receipt_key,
            usage: None,
            proof_sent: false,
            admitted_at,
            broke_off_ms: None,
            provable_at: None,
        }
    }

    /// Notes what a proof would show, which the agent has seen by `now`.
    pub(super) fn note(&mut self, outcome: &Outcome, now: u64) {
        self.provable_at = Some(now);
        match outcome {
            Outcome::Proven { usage, .. } => self.usage = Some(usage.clone()),
            Outcome::Refused => self.usage = Some(Usage::new()),
            // The ARI's span lies within the agent's. It rounds up a little, and clocks drift.
            Outcome::BrokenOff { .. } => {
                let elapsed = now.saturating_sub(self.admitted_at);
                self.broke_off_ms.get_or_insert(elapsed + elapsed / 16 + 100);
            }
            Outcome::Unproven { .. } => {}
        }
    }

    /// This ticket as it must be stored before its proof leaves.
    pub fn with_proof_sent(&self) -> Self {
        Self { proof_sent: true, ..self.clone() }
    }

    /// This ticket for judging a receipt at `now`. An ARI that leaves no time for a proof might as
    /// well have ignored it.
    pub(super) fn at(&self, now: u64) -> Self {
        let hurried = self.provable_at.is_some_and(|at| now.saturating_sub(at) < LEAST_GRACE_MS);
        Self { proof_sent: self.proof_sent || hurried, ..self.clone() }
    }

    /// The call's identifier.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// What was set aside for the call, in nanodollars.
    pub fn hold(&self) -> u64 {
        self.hold
    }

    /// The stored form.
    pub fn to_json(&self) -> Zeroizing<String> {
        Zeroizing::new(serde_json::to_string(self).expect("a ticket's maps have string keys"))
    }

    /// Reads the stored form.
    pub fn from_json(json: &str) -> Result<Self> {
        let ticket =
            serde_json::from_str(json).ok().filter(|ticket: &Self| ticket.format == FORMAT);
        let message = "a stored ticket is damaged, or of a format that this release does not know";
        ticket.ok_or_else(|| Error::new(Code::InvalidRequest, message))
    }

    /// Checks what the ARI says of the call against the quoted prices, and against what the agent
    /// has just `proven`.
    pub(super) fn judge(
        &self,
        call_state: CallState,
        proven: Option<&Outcome>,
    ) -> Result<Settlement> {
        let overcharged =
            |message: String| Error { sent: true, ..Error::new(Code::Overcharged, message) };
        let receipt = match (call_state, proven) {
            (CallState::Settled(json), _) => self.read_receipt(&json)?,
            (CallState::Released, _) => return Ok(Settlement::Released),
            (_, Some(Outcome::Proven { .. } | Outcome::BrokenOff { .. } | Outcome::Refused)) => {
                return Err(overcharged(format!("the ARI ignored the proof of call {}", self.id)));
            }
            (CallState::Reading, _) => return Ok(Settlement::Reading),
            (CallState::Unproven, _) => {
                return Ok(Settlement::Unproven("no usage was proven".into()));
            }
        };

        let due = Money::saturating(self.due(&receipt, proven.is_some())?);
        if !receipt.charge.parse().is_ok_and(|charge: Money| charge <= due) {
            let (id, charge) = (&self.id, receipt.charge.escape_debug());
            let ignored = receipt.proof == "none" && (self.proof_sent || proven.is_some());
            let why =
                if ignored { "; it ignored the proof, or did not get it in time" } else { "" };
            return Err(overcharged(format!(
                "the ARI charged ${charge} for call {id}, which costs ${due}{why}"
            )));
        }
        if let Some(Outcome::Proven { status, usage }) = proven
            && (status, usage) != (&receipt.status, &receipt.usage)
        {
            return Err(overcharged(format!(
                "the receipt of call {} misstates its usage",
                self.id
            )));
        }
        Ok(Settlement::Settled(Box::new(receipt)))
    }

    /// The most that `receipt` may charge. `proving` says that a proof has only just left.
    fn due(&self, receipt: &Receipt, proving: bool) -> Result<u64> {
        let forfeit = |own_ms: Option<u64>| {
            let elapsed_ms = own_ms.into_iter().chain(receipt.elapsed_ms()).min();
            Ok(self.binding.forfeit(&self.prices, elapsed_ms)?.amount.min(self.hold))
        };
        match (&self.usage, self.broke_off_ms) {
            _ if receipt.proof == "none" && !self.proof_sent && !proving => {
                match receipt.elapsed_ms() {
                    Some(_) => forfeit(None),
                    None => Ok(self.hold),
                }
            }
            (Some(usage), _) => Ok(self.prices.charge(usage)?),
            (None, Some(own_ms)) => forfeit(Some(own_ms)),
            // This agent did not see the reply, so it can vouch for no more than it agreed to.
            (None, None) => Ok(self.prices.charge(&receipt.usage)?.min(self.hold)),
        }
    }

    /// As [`judge`](Self::judge), on a later session. The operator may have changed its key since
    /// the call, so the one that signs there `now` will do too.
    pub(super) fn judge_late(
        &self,
        now: [u8; 32],
        call_state: CallState,
        proven: Option<&Outcome>,
    ) -> Result<Settlement> {
        match self.judge(call_state.clone(), proven) {
            Err(Error { code: Code::Tampered, .. }) if now != self.receipt_key => {
                Self { receipt_key: now, ..self.clone() }.judge(call_state, proven)
            }
            verdict => verdict,
        }
    }

    fn read_receipt(&self, json: &str) -> Result<Receipt> {
        let invalid =
            |why: &dyn fmt::Display| Error { sent: true, ..Error::tampered(why.to_string()) };
        let receipt: Receipt =
            serde_json::from_str(json).map_err(|_| invalid(&"a receipt is malformed"))?;
        receipt.verify(Some(&self.receipt_key)).map_err(|error| invalid(&error))?;
        if receipt.id == self.id {
            Ok(receipt)
        } else {
            Err(invalid(&"the receipt is another call's"))
        }
    }
}

impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Ticket({})", self.id)
    }
}
