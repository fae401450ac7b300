//! How the record of administrative changes is shown.

use serde_json::{Value, json};

use crate::clock;
use crate::ledger::Change;

pub(crate) fn describe(change: &Change) -> Value {
    json!({
        "id": change.id,
        "time": clock::rfc3339(change.time),
        "source": change.actor.source,
        "actor": change.actor.name,
        "action": change.action,
        "key": change.account,
        "details": change.details,
    })
}
