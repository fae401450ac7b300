//! The step that sends a call's request, in whichever lane.

use ari_mpc::cost;
use ari_template::Filled;

use super::Connection;
use super::call::Stage;
use crate::handover::{Upload, proven};
use crate::query::{self, Draft};
use crate::reply::Reply;
use crate::request::Request;
use crate::wire::{CallNumber, ToAri};
use crate::{Channel, Code, Error, Result};

/// The OTs of a short hand-over request and a dozen control frames. Waiting for a round in the
/// middle of a reply would let its records pile up.
const REQUEST_OTS: usize = 64_000;

impl<C: Channel> Connection<C> {
    pub(super) fn lay_out(&self, call: &Filled, stream: u32) -> Result<Request> {
        let place = (self.host.as_str(), &self.credential);
        Request::new(&call.template, &call.shape, place, self.mode, stream)
    }

    /// Sends as much of an admitted call as the provider takes now. Gives `Some` once that is all.
    pub(super) async fn try_send(
        &mut self,
        number: CallNumber,
        call: &Filled,
    ) -> Result<Option<()>> {
        let sent = async {
            if let Stage::Admitted = self.call(number)?.stage {
                self.start(number, call).await?;
            }
            match self.call(number)?.stage {
                Stage::Admitted => Ok(None),
                Stage::Uploading(_) => self.upload(number, call).await,
                Stage::Reading => Ok(Some(())),
                _ => Err(Error::out_of_turn()),
            }
        };
        sent.await.map_err(|error| self.of_request(number, error))
    }

    /// Starts on a request, unless it has to wait.
    async fn start(&mut self, number: CallNumber, call: &Filled) -> Result<()> {
        self.catch_up()?;
        self.tend().await;
        self.catch_up()?;
        // Streams open in the order of their numbers.
        let waits =
            self.calls.range(..number).any(|(_, call)| matches!(call.stage, Stage::Admitted));
        match self.reader.http2() {
            Some(client) if client.max_streams() == 0 => return Err(Error::provider_closed()),
            Some(client) if waits || client.next_stream().is_none() => return Ok(()),
            _ => {}
        }
        self.check_table()?;
        let admitted = self.call(number)?;
        let (stream, laid_out) = (admitted.stream(), admitted.laid_out.take());
        // A call that was declined ahead of this one has left it another stream.
        let laid_out = laid_out.filter(|laid_out| stream.is_none_or(|stream| stream == laid_out.0));
        let stream = stream.unwrap_or_default();
        match laid_out.map_or_else(|| self.lay_out(call, stream), |laid_out| Ok(laid_out.1))? {
            Request::Joint(draft) => {
                self.step(async |this| this.send_joint(number, call, draft).await).await
            }
            Request::Proven(request) => self.send_proven((number, stream), call, request).await,
            Request::Handover(opening, upload) => {
                if let Some(opening) = &opening {
                    self.step(async |this| this.hand_over(opening).await).await?;
                }
                self.step(async |this| {
                    this.end.extend_ots(cost::evaluator_bits(REQUEST_OTS)).await
                })
                .await?;
                self.catch_up()?;
                match opening {
                    Some(_) => self.reader.expect(None),
                    None => self.reader.open(stream, false)?,
                }
                self.call(number).map(|call| call.stage = Stage::Uploading(upload))
            }
        }
    }

    fn note_sent(&mut self, number: CallNumber) -> Result<()> {
        self.call(number).map(|call| (call.stage, call.sent) = (Stage::Reading, true))
    }

    async fn send_joint(&mut self, number: CallNumber, call: &Filled, draft: Draft) -> Result<()> {
        self.usual_record = draft.len();
        let value = |name: &str| call.private.field(name);
        let evaluated =
            query::agent::evaluate(&mut self.end, &mut self.keys.sealer, &[draft], value).await?;
        // The last point at which the call can fail unsent, and so be tried again. Past the check,
        // the ARI would have had one answer about these fields, and could ask for another.
        self.catch_up()?;
        let consent = evaluated.check(&self.end.engine, &self.keys.sealer)?;
        self.reader.expect(call.template.reply_delimiter());
        self.note_sent(number)?;
        consent.send(&mut self.end).await
    }

    async fn send_proven(
        &mut self,
        (number, stream): (CallNumber, u32),
        call: &Filled,
        request: proven::Request,
    ) -> Result<()> {
        let value = |name: &str| call.private.field(name);
        // Whether it waits or fails must not depend on the true length, which is private.
        let (len, padded) = (request.body.render(value)?.len(), request.body.size());
        let client = self.reader.http2().ok_or_else(Error::out_of_turn)?;
        // A stream's own window would grow only once the request had begun.
        if (client.settings().initial_window_size as usize) < padded {
            let message = "the provider's HTTP/2 window is smaller than a proven request";
            return Err(Error::new(Code::HandoverUnavailable, message));
        }
        if client.sendable_at_once() < padded {
            return Ok(());
        }
        self.reader.open(stream, false)?;
        self.reader.http2().map(|client| client.sent(stream, len)).transpose()?;
        self.step(async |this| {
            let writer = this.writer.as_mut().ok_or_else(Error::out_of_turn)?;
            let record = writer.prove(&mut this.end, &request.draft, value).await?;
            this.note_sent(number)?;
            this.end.transport.send(ToAri::Proven(number, record.into())).await?;
            this.end.flush().await
        })
        .await
    }

    /// Sends as much of a hand-over request as the provider's windows admit.
    async fn upload(&mut self, number: CallNumber, call: &Filled) -> Result<Option<()>> {
        let body = call.private.body().unwrap_or_default();
        loop {
            // The HEADERS frame must follow the opening of its stream with nothing read between.
            if self.call(number)?.sent {
                let has_begun = |reply: &mut Reply| {
                    Ok((reply.index.start.is_some() || reply.abort.is_some()).then_some(()))
                };
                if self.read(number, has_begun)?.is_some() {
                    // The provider has answered without waiting for the rest.
                    self.reader.closing = true;
                    return self.note_sent(number).map(Some);
                }
            }
            match self.step(async |this| this.send_batch(number, body).await).await? {
                None => return Ok(None),
                Some(0) => return self.note_sent(number).map(Some),
                Some(_) => {}
            }
        }
    }

    /// Gives how much of the body is left after it, or `None` if nothing can be sent now.
    async fn send_batch(&mut self, number: CallNumber, body: &[u8]) -> Result<Option<usize>> {
        let call = self.calls.get_mut(&number).ok_or_else(Error::out_of_turn)?;
        let stream = call.stream().unwrap_or_default();
        let upload: &mut Upload = match &mut call.stage {
            Stage::Uploading(upload) => upload,
            _ => return Err(Error::out_of_turn()),
        };
        let mut batch = self.writer.as_mut().ok_or_else(Error::out_of_turn)?.batch();
        let window = self.reader.http2().map_or(body.len(), |client| client.sendable(stream));
        let len = batch.request(upload, body, window)?;
        if batch.is_empty() {
            return Ok(None);
        }
        self.reader.http2().map(|client| client.sent(stream, len)).transpose()?;
        call.sent = true;
        batch.send(&mut self.end, Some(number)).await.map(|()| Some(upload.remaining()))
    }
}
