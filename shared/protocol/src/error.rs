//! What can go wrong, under the stable codes that callers of the SDK see.

use serde::{Deserialize, Serialize};

/// The result of a protocol step.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a step failed. The message names the cause, and never quotes a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[error("{message}")]
pub struct Error {
    /// The kind of failure.
    pub code: Code,
    /// The cause, for people.
    pub message: String,
    /// Whether the provider may have received the request. Only the agent's own view counts.
    pub sent: bool,
}

/// The kinds of failure. Peers of different versions exchange these, so new ones go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    /// The agent and the ARI speak different versions of the protocol.
    VersionMismatch,
    /// The key is unknown, expired or revoked.
    Unauthorized,
    /// The key may not make this call.
    Forbidden,
    /// The balance or budget does not cover the hold.
    InsufficientCredit,
    /// The key has made too many calls or connections.
    RateLimited,
    /// The ARI cannot serve now. Another connection may succeed.
    Unavailable,
    /// The request does not fit its template.
    InvalidRequest,
    /// The request, or a message, is over a limit.
    TooLarge,
    /// The hold is above the caller's ceiling, or a hold or charge is above what was quoted.
    Overcharged,
    /// Neither the SDK nor its caller vouches for the template.
    TemplateUntrusted,
    /// The ARI could not connect to the provider.
    ProviderUnreachable,
    /// The provider did not prove that it is the host that was asked for.
    ProviderUntrusted,
    /// The provider lacks something that the protocol needs, or broke TLS or HTTP.
    ProviderIncompatible,
    /// The provider cannot serve the hand-over lane. The joint lane may work.
    HandoverUnavailable,
    /// The other side broke the protocol, or one of its proofs or records failed its check.
    Tampered,
    /// The connection ended.
    ConnectionLost,
    /// A step took too long.
    Timeout,
    /// A fault of this side's own.
    Internal,
    /// The call would take the key past its exposure limit, until others have settled.
    ExposureLimit,
}

impl Error {
    /// A failure before anything was sent.
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), sent: false }
    }

    pub(crate) fn tampered(message: impl Into<String>) -> Self {
        Self::new(Code::Tampered, message)
    }

    pub(crate) fn unexpected(awaited: &str) -> Self {
        Self::tampered(format!("another message came where {awaited} was due"))
    }

    pub(crate) fn prices_risen() -> Self {
        Self::new(Code::Overcharged, "the prices have risen since they were quoted")
    }

    pub(crate) fn out_of_turn() -> Self {
        Self::new(Code::ConnectionLost, "the connection has ended, or is not ready for this step")
    }

    pub(crate) fn provider_closed() -> Self {
        Self::new(Code::ConnectionLost, "the provider closed the connection")
    }
}

impl From<ari_mpc::Error> for Error {
    fn from(error: ari_mpc::Error) -> Self {
        let code = match error {
            ari_mpc::Error::FalseClaim => Code::Internal,
            ari_mpc::Error::TooLarge => Code::TooLarge,
            _ => Code::Tampered,
        };
        Self::new(code, error.to_string())
    }
}

impl From<ari_tls::Error> for Error {
    fn from(error: ari_tls::Error) -> Self {
        use ari_tls::Error::*;
        let code = match error {
            Incompatible(_) | Malformed(_) | Alert(_) => Code::ProviderIncompatible,
            Untrusted(_) => Code::ProviderUntrusted,
            BadRecordMac => Code::Tampered,
            Truncated => Code::ConnectionLost,
            InvalidInput(_) => Code::InvalidRequest,
        };
        Self::new(code, error.to_string())
    }
}

impl From<ari_template::Error> for Error {
    fn from(error: ari_template::Error) -> Self {
        use ari_template::Error::*;
        let code = match error {
            Invalid(_) | NotOffered(_) => Code::InvalidRequest,
            TooLarge(_) => Code::TooLarge,
            Untrusted(_) => Code::TemplateUntrusted,
        };
        Self::new(code, error.to_string())
    }
}
