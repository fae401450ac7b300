//! Why the ledger refused or failed.

use super::{MAX_AMOUNT, Nanos, Period, State, dollars};

/// The result of a ledger operation.
pub type Result<T> = std::result::Result<T, Error>;

/// A refusal, whose message is written for the key's holder, or a failure of the database, which is the operator's.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "each variant's message documents it")]
pub enum Error {
    #[error("the key is not known to this ARI")]
    UnknownKey,
    #[error("the key has been revoked")]
    Revoked,
    #[error("the key has expired")]
    Expired,
    #[error(
        "the key is suspended because too many of its calls were never proven; ask the operator to resume it"
    )]
    Suspended,
    #[error("the key may not use the {kind} {name:?}")]
    Forbidden { kind: &'static str, name: String },
    #[error("the account owes ${}, and can make no calls until it has credit again", dollars(*.0))]
    Debt(Nanos),
    #[error("the account has no credit left")]
    NoCredit,
    #[error("the call needs a hold of ${}, but only ${} is available", dollars(*.hold), dollars(*.available))]
    InsufficientCredit { hold: Nanos, available: Nanos },
    #[error("the call needs a hold of ${}, but only ${} is left of this {period}'s budget", dollars(*.hold), dollars(*.left))]
    Budget { hold: Nanos, left: Nanos, period: Period },
    #[error(
        "the call could cost up to ${}, and ${} is left of the key's exposure limit of ${}; {}",
        dollars(*.worst_case), dollars(*.left), dollars(*.limit),
        if *.passing { "it fits once other calls have settled" } else { "add credit, or ask the operator for a higher multiple" }
    )]
    Exposure { worst_case: Nanos, left: Nanos, limit: Nanos, passing: bool },
    #[error("the key has reached its limit of {limit} {what}")]
    Limit { limit: u64, what: &'static str },
    #[error("this ARI node has all the connections that it takes; try again")]
    Full,
    #[error("the key's payment channel {0}")]
    Channel(&'static str),
    #[error("the call needs a hold of ${}, but the payment channel's voucher leaves only ${}", dollars(*.hold), dollars(*.left))]
    Voucher { hold: Nanos, left: Nanos },
    #[error("the voucher falls ${} short of the channel's charges and holds", dollars(*.0))]
    Uncovered(Nanos),
    #[error("no voucher names the call's hold")]
    Unvouched,
    #[error("the ARI has lost sight of the chain, and takes no calls on escrow; try again later")]
    ChainUnseen,
    #[error("the ARI has reached its limit of {0} deposits an hour; try again later")]
    DepositLimit(u32),
    #[error("the key belongs to another account")]
    KeyTaken,
    #[error("no such call is known")]
    UnknownCall,
    #[error("the call is {0}")]
    WrongState(State),
    #[error("an amount may be at most ${}", dollars(MAX_AMOUNT))]
    Amount,
    #[error("the reference {0:?} was already used for another account or amount")]
    ReferenceReused(String),
    #[error(
        "the database has format {found}, and this release knows formats up to {known}; upgrade ari-server"
    )]
    NewerFormat { found: i64, known: usize },
    #[error("the database holds a malformed {0}")]
    Corrupt(&'static str),
    #[error("the database failed: {0}")]
    Database(sqlx::Error),
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(error)
    }
}
