//! A call whose connection is gone: its reply from the ciphertext that the ARI stored, and its proof.

use ari_mpc::{EvaluatorSetup, Rng, online};
use ari_tls::record::RecordKeys;
use rand_core::SeedableRng;
use zeroize::Zeroizing;

use super::job::Search;
use super::session::answer;
use super::{Head, Job, Session, Settlement, Ticket};
use crate::party::{AgentEnd, Inbox};
use crate::reply::{Reader, Reply};
use crate::wire::{CallState, ToAgent, ToAri};
use crate::{Channel, Code, Error, Result};

/// The most ciphertext that one answer may bring.
const MAX_FETCH: u64 = 8 << 20;

/// How much of a stored reply has been read. It outlives any one session.
pub struct Recovery {
    ticket: Ticket,
    reader: Reader,
    inbox: Inbox,
    received: u64,
    /// Why the reply cannot be read any further.
    failure: Option<Error>,
    /// Whether somebody waits for the reply, which a proof would have the ARI delete.
    wanted: bool,
}

impl Recovery {
    /// Starts on a call. If its reply is `wanted`, no proof is offered while more of it may come.
    pub fn new(ticket: Ticket, wanted: bool) -> Result<Self> {
        let keys = RecordKeys::new(&ticket.key, &ticket.binding.iv);
        let reader = Reader::stored(keys, &ticket.binding, &ticket.boundary)?;
        Ok(Self { ticket, reader, inbox: Inbox::default(), received: 0, failure: None, wanted })
    }

    /// How many bytes of ciphertext have come.
    pub fn received(&self) -> u64 {
        self.received
    }

    /// The reply's status and headers, once.
    pub fn take_head(&mut self) -> Option<Head> {
        self.reader.reply_mut(self.ticket.binding.stream)?.head.take()
    }

    /// The authenticated bytes of the body that have come since this was last called.
    pub fn take_body(&mut self) -> Vec<u8> {
        let reply = self.reader.reply_mut(self.ticket.binding.stream);
        reply.map(|reply| std::mem::take(&mut reply.body)).unwrap_or_default()
    }

    /// Whether the body has come to its true end.
    pub fn is_whole(&self) -> bool {
        self.reader.reply(self.ticket.binding.stream).is_some_and(Reply::is_whole)
    }

    fn is_over(&self) -> bool {
        self.failure.is_some()
            || self.reader.reply(self.ticket.binding.stream).is_some_and(Reply::is_over)
    }

    fn push(&mut self, bytes: &[u8]) -> Result<()> {
        self.received += bytes.len() as u64;
        self.inbox.push(bytes, MAX_FETCH as usize)?;
        while let Some(record) = self.inbox.pop()? {
            if !self.is_over() {
                self.failure = self.reader.feed(record).err();
            }
        }
        match &self.failure {
            Some(error) if error.code == Code::Tampered => {
                Err(Error { sent: true, ..error.clone() })
            }
            _ => Ok(()),
        }
    }
}

impl<C: Channel> Session<C> {
    /// Reads and authenticates more of a stored reply, and tells where its call stands. If that
    /// is [`Settlement::Reading`] and more has been received, the rest may be there already.
    pub async fn fetch(&mut self, recovery: &mut Recovery) -> Result<Settlement> {
        let (id, from) = (recovery.ticket.id().into(), recovery.received);
        self.transport.send(ToAri::Recover { id, from }).await?;
        let call_state = loop {
            match self.transport.recv().await? {
                ToAgent::Records(bytes) if recovery.received - from < MAX_FETCH => {
                    recovery.push(&bytes)?
                }
                ToAgent::CallState(call_state) => break call_state,
                ToAgent::Error(error) => return Err(Error { sent: false, ..error }),
                _ => return Err(Error::unexpected("a call's state")),
            }
        };
        if call_state == CallState::Reading && recovery.wanted && !recovery.is_over() {
            return Ok(Settlement::Reading);
        }

        let Recovery { ticket, reader, .. } = &*recovery;
        let (signer, now) = (self.welcome.receipt_key, self.transport.now());
        match (Search::run(ticket, reader, now)?, call_state) {
            (Search::Provable(job), CallState::Reading | CallState::Unproven) => {
                Ok(Settlement::Deferred(job))
            }
            (Search::Provable(job), call_state) => {
                job.ticket.at(now).judge_late(signer, call_state, None)
            }
            (Search::Unprovable { reason }, CallState::Unproven) => {
                Ok(Settlement::Unproven(reason))
            }
            (_, call_state) => ticket.at(now).judge_late(signer, call_state, None),
        }
    }

    /// Finds out where a call stands, and gives the job to prove if it still needs one.
    pub async fn recover(&mut self, ticket: &Ticket) -> Result<Settlement> {
        let mut recovery = Recovery::new(ticket.clone(), false)?;
        loop {
            let (before, settlement) = (recovery.received, self.fetch(&mut recovery).await?);
            recovery.take_body();
            if !matches!(settlement, Settlement::Reading) || recovery.received == before {
                return Ok(settlement);
            }
        }
    }

    /// Settles a call with an online proof, on an engine made for it. `seed` must be fresh and
    /// secret. Store the job's ticket [`with_proof_sent`](Ticket::with_proof_sent) first.
    pub async fn prove(self, job: &Job, seed: Zeroizing<[u8; 32]>) -> Result<Settlement> {
        let (mut transport, signer) = (self.transport, self.welcome.receipt_key);
        let (setup, mpc_message) = EvaluatorSetup::start(Rng::from_seed(*seed))?;
        transport
            .send(ToAri::Prove {
                id: job.ticket.id().into(),
                claim: job.claim.clone(),
                mpc_message,
            })
            .await?;
        let mpc_message = match answer(&mut transport).await? {
            ToAgent::Mpc(mpc_message) => mpc_message,
            // The call has closed meanwhile.
            closed => return job.judge(signer, closed),
        };
        let mut end =
            AgentEnd { transport, engine: setup.finish(mpc_message)?, inbox: Inbox::default() };
        end.flush().await?;

        let instance = &job.statement.instance;
        end.extend_ots(online::key_demand() + online::demand(instance)).await?;
        let key = online::commit_key(&mut end.engine, &job.witness.key)?;
        job.prove(&mut end, &key).await?;
        job.judge(signer, end.recv().await?)
    }

    /// Settles a call with the plonky2 proof of its job. Store its ticket first, as for
    /// [`prove`](Self::prove).
    pub async fn submit(&mut self, job: &Job, proof: Vec<u8>) -> Result<Settlement> {
        let (id, claim) = (job.ticket.id().into(), job.claim.clone());
        self.transport.send(ToAri::Submit { id, claim, proof: proof.into() }).await?;
        job.judge(self.welcome.receipt_key, answer(&mut self.transport).await?)
    }
}

impl Job {
    /// Checks the ARI's answer to a late proof.
    fn judge(&self, signer: [u8; 32], answer: ToAgent) -> Result<Settlement> {
        let ToAgent::CallState(call_state) = answer else {
            return Err(Error::unexpected("a receipt"));
        };
        self.ticket.judge_late(signer, call_state, Some(&self.statement.outcome))
    }
}
