//! Keeps a provider's access token fresh.

use std::time::Duration;

use super::Vault;
use super::oauth::Credentials;
use crate::clock;
use crate::clock::Millis;
use crate::dial::HttpClient;
use crate::secret::Secret;

/// How long before its end a token is replaced. That leaves time to outlast an outage.
const MARGIN: Duration = Duration::from_secs(600);

/// The longest pause after a failure is 2 to this power, in seconds.
const MAX_BACKOFF: u32 = 5;

/// One provider's token, and when to ask for the next.
#[derive(Default)]
pub(super) struct Renewal {
    pub token: Option<Secret>,
    /// What the last attempt was made with. Other credentials are tried at once.
    tried: Option<Credentials>,
    /// By the wall clock, which goes on while a machine sleeps.
    due: Millis,
    failures: u32,
}

impl Vault {
    /// Replaces the access token, if that is due.
    pub(crate) async fn renew(&self, client: &HttpClient) {
        let offer = self.current.borrow().clone();
        let Some(credentials) = &offer.credentials else { return };
        let is_due =
            |state: &Renewal| state.due <= clock::now() || state.tried != offer.credentials;
        if !is_due(&self.renewal()) {
            return;
        }

        let exchanged = credentials.exchange(client).await;
        let mut renewal = self.renewal();
        let pause = match exchanged {
            Ok(token) => {
                (renewal.token, renewal.failures) = (Some(token.secret), 0);
                token.lifetime - MARGIN.min(token.lifetime / 2)
            }
            Err(error) => {
                let (provider, error) = (&offer.provider.name, format!("{error:#}"));
                tracing::warn!(provider, error, "cannot renew the access token");
                renewal.failures = (renewal.failures + 1).min(MAX_BACKOFF);
                Duration::from_secs(1 << renewal.failures)
            }
        };
        renewal.tried = Some(credentials.clone());
        renewal.due = clock::now() + pause.as_millis() as Millis;
        drop(renewal);
        // A file that has become unusable is reported by the task that watches files.
        let _ = self.reload();
    }
}
