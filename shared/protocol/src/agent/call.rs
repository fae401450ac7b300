//! One call, from admission to receipt: `begin`, `send`, `head`, `chunk` until it gives nothing,
//! `declare` and `await_bill`.

use ari_circuit::relation::Instance;
use ari_mpc::{cost, online};
use ari_template::{Filled, Money};

use super::connection::Phase;
use super::job::Search;
use super::{Connection, Head, Job, Settlement, Ticket};
use crate::billing::{Binding, Outcome, Transcript};
use crate::handover::{Upload, proven};
use crate::query::{self, Draft};
use crate::reply::Parser;
use crate::request::Request;
use crate::wire::{Call, Standing, ToAgent, ToAri};
use crate::{Channel, Code, Error, Result};

/// The OTs of a short hand-over request and a dozen control frames. Waiting for a round in the
/// middle of a reply would let its records pile up.
const REQUEST_OTS: usize = 64_000;

/// The most records since the last reply with which a call begins whose proof must cross them all.
const MAX_UNASKED: u64 = 64;

/// What the agent has told the ARI of a reply.
pub(super) enum Declared {
    /// What the call costs.
    Proven(Outcome),
    /// Its framing at most. The rest is left to a plonky2 proof, or has none.
    Framing(Search),
}

impl<C: Channel> Connection<C> {
    /// Has a call admitted, with a hold of at most `ceiling` nanodollars. Nothing private leaves.
    ///
    /// If the ARI declines the call, the connection stays [`reusable`](Self::reusable).
    pub async fn begin(&mut self, call: &Filled, ceiling: Option<u64>) -> Result<Ticket> {
        let dollars = |amount: u64| Money(amount.try_into().unwrap_or(i64::MAX));
        if let Some(ceiling) = ceiling.filter(|&ceiling| call.hold > ceiling) {
            let (hold, ceiling) = (dollars(call.hold), dollars(ceiling));
            let message =
                format!("the call needs a hold of ${hold}, above the ceiling of ${ceiling}");
            return Err(Error::new(Code::Overcharged, message));
        }
        let current = self.offer.prices_of(&call.template, &call.shape);
        if current.is_ok_and(|prices| prices.exceed(&call.prices)) {
            return Err(Error::prices_risen());
        }
        if call.host != self.host || call.lane != self.mode.lane() {
            return Err(Error::new(Code::InvalidRequest, "the call is for another host or lane"));
        }
        if !self.reusable() {
            // The provider's last records may say why it left.
            self.step(Phase::Idle, Phase::Idle, Self::catch_up).await?;
            return Err(Error::out_of_turn());
        }
        let unasked = self.reader.transcript.next() - self.reader.transcript.first();
        if call.template.echoes() && unasked > MAX_UNASKED {
            self.reader.closing = true;
            return Err(Error::provider_closed());
        }
        (self.ticket, self.sent) = (None, false);
        self.request(call)?;

        let admit = async |this: &mut Self| {
            let (template, digest) = (call.template.name().into(), call.template.digest().0);
            let request = Call { template, digest, shape: call.shape.clone(), hold: call.hold };
            this.end.link.send(ToAri::Call(request)).await?;
            match this.end.recv().await? {
                ToAgent::Declined(error) => Ok(Err(Error { sent: false, ..error })),
                ToAgent::Admitted { id, hold, available } if hold <= call.hold => {
                    this.available = available;
                    Ok(Ok((id, hold, this.end.link.now())))
                }
                ToAgent::Admitted { hold, .. } => Err(Error::new(
                    Code::Overcharged,
                    format!(
                        "the ARI holds ${}, not the quoted ${}",
                        dollars(hold),
                        dollars(call.hold)
                    ),
                )),
                _ => Err(Error::unexpected("a call's admission")),
            }
        };
        let admission = self.step(Phase::Idle, Phase::Idle, admit).await??;
        self.phase = Phase::Admitted;
        let binding = Binding {
            commitment: self.keys.server.commitment,
            iv: self.keys.server.traffic.iv,
            first: self.reader.transcript.first(),
            stream: self.reader.http2().and_then(|client| client.next_stream()),
            template: call.template.to_json(),
            shape: call.shape.clone(),
        };
        let terms = (call.prices.clone(), self.receipt_key);
        let key = online::key_bytes(&self.keys.server.traffic.key);
        let ticket = Ticket::new(admission, binding, key, terms);
        Ok(self.ticket.insert(ticket).clone())
    }

    /// The ticket of the latest call. After [`declare`](Self::declare) it knows the usage, even if
    /// that step failed.
    pub fn ticket(&self) -> Option<&Ticket> {
        self.ticket.as_ref()
    }

    /// Sends the call that was admitted.
    pub async fn send(&mut self, call: &Filled) -> Result<()> {
        let send = async |this: &mut Self| {
            this.catch_up().await?;
            match this.request(call)? {
                Request::Joint(draft) => this.send_joint(call, draft).await,
                Request::Proven(request) => this.send_proven(call, request).await,
                Request::Handover(opening, upload) => {
                    if let Some(opening) = opening {
                        this.hand_over(&opening).await?;
                        this.catch_up().await?;
                        this.reader.expect(None);
                    }
                    this.reader.open(false)?;
                    this.upload(*upload, call.private.body().unwrap_or_default()).await
                }
            }
        };
        let result = self.step(Phase::Admitted, Phase::Reading, send).await;
        self.note_failure(result)
    }

