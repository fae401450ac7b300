//! Settling a call after its connection, at any node: handing back its ciphertext, and checking a proof of either kind.

use std::ops::Deref;

use ari_protocol::ari::{Bill, Session};
use ari_protocol::billing::{Binding, Claim, Recording, Statement};
use ari_protocol::receipt::{Attachment, evidence_digest};
use ari_protocol::wire::CallState;
use ari_protocol::{Code, Error, Result};

use super::agent::Agent;
use super::channel::AgentChannel;
use super::settlement::Entered;
use crate::ledger::{Call, Proven, State};
use crate::{clock, ledger, random};

/// The ciphertext after which an answer ends, and the agent asks for more.
const FETCH: u64 = 1 << 20;

/// The most evidence that is stored with a plonky2 proof.
const MAX_EVIDENCE: usize = 1 << 20;

/// A call that was found to be the agent's own. Stored ciphertext can be read only through one.
struct OwnCall(Call);

impl Deref for OwnCall {
    type Target = Call;

    fn deref(&self) -> &Call {
        &self.0
    }
}

/// What a late proof must show, and what the call costs if it does.
struct LateProof {
    statement: Statement,
    evidence_digest: String,
    /// Kept only for a plonky2 proof, since an online one comes at the agent's pace.
    evidence: Vec<u8>,
    bill: Bill,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Online,
    Plonky2,
}

fn would_not_settle(reason: &str) -> Error {
    Error::new(Code::InvalidRequest, format!("the proof would not settle the call: {reason}"))
}

impl Agent {
    /// Sends the next stored parts of a call's reply, and where the call stands.
    pub(super) async fn recover(
        &self,
        session: &mut Session<AgentChannel>,
        id: String,
        from: u64,
    ) -> Result<()> {
        // The state is read first: a reply that is said to be whole must have been sent whole.
        let mut call = self.own_call(&id).await?;
        let mut start = from;
        while let Some(part) = self.part(&call, &mut start).await? {
            session.ciphertext(part).await?;
            if start - from >= FETCH && start < call.stored_bytes {
                return session.call_state(CallState::Reading).await;
            }
        }
        if start < call.stored_bytes {
            call = self.own_call(&id).await?;
        }
        session.call_state(self.call_state(call).await?).await
    }

    /// Settles a call with an online proof, which ends the session. Proving it again gets the same receipt.
    pub(super) async fn prove(&self, session: Session<AgentChannel>, id: String, claim: Claim) {
        let mut session = Some(session);
        let check = async |proof: &LateProof| {
            let open = session.take().expect("a proof is checked once");
            let (open, verdict) = open.verify(&proof.statement, random::bytes().into()).await;
            session = Some(open);
            verdict.map(|()| None)
        };
        let call_state =
            self.within("late proof", self.settle_late(&id, (claim, Kind::Online), check)).await;
        match (session, call_state) {
            (Some(mut session), Ok(call_state)) => {
                _ = self.within("receipt", session.call_state(call_state)).await
            }
            (Some(mut session), Err(error)) => self.refuse(&mut session, &error).await,
            (None, call_state) => call_state.err().iter().for_each(|error| self.record(error)),
        }
    }

    /// Settles a call with a plonky2 proof. Submitting it again gets the same receipt.
    pub(super) async fn submit(
        &self,
        session: &mut Session<AgentChannel>,
        id: String,
        claim: Claim,
        proof: Vec<u8>,
    ) -> Result<()> {
        let check = async |late: &LateProof| {
            if !matches!(late.bill, Bill::Usage { .. }) {
                return Err(Error::new(Code::InvalidRequest, "a plonky2 proof must show usage"));
            }
            let proof = self.node.verifier.verify(&late.statement.instance, &id, proof).await?;
            Ok(Some(Attachment::new(&late.evidence, &proof)))
        };
        session.call_state(self.settle_late(&id, (claim, Kind::Plonky2), check).await?).await
    }

