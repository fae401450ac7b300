//! What failed, and what the operator can do about it.

use std::fmt::Display;
use std::time::Duration;

use ari_protocol::agent::Settlement;
use ari_protocol::{Code, Error};
use ari_template::{Filled, Provider};

use crate::client::Reply;
use crate::config::ProviderConfig;
use crate::probe::{quotes, summary};
use crate::vault::Offer;

/// What a call is reported as: its model, or else its template.
pub(super) fn called(call: &Filled) -> &str {
    call.model.as_deref().unwrap_or(call.template.name())
}

/// Whether a refusal seems to be about the model, so that another might be served.
pub(super) fn refuses_model(reply: &Reply) -> bool {
    let names_model = || String::from_utf8_lossy(&reply.body).to_lowercase().contains("model");
    reply.status == 404 || matches!(reply.status, 400 | 403) && names_model()
}

pub(super) struct Failure {
    pub cause: String,
    pub fix: String,
}

impl Failure {
    fn new(cause: impl Display, fix: impl Into<String>) -> Self {
        Self { cause: format!("{cause:#}"), fix: fix.into() }
    }

    /// A fault of this machine's, not of the provider's.
    pub fn local(cause: impl Display) -> Self {
        Self::new(cause, "the check needs a temporary directory and a port on 127.0.0.1")
    }

    pub fn unreadable_secret(cause: impl Display) -> Self {
        Self::new(
            cause,
            "put the secret there, and run the check in the environment that `serve` gets",
        )
    }

    pub fn no_token(cause: impl Display) -> Self {
        let fix = "see that this machine can reach that host; if it refused, get new credentials, \
                   or correct `oauth.scopes` and `oauth.subject`";
        Self::new(cause, fix)
    }

    pub fn bad_arguments(cause: impl Display) -> Self {
        Self::new(format!("--arguments: {cause}"), "give one JSON object of the template's fields")
    }

    pub fn unfit(cause: ari_template::Error) -> Self {
        let fix = match cause {
            ari_template::Error::NotOffered(_) => "price the model, or name another with --model",
            _ => "give the template's fields with --arguments; /v1/catalog lists them",
        };
        Self::new(cause, fix)
    }

    pub fn unpriced(provider: &Provider) -> Self {
        let fix = format!("add [providers.{}.prices.\"MODEL\"]", provider.name);
        Self::new("no model has a price, so it takes no calls", fix)
    }

    pub fn too_slow(entry: &ProviderConfig, limit: Duration) -> Self {
        let cause = format!("{} did not finish within {} s", entry.address, limit.as_secs());
        Self::new(cause, "see that it speaks TLS there; give a slow model longer with --timeout")
    }

    pub fn of_protocol(error: &Error, offer: &Offer) -> Self {
        let (host, address) = (&offer.provider.host, &offer.address);
        let fix = match error.code {
            Code::ProviderUnreachable => format!(
                "see that this machine can resolve and reach {address}, or correct `host`, `connect_to` or HTTPS_PROXY"
            ),
            Code::ProviderUntrusted => format!(
                "the certificate must be current and name {host}; add a private authority to `extra_roots`"
            ),
            Code::ProviderIncompatible | Code::HandoverUnavailable => format!(
                "{address} must serve HTTPS with TLS 1.3, AES-128-GCM and P-256; if it is yours, \
                 turn those on or put a proxy such as Caddy before it"
            ),
            Code::ConnectionLost | Code::Timeout => format!(
                "see that {address} serves HTTPS, and try again; `templates probe` shows whether \
                 it needs `handover = false`"
            ),
            _ => "run the check again, and report a bug if this persists".into(),
        };
        Self::new(error, fix)
    }

    /// A reply that is not a success, or cannot be billed.
    pub fn of_reply(reply: &Reply, call: &Filled, offer: &Offer) -> Self {
        const KEY: &str = "put a valid API key in `secret_env` or `secret_file`";
        let mut secrets = offer.fields(&call.template).values();
        let quotes_secret = secrets.any(|secret| quotes(secret, &reply.body));
        let shown =
            if quotes_secret { b"(withheld, as it quotes a secret)" } else { &reply.body[..] };
        let called = called(call);
        let mut cause = format!("{called}: {}", summary(reply.status, shown));

        // Gemini and xAI answer a wrong key with 400.
        let text = String::from_utf8_lossy(&reply.body).to_lowercase().replace(['_', '-'], " ");
        let fix = match reply.status {
            200..300 => {
                if let Settlement::Unproven(reason) = &reply.settlement {
                    cause = format!("{called}: {reason}");
                }
                "such calls would cost their hold; set `compatible_with` to the format that this \
                 host speaks, or write a template with its paths of usage"
            }
            401 => KEY,
            400 if text.contains("api key") => KEY,
            400 if text.contains("credit") => "add credit to the account at the provider",
            403 => "the key is wrong, or its account may not make this call; see its permissions",
            402 | 429 => {
                "add credit or quota to the account at the provider, or wait out its limit"
            }
            404 if call.model.is_some() => {
                "price a model that the account has, or try one with --model; if none works, \
                 correct `path_prefix`"
            }
            300..400 | 404 | 405 => "correct `host` or `path_prefix`, or the names in --arguments",
            500.. => "the fault is the provider's; try again later",
            _ => {
                "try another model with --model; if the host refuses a member that the template \
                 adds, set `compatible_with` to its preset or write a template"
            }
        };
        Self::new(cause, fix)
    }
}
