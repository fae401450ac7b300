//! What an operator allows one key to do.

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::clock::{self, DAY, Millis};
use crate::ledger::{Error, Nanos, Result, dollars};

/// A key's restrictions, stored as JSON. The default restricts nothing.
///
/// Unknown members are refused: a node must not ignore a restriction that a later release wrote.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Policy {
    /// The providers that the key may use; empty for all.
    pub providers: Vec<String>,
    /// The models that the key may use; empty for all. A trailing `*` matches any ending.
    pub models: Vec<String>,
    /// A cap on spending, apart from the credit.
    pub budget: Option<Budget>,
    /// The calls admitted in any minute.
    pub calls_per_minute: Option<u64>,
    /// The tokens proven in the past minute at which calls are refused.
    pub tokens_per_minute: Option<u64>,
    /// When the key stops working.
    pub expires_at: Option<Millis>,
    /// The multiple of its balance, and of what it has paid, that limits its [`Exposure`](crate::ledger::Exposure).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exposure: Option<u32>,
}

/// The most that a key may spend in each period.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Budget {
    /// Charges and open holds count towards it.
    pub amount: Nanos,
    /// When it starts afresh.
    pub period: Period,
}

/// A calendar period in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Period {
    /// From midnight.
    Day,
    /// From Monday.
    Week,
    /// From the first of the month.
    Month,
}

impl Policy {
    /// Whether the key may connect to `provider`.
    pub fn allows_provider(&self, provider: &str) -> bool {
        self.providers.is_empty() || self.providers.iter().any(|allowed| allowed == provider)
    }

    /// Whether the key may call `model`.
    pub fn allows_model(&self, model: &str) -> bool {
        let matches = |allowed: &String| {
            allowed.strip_suffix('*').map_or(allowed == model, |stem| model.starts_with(stem))
        };
        self.models.is_empty() || self.models.iter().any(matches)
    }

    /// Each restriction as operators read and write it.
    pub fn describe(&self) -> [(&'static str, Value); 8] {
        [
            ("expires", json!(self.expires_at.map(clock::rfc3339))),
            ("providers", json!(self.providers)),
            ("models", json!(self.models)),
            ("budget", json!(self.budget.map(|budget| dollars(budget.amount)))),
            ("period", json!(self.budget.map(|budget| budget.period))),
            ("calls_per_minute", json!(self.calls_per_minute)),
            ("tokens_per_minute", json!(self.tokens_per_minute)),
            ("exposure", json!(self.exposure)),
        ]
    }

    pub(in crate::ledger) fn check(&self, provider: &str, model: Option<&str>) -> Result<()> {
        if !self.allows_provider(provider) {
            return Err(Error::Forbidden { kind: "provider", name: provider.into() });
        }
        match model {
            Some(model) if !self.allows_model(model) => {
                Err(Error::Forbidden { kind: "model", name: model.into() })
            }
            _ => Ok(()),
        }
    }

    pub(in crate::ledger) fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a policy is plain data")
    }
}

impl Period {
    /// The first day, counted from 1970, of the period in which `time` falls.
    pub(in crate::ledger) fn first_day(self, time: Millis) -> i64 {
        let date = clock::date(time);
        let days_in = match self {
            Self::Day => 0,
            Self::Week => date.weekday().to_monday_zero_offset(),
            Self::Month => date.day() - 1,
        };
        time / DAY - i64::from(days_in)
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Day => "day",
            Self::Week => "week",
            Self::Month => "month",
        })
    }
}