    /// The reply's status and headers.
    pub async fn head(&mut self) -> Result<Head> {
        let result = self.step(Phase::Reading, Phase::Reading, async |this| {
            while this.reader.head.is_none() && !this.reader.is_whole() {
                this.read().await?;
            }
            this.reader.head.take().ok_or_else(Error::out_of_turn)
        });
        let result = result.await;
        self.note_failure(result)
    }

    /// The next bytes of the body, all authenticated, or `None` at its true end.
    pub async fn chunk(&mut self) -> Result<Option<Vec<u8>>> {
        let result = self.step(Phase::Reading, Phase::Reading, async |this| {
            while this.reader.body.is_empty() && !this.reader.is_whole() {
                this.read().await?;
            }
            Ok(Some(std::mem::take(&mut this.reader.body)).filter(|body| !body.is_empty()))
        });
        let result = result.await;
        self.note_failure(result)
    }

    /// Reads whatever is left of the reply, and sends the proof of what the call costs. Once this
    /// has returned, the call settles whether or not the agent stays. Call it after a failed reply
    /// too: the provider may provably have refused it, or broken it off.
    ///
    /// If `defer` accepts the instance, only the reply's framing is proven now, which lets the
    /// next call start, and its usage is left to a plonky2 proof.
    pub async fn declare(&mut self, defer: impl FnOnce(&Instance) -> bool) -> Result<()> {
        if let Err(error @ Error { code: Code::Tampered, .. }) = self.drain().await {
            return Err(error);
        }
        self.reader.closing |= self.phase != Phase::Reading;
        let from = if self.phase == Phase::Reading { Phase::Reading } else { Phase::Broken };
        let declared = self.step(from, Phase::Declared, async |this| this.bill(defer).await);
        self.declared = Some(declared.await?);
        Ok(())
    }

    /// [Declares](Self::declare) the reply, and awaits its bill.
    pub async fn settle(&mut self, defer: impl FnOnce(&Instance) -> bool) -> Result<Settlement> {
        self.declare(defer).await?;
        self.await_bill().await
    }

    /// Checks what the ARI charges for the call that was declared.
    pub async fn await_bill(&mut self) -> Result<Settlement> {
        self.step(Phase::Declared, Phase::Idle, async |this| {
            let standing = this.standing().await?;
            let (ticket, declared) =
                this.ticket.as_ref().zip(this.declared.take()).ok_or_else(Error::out_of_turn)?;
            let settlement = match (declared, standing) {
                (Declared::Proven(outcome), standing) => ticket.judge(standing, Some(&outcome))?,
                (Declared::Framing(Search::Provable(job)), Standing::Unproven) => {
                    Settlement::Deferred(job)
                }
                (Declared::Framing(Search::Provable(job)), standing) => {
                    ticket.judge(standing, Some(&job.statement.outcome))?
                }
                (Declared::Framing(Search::Unprovable { reason }), Standing::Unproven) => {
                    Settlement::Unproven(reason)
                }
                (Declared::Framing(_), standing) => ticket.judge(standing, None)?,
            };
            this.reader.forget_reply();
            this.reader.transcript = Transcript::new(this.reader.transcript.next());
            this.sent = false;
            Ok(settlement)
        })
        .await
    }

    /// Reads to where the next reply can start.
    async fn drain(&mut self) -> Result<()> {
        while self.phase == Phase::Reading && self.chunk().await?.is_some() {}
        while self.phase == Phase::Reading && !self.reader.at_boundary() {
            let read = self.step(Phase::Reading, Phase::Reading, Self::read).await;
            self.note_failure(read)?;
        }
        Ok(())
    }

    async fn bill(&mut self, defer: impl FnOnce(&Instance) -> bool) -> Result<Declared> {
        let ticket = self.ticket.as_mut().ok_or_else(Error::out_of_turn)?;
        let now = self.end.link.now();
        if matches!(self.reader.parser, Parser::Line(..)) {
            let outcome = Outcome::of(&ticket.binding.rule()?, None, None);
            ticket.note(&outcome, now);
            return self.prove(None, false).await.map(|()| Declared::Proven(outcome));
        }
        let search = Search::run(ticket, &self.reader, now)?;
        if let Search::Provable(job) = &search {
            *ticket = job.ticket.clone();
        }
        // Framing that shows a failure would settle the call as a forfeit, so usage cannot wait then.
        let framing = || Job::framing(ticket, &self.reader);
        let settles = |job: Box<Job>| matches!(job.statement.outcome, Outcome::BrokenOff { .. });
        let waits = |job: &Job| {
            job.shows_usage() && defer(&job.statement.instance) && !framing().is_some_and(settles)
        };
        let deferred = if let Search::Provable(job) = &search { waits(job) } else { false };
        match search {
            Search::Provable(job) if !deferred => {
                // A proof that the ARI keeps from leaving can still be made late.
                self.prove(Some(&job), false).await?;
                self.ticket = Some(job.ticket.with_proof_sent());
                Ok(Declared::Proven(job.statement.outcome))
            }
            search => {
                let framing = framing();
                self.prove(framing.as_deref(), deferred).await?;
                Ok(Declared::Framing(search))
            }
        }
    }

