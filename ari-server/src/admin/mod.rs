//! What an operator does to a ledger and reads from it. The command line and the [`api`] are two ways in.

pub(crate) mod api;
pub(crate) mod calls;
pub(crate) mod changes;
pub(crate) mod keys;
mod overview;
mod plots;
pub(crate) mod restrictions;
pub(crate) mod table;
pub(crate) mod usage;
pub(crate) mod values;

use crate::ledger;

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Why nothing was changed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    /// The request is wrong in itself.
    #[error("{0}")]
    Invalid(String),
    /// It names something that the ledger lacks.
    #[error("{0}")]
    NotFound(String),
    /// It does not fit what the ledger holds.
    #[error("{0}")]
    Conflict(String),
    /// The database failed.
    #[error(transparent)]
    Unavailable(ledger::Error),
}

impl From<ledger::Error> for Error {
    fn from(error: ledger::Error) -> Self {
        use ledger::Error::*;
        match error {
            Database(_) | Corrupt(_) | NewerFormat { .. } => Self::Unavailable(error),
            UnknownKey | UnknownCall => Self::NotFound(error.to_string()),
            Amount => Self::Invalid(format!("{error}, and so may a balance")),
            _ => Self::Conflict(error.to_string()),
        }
    }
}
