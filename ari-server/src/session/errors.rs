//! What agents are told of a failure, and what the operator is.

use ari_protocol::{Code, Error};

use crate::ledger;
use crate::node::Node;

impl From<ledger::Error> for Error {
    fn from(error: ledger::Error) -> Self {
        use ledger::Error::*;
        let code = match error {
            UnknownKey | Revoked | Expired | KeyTaken => Code::Unauthorized,
            Suspended | Forbidden { .. } => Code::Forbidden,
            Debt(_) | NoCredit | InsufficientCredit { .. } | Budget { .. } | Amount => {
                Code::InsufficientCredit
            }
            Channel(_) | Voucher { .. } | Uncovered(_) | Unvouched => Code::InsufficientCredit,
            Exposure { passing: false, .. } => Code::InsufficientCredit,
            Exposure { passing: true, .. } => Code::ExposureLimit,
            Limit { .. } | DepositLimit(_) => Code::RateLimited,
            Full | ChainUnseen => Code::Unavailable,
            UnknownCall | WrongState(_) | ReferenceReused(_) => Code::InvalidRequest,
            // The details are in the log. They may name the database's host or user.
            NewerFormat { .. } | Corrupt(_) | Database(_) => {
                return Self::new(
                    Code::Unavailable,
                    "the ARI cannot reach its ledger; try again shortly",
                );
            }
        };
        Self::new(code, error.to_string())
    }
}

pub(super) fn shutting_down() -> Error {
    Error::new(Code::Unavailable, "this ARI node is shutting down")
}

/// Whether a session can go on after this error.
pub(super) fn is_refusal(error: &Error) -> bool {
    matches!(error.code, Code::InvalidRequest | Code::RateLimited | Code::Unavailable)
}

/// Logs and counts an error.
pub(super) fn record(node: &Node, account: Option<&str>, error: &Error) {
    let code = serde_json::to_value(error.code).unwrap_or_default();
    let (code, cause) = (code.as_str().unwrap_or_default(), &error.message);
    match error.code {
        // It is how every session ends.
        Code::ConnectionLost => return tracing::debug!(account, cause, "connection ended"),
        // A stranger must not be able to fill the log.
        _ if account.is_none() => tracing::debug!(code, cause, "refused"),
        Code::Tampered | Code::Internal | Code::ProviderUntrusted | Code::ProviderIncompatible => {
            tracing::warn!(account, code, cause, "failed");
        }
        _ => tracing::info!(account, code, cause, "refused"),
    }
    node.metrics.error(code);
}