    /// Settles a call by `claim` once `check` has verified its proof, unless it is closed already.
    async fn settle_late(
        &self,
        id: &str,
        (claim, kind): (Claim, Kind),
        check: impl AsyncFnOnce(&LateProof) -> Result<Option<Attachment>>,
    ) -> Result<CallState> {
        let call = self.own_call(id).await?;
        let settle = async {
            let late = self.read_back(&call, claim, kind).await?;
            let plonky2 = match check(&late).await {
                // A node that is short of memory must not use up the call's tries.
                Err(error) if matches!(error.code, Code::Unavailable | Code::RateLimited) => {
                    let id = id.to_owned();
                    self.node
                        .with_ledger(async move |ledger| ledger.uncount_late_proof(&id).await)
                        .await?;
                    return Err(error);
                }
                checked => checked?,
            };
            let proof = Proven {
                evidence_digest: Some(late.evidence_digest),
                instance: Some(late.statement.instance.into()),
                plonky2,
                ..Proven::default()
            };
            // The prices are those that were quoted for the call, whatever the configuration says by now.
            match self.node.enter(id, late.bill, &call.prices, proof).await? {
                Entered::Closed(_) => Ok(()),
                Entered::Open { reason, .. } => Err(would_not_settle(&reason)),
            }
        };
        if matches!(call.state, State::Sent | State::Stored)
            && let Err(error) = settle.await
            // A call that closed meanwhile has lost its ciphertext, which is no fault of the proof's.
            && self.own_call(id).await?.state.is_open()
        {
            return Err(error);
        }
        self.call_state(self.own_call(id).await?).await
    }

    /// Works out from the stored ciphertext what a proof of `claim` must show.
    async fn read_back(&self, call: &OwnCall, claim: Claim, kind: Kind) -> Result<LateProof> {
        let (id, counted) = (&call.receipt.id, call.receipt.id.clone());
        self.node
            .with_ledger(async move |ledger| ledger.count_late_proof(&counted, clock::now()).await)
            .await?;

        let (mut recording, mut start) =
            (Recording::new(Binding::from_bytes(&call.terms)?, claim), 0);
        while let Some(part) = self.part(call, &mut start).await? {
            recording.push(&part)?;
        }
        let evidence = recording.finish();
        let statement = match kind {
            Kind::Online => evidence.statement_in_parts()?,
            Kind::Plonky2 => evidence.statement()?,
        };
        // Read after the ciphertext, so that it counts all of that.
        let OwnCall(Call { tally, .. }) = self.own_call(id).await?;
        match tally.bill(statement.outcome.clone(), Some(&evidence.claim)) {
            Bill::Open { reason, .. } => Err(would_not_settle(&reason)),
            bill => {
                let bytes = evidence.to_bytes();
                if kind == Kind::Plonky2 && bytes.len() > MAX_EVIDENCE {
                    return Err(Error::new(Code::TooLarge, "a receipt's evidence may take 1 MiB"));
                }
                let evidence_digest = evidence_digest(&bytes);
                let evidence = if kind == Kind::Plonky2 { bytes } else { Vec::new() };
                Ok(LateProof { statement, evidence_digest, evidence, bill })
            }
        }
    }

    /// Another account's call is as unknown as one that does not exist.
    async fn own_call(&self, id: &str) -> Result<OwnCall> {
        let id = id.to_owned();
        let call = self.node.with_ledger(async move |ledger| ledger.call(&id).await).await?;
        if call.receipt.account == self.account {
            Ok(OwnCall(call))
        } else {
            Err(ledger::Error::UnknownCall.into())
        }
    }

    /// The stored ciphertext at `start`, which moves past it.
    async fn part(&self, call: &OwnCall, start: &mut u64) -> Result<Option<Vec<u8>>> {
        let (id, at) = (call.receipt.id.clone(), *start);
        let part = self.node.with_ledger(async move |ledger| ledger.chunk(&id, at).await).await?;
        Ok(part.inspect(|part| *start += part.len() as u64))
    }

    async fn call_state(&self, OwnCall(call): OwnCall) -> Result<CallState> {
        Ok(match call.state {
            State::Held | State::Sent => CallState::Reading,
            State::Stored => CallState::Unproven,
            State::Released => CallState::Released,
            State::Settled | State::Unproven | State::Refunded => {
                let receipt = self
                    .node
                    .with_ledger(async |ledger| ledger.attach_proof(call.receipt).await)
                    .await?;
                CallState::Settled(receipt.to_json())
            }
        })
    }
}
