//! Step 1: the call is priced, and its hold is placed.

use ari_protocol::ari::CheckedCall;
use ari_protocol::receipt::Receipt;
use ari_protocol::wire::CallNumber;
use ari_protocol::{Code, Result, wire};
use ari_template::{Lane, Quote};
use tokio::time::Instant;

use super::ProviderConnection;
use super::call::{Call, Stage};
use super::ciphertext::CiphertextBuffer;
use crate::clock;
use crate::ledger::{Nanos, NewCall};

impl ProviderConnection<'_> {
    /// Places a call's hold and lets it go ahead, or declines it.
    pub async fn admit(&mut self, number: CallNumber, request: &wire::Call) -> Result<()> {
        // Others' replies count towards a call's size, and hide its silence, so they must not come for ever.
        let timeouts = &self.node.config.timeouts;
        let is_long = |call: &Call| {
            self.ciphertext.len() - call.start > self.reply_limit()
                || call.since.elapsed() > timeouts.silence.min(timeouts.reply / 2)
        };
        if self.calls.values().any(is_long) {
            self.connection.retire();
        }
        match self.hold(number, request).await {
            Ok((id, checked, available)) => {
                let fields = self.offer.fields(&checked.quote().template);
                let field = |name: &str| fields.get(name).map(|value| value.as_slice());
                let admitting = self.connection.admit((&id, available), (request, checked), field);
                self.agent.limited("request", admitting).await
            }
            Err(error) => {
                self.agent.record(&error);
                if error.code == Code::Unauthorized {
                    self.connection.retire();
                }
                self.agent.within("refusal", self.connection.decline(&error)).await
            }
        }
    }

    /// Prices a call and places its hold. Also gives what was available for that.
    async fn hold(
        &mut self,
        number: CallNumber,
        request: &wire::Call,
    ) -> Result<(String, CheckedCall, u64)> {
        let checked = self.connection.quote(&self.offer.provider, request)?;
        let quote = checked.quote();
        let oldest = self.calls.values().map(|call| call.start).min();
        if oldest.is_some() {
            self.collect();
        }
        let binding = self.connection.binding(request, quote);
        let worst_case = quote.template.worst_case(&request.shape, &quote.prices)?;
        let call = NewCall {
            draft: self.draft(request, quote),
            hold: quote.hold.try_into().unwrap_or(Nanos::MAX),
            worst_case: worst_case.try_into().unwrap_or(Nanos::MAX),
            prices: quote.prices.clone(),
            handshake: self.handshake.clone(),
            terms: binding.to_bytes(),
            spool: oldest.map(|_| (self.ciphertext.name.clone(), self.ciphertext.len())),
        };
        let held = self.node.with_ledger(async |ledger| {
            let available = ledger.available(&call.draft.account, clock::now()).await?;
            Ok((ledger.hold(call, clock::now()).await?, available))
        });
        let (id, available) = held.await?;

        if oldest.is_none() {
            self.ciphertext = CiphertextBuffer::new(id.clone());
        }
        self.ciphertext.mark(binding.first, oldest.unwrap_or(0));
        let call = Call {
            id: id.clone(),
            stage: Stage::Held,
            since: Instant::now(),
            deadline: Instant::now() + self.node.config.timeouts.reply,
            prices: quote.prices.clone(),
            start: self.ciphertext.len(),
            most_concurrent: 1,
            _lease: self.node.lease(&id),
        };
        self.calls.insert(number, call);
        Ok((id, checked, available))
    }

    fn draft(&self, request: &wire::Call, quote: &Quote) -> Receipt {
        Receipt {
            account: self.agent.account.clone(),
            provider: self.offer.provider.name.clone(),
            host: self.offer.provider.host.clone(),
            template: quote.template.name().into(),
            template_digest: hex::encode(request.digest),
            model: quote.model.clone(),
            lane: match self.connection.mode().lane_of(&request.shape) {
                Lane::Joint => "joint".into(),
                Lane::Handover => "handover".into(),
            },
            ..Receipt::default().quoting(&quote.prices)
        }
    }
}
