//! Opens a connection to a provider, and sees it to its end.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use ari_protocol::ari::{Session, Target};
use ari_protocol::{Code, Error, Result};
use ari_template::Lane;
use futures_util::{FutureExt, TryFutureExt};
use tokio::sync::watch;

use super::ProviderConnection;
use super::upstream::{Activity, Tcp};
use crate::ledger::Origin;
use crate::session::agent::Agent;
use crate::session::channel::AgentChannel;
use crate::vault::Offer;
use crate::{clock, http, random};

impl Agent {
    /// Serves a session that has asked for a provider, to its end.
    pub(in crate::session) async fn connect(
        &self,
        mut session: Session<AgentChannel>,
        provider: &str,
        lane: Lane,
    ) {
        let (mut offers, handshake) = match self.admit_handshake(provider).await {
            Ok(admitted) => admitted,
            Err(error) => return self.refuse(&mut session, &error).await,
        };
        let (offer, activity, config) =
            (offers.borrow_and_update().clone(), Activity::new(), &self.node.config);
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
            Tcp::dial(&offer, &config.timeouts, &activity),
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
        let (agent, node, offer, activity) = (self, &self.node, &*offer, &activity);
        let (calls, ciphertext) = Default::default();
        let mut connection = ProviderConnection {
            agent,
            node,
            connection,
            offer,
            activity,
            handshake,
            calls,
            ciphertext,
        };
        // A panic would pass for a crash of the node, which would make the calls free.
        let fault =
            |_| Err(Error::new(Code::Internal, "the ARI failed on a message of the agent's"));
        let served =
            AssertUnwindSafe(connection.serve(offers)).catch_unwind().await.unwrap_or_else(fault);
        if let Err(error) = &served {
            connection.fail(error).await;
        }
        if let Err(error) = Box::pin(connection.finish_detached(served.err())).await {
            self.record(&error);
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
