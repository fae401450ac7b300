//! Selecting calls, and refunding those that have no proven usage.

use serde_json::{Value, json};

use super::{Error, Result, keys, values};
use crate::clock::{self, DAY, Millis};
use crate::ledger::{self, Call, Filter, Ledger, State, dollars};

#[derive(clap::Args)]
pub(crate) struct Selection {
    /// Only the calls of the key with this name or identifier
    #[arg(long)]
    pub key: Option<String>,
    /// Only this model's calls
    #[arg(long)]
    pub model: Option<String>,
    /// Only calls from this day on, in UTC
    #[arg(long, value_name = "DATE", value_parser = values::day)]
    pub since: Option<Millis>,
    /// Only calls up to and including this day
    #[arg(long, value_name = "DATE", value_parser = values::day)]
    pub until: Option<Millis>,
}

impl Selection {
    /// The filter for the selected calls, in any state.
    pub async fn filter(self, ledger: &Ledger) -> Result<Filter> {
        let account = keys::find_id(ledger, self.key).await?;
        let until = self.until.map(|day| day + DAY);
        Ok(Filter { account, model: self.model, since: self.since, until, ..Filter::default() })
    }
}

/// Which of the selected calls to list.
#[derive(clap::Args)]
pub(crate) struct Listing {
    /// The states to list [default: any that was left without a proof, or cost a forfeit]
    #[arg(long, value_delimiter = ',')]
    pub state: Vec<State>,
    /// Only the calls that cost a forfeit
    #[arg(long)]
    pub forfeited: bool,
    #[command(flatten)]
    pub selection: Selection,
}

impl Listing {
    pub async fn filter(self, ledger: &Ledger) -> Result<Filter> {
        let Self { state, forfeited, selection } = self;
        let to_review = state.is_empty();
        Ok(Filter { states: state, forfeited, to_review, ..selection.filter(ledger).await? })
    }
}

pub(crate) fn describe(call: &Call) -> Value {
    let receipt = &call.receipt;
    json!({
        "time": receipt.time,
        "id": receipt.id,
        "key": receipt.account,
        "provider": receipt.provider,
        "model": receipt.model,
        "state": call.state.name(),
        "hold": dollars(call.hold),
        "charge": dollars(call.charge),
        "reason": call.reason,
        "status": call.status,
        "forfeited": call.forfeited,
    })
}

/// Returns the call, and whether this was the refund that counted.
pub(crate) async fn refund(ledger: &Ledger, id: &str) -> Result<(Call, bool)> {
    let call = ledger.call(id.trim()).await?;
    match ledger.refund(&call.receipt.id, clock::now()).await {
        Ok(call) => Ok((call, true)),
        Err(ledger::Error::WrongState(State::Refunded)) => {
            Ok((ledger.call(&call.receipt.id).await?, false))
        }
        Err(ledger::Error::WrongState(State::Settled)) => {
            Err(Error::Conflict("its usage was proven; a credit can give money back".into()))
        }
        Err(error) => Err(error.into()),
    }
}