    /// Declares the reply's end, with the online proof of `job`.
    pub(crate) async fn prove(&mut self, job: Option<&Job>, deferred: bool) -> Result<()> {
        let is_line = matches!(self.reader.parser, Parser::Line(..));
        // The next reply on HTTP/1.1 starts at this one's end, so that must be shown.
        self.reader.closing |= !job.map_or(is_line, |job| job.claim.delimits_reply());
        if let Some(job) = job {
            self.end.stock(online::demand(&job.statement.instance)).await?;
        }
        let (records, claim) = (self.reader.transcript.next(), job.map(|job| job.claim.clone()));
        self.end.link.send(ToAri::End { records, claim, deferred }).await?;
        let Some(Job { statement, witness, .. }) = job else { return Ok(()) };
        let key = &self.keys.server.traffic.key;
        online::prove(&mut self.end.engine, key, &statement.instance, witness.reach)?;
        self.end.flush().await
    }

    pub(crate) async fn standing(&mut self) -> Result<Standing> {
        match self.end.recv().await? {
            ToAgent::Standing(standing) => Ok(standing),
            _ => Err(Error::unexpected("a receipt")),
        }
    }

    /// After a request has left, a failure still leaves the bill to be settled. A failed check
    /// leaves nothing more to be said here.
    fn note_failure<T>(&mut self, result: Result<T>) -> Result<T> {
        result.map_err(|error| {
            if self.sent && self.phase == Phase::Over && error.code != Code::Tampered {
                self.phase = Phase::Broken;
            }
            Error { sent: error.sent && self.reader.marks.refusal.is_none(), ..error }
        })
    }

    fn request(&mut self, call: &Filled) -> Result<Request> {
        self.check_table()?;
        let stream = self.reader.http2().and_then(|client| client.next_stream());
        Request::new(&call.template, &call.shape, (&self.host, &self.credential), self.mode, stream)
    }

    async fn send_joint(&mut self, call: &Filled, draft: Draft) -> Result<()> {
        self.usual_record = draft.len();
        let value = |name: &str| call.private.field(name);
        let evaluated =
            query::agent::evaluate(&mut self.end, &mut self.keys.sealer, &[draft], value).await?;
        // The last point at which the call can fail unsent, and so be tried again. Past the check,
        // the ARI would have had one answer about these fields, and could ask for another.
        self.catch_up().await?;
        let consent = evaluated.check(&self.end.engine, &self.keys.sealer)?;
        self.reader.expect(call.template.reply_delimiter());
        self.sent = true;
        consent.send(&mut self.end).await
    }

    async fn send_proven(&mut self, call: &Filled, request: proven::Request) -> Result<()> {
        let value = |name: &str| call.private.field(name);
        // Whether it waits or fails must not depend on the true length, which is private.
        let (len, padded) = (request.body.render(value)?.len(), request.body.size());
        self.reader.open(false)?;
        while let Some(client) = self.reader.http2().filter(|client| client.sendable() < padded) {
            // A stream's own window would grow only once the request had begun.
            if (client.settings().initial_window_size as usize) < padded {
                let message = "the provider's HTTP/2 window is smaller than a proven request";
                return Err(Error::new(Code::HandoverUnavailable, message));
            }
            self.read().await?;
        }
        self.reader.http2().map(|client| client.sent(len)).transpose()?;
        let writer = self.writer.as_mut().ok_or_else(Error::out_of_turn)?;
        let record = writer.prove(&mut self.end, &request.draft, value).await?;
        self.sent = true;
        self.end.link.send(ToAri::Proven(record.into())).await?;
        self.end.flush().await
    }

    /// Sends a hand-over request as fast as the provider's windows admit.
    async fn upload(&mut self, mut upload: Upload, body: &[u8]) -> Result<()> {
        self.end.stock(cost::evaluator_bits(REQUEST_OTS)).await?;
        while upload.remaining() > 0 {
            let reset = self.reader.http2().is_some_and(|client| client.is_reset());
            if reset || self.reader.marks.start.is_some() {
                // The provider has answered without waiting for the rest.
                self.reader.closing = true;
                break;
            }
            let mut batch = self.writer.as_mut().ok_or_else(Error::out_of_turn)?.batch();
            let window = self.reader.http2().map_or(body.len(), |client| client.sendable());
            let len = batch.request(&mut upload, body, window)?;
            if batch.is_empty() {
                self.read().await?;
                continue;
            }
            self.reader.http2().map(|client| client.sent(len)).transpose()?;
            self.sent = true;
            batch.send(&mut self.end).await?;
        }
        Ok(())
    }
}
