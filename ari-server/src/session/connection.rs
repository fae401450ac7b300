//! A connection to a provider: its handshake, and the admission of each call.

use std::sync::Arc;

use ari_protocol::ari::{Connection, Session, Target};
use ari_protocol::receipt::Receipt;
use ari_protocol::{Code, Error, Result, wire};
use ari_template::{Lane, Quote};
use futures_util::TryFutureExt;
use tokio::sync::watch;
use tokio::time::timeout;

use super::call::Call;
use super::upstream::{Pulse, Tcp};
use super::{Agent, FAREWELL, Wire};
use crate::ledger::{Nanos, NewCall, Origin};
use crate::vault::Offer;
use crate::{clock, http, random};

/// An established connection, and what its calls need.
pub(super) struct Line<'a> {
    pub agent: &'a Agent,
    pub connection: Box<Connection<Wire, Tcp<'a>>>,
    pub offer: &'a Offer,
    pub pulse: &'a Pulse,
    handshake: String,
}

impl Agent {
    /// Serves a session that has asked for a provider, to its end.
    pub(super) async fn connect(&self, mut session: Session<Wire>, provider: &str, lane: Lane) {
        let (mut offers, handshake) = match self.admit_handshake(provider).await {
            Ok(admitted) => admitted,
            Err(error) => return self.refuse(&mut session, &error).await,
        };
        let (offer, pulse, config) =
            (offers.borrow_and_update().clone(), Pulse::new(), &self.node.config);
        let now = clock::now().unsigned_abs() / 1000;
        let settings = self.node.reloadable();
        let target = Target {
            provider: &offer.provider,
            secret: offer.secret(),
            lane,
            trust: &settings.trust,
            now,
        };
        let connecting = Box::pin(session.connect(
            target,
            random::bytes().into(),
            Tcp::dial(&offer, &config.timeouts, &pulse),
        ));
        let connection = match self
            .node
            .draining
            .run_until_cancelled(self.within("handshake", connecting.map_ok(Box::new)))
            .await
        {
            Some(Ok(connection)) => connection,
            Some(Err(error)) => return self.record(&error),
            None => return,
        };
        let mut line = Line { agent: self, connection, offer: &offer, pulse: &pulse, handshake };
        if let Err(error) = line.serve(offers).await {
            line.fail(&error).await;
        }
    }

    async fn admit_handshake(
        &self,
        provider: &str,
    ) -> Result<(watch::Receiver<Arc<Offer>>, String)> {
        let Some(vault) = self.node.vaults.get(provider) else {
            return Err(Error::new(
                Code::InvalidRequest,
                "the ARI offers no provider of that name",
            ));
        };
        let (account, provider) = (self.account.clone(), provider.to_owned());
        let limit = self.node.limits_for(self.client).unpaid_handshakes;
        let address = http::network(self.client).to_string();
        let origin = limit.map(|unpaid_handshakes| Origin { address, unpaid_handshakes });
        let admitted = self.node.with_ledger(async move |ledger| {
            ledger.admit_handshake_from(origin, &account, &provider, clock::now()).await
        });
        Ok((vault.watch(), admitted.await?))
    }
}

impl Line<'_> {
    async fn serve(&mut self, mut offers: watch::Receiver<Arc<Offer>>) -> Result<()> {
        loop {
            // Between calls a connection is simply closed: the agent has sent nothing, and opens another.
            let next = tokio::select! {
                biased;
                _ = offers.changed() => None,
                next = self.agent.while_idle(Box::pin(self.connection.next())) => next,
            };
            let Some(request) = next.transpose()?.flatten() else { return Ok(()) };
            match self.hold(&request).await {
                Ok((id, quote, available)) => {
                    Call::new(self, id, quote).run(&request, available).await?
                }
                Err(error) => {
                    self.agent.record(&error);
                    self.agent.within("refusal", self.connection.decline(&error)).await?;
                    if error.code == Code::Unauthorized {
                        return Ok(());
                    }
                }
            }
        }
    }

    /// Prices a call and places its hold. Also gives what was available for that.
    async fn hold(&self, request: &wire::Call) -> Result<(String, Quote, u64)> {
        let provider = &self.offer.provider;
        let quote = self.connection.quote(provider, request)?;
        let draft = Receipt {
            account: self.agent.account.clone(),
            provider: provider.name.clone(),
            host: provider.host.clone(),
            template: quote.template.name().into(),
            template_digest: hex::encode(request.digest),
            model: quote.model.clone(),
            lane: match self.connection.mode().lane_of(&request.shape) {
                Lane::Joint => "joint".into(),
                Lane::Handover => "handover".into(),
            },
            ..Receipt::default().quoting(&quote.prices)
        };
        let call = NewCall {
            draft,
            hold: quote.hold.try_into().unwrap_or(Nanos::MAX),
            worst_case: quote
                .template
                .worst_case(&request.shape, &quote.prices)?
                .try_into()
                .unwrap_or(Nanos::MAX),
            prices: quote.prices.clone(),
            handshake: self.handshake.clone(),
            terms: self.connection.binding(request, &quote).to_bytes(),
        };
        let held = self.agent.node.with_ledger(async |ledger| {
            let available = ledger.available(&call.draft.account, clock::now()).await?;
            Ok((ledger.hold(call, clock::now()).await?, available))
        });
        let (id, available) = held.await?;
        Ok((id, quote, available))
    }

    /// Logs why the connection ends, and tells the agent.
    pub async fn fail(&mut self, error: &Error) {
        self.agent.record(error);
        let _ = timeout(FAREWELL, self.connection.fail(error)).await;
    }
}
