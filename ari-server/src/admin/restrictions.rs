//! Changes to what a key may do, and how its restrictions are shown.

use super::values::{self, OrNone, or_none};
use super::{Error, Result};
use crate::clock::{self, Millis};
use crate::ledger::{Account, Budget, Nanos, Period, Policy, dollars};

/// The most names in a list. Every call reads its key's lists.
const MAX_NAMES: usize = 256;

/// The restrictions to set. The rest stay as they are.
#[derive(clap::Args)]
pub(crate) struct Restrictions {
    /// The only providers that it may use
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = values::name)]
    pub providers: Option<Vec<String>>,
    /// The only models that it may use; a trailing * matches any ending
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = values::name)]
    pub models: Option<Vec<String>>,
    /// The most that it may spend in each period
    #[arg(long, value_name = "DOLLARS", value_parser = or_none(values::amount))]
    pub budget: Option<OrNone<Nanos>>,
    /// The budget's calendar period, in UTC [default: month]
    #[arg(long, requires = "budget")]
    pub period: Option<Period>,
    /// The most calls in any minute
    #[arg(long, value_name = "N", value_parser = or_none(values::count))]
    pub calls_per_minute: Option<OrNone<u64>>,
    /// Refuse calls while the past minute's proven tokens reach this
    #[arg(long, value_name = "N", value_parser = or_none(values::count))]
    pub tokens_per_minute: Option<OrNone<u64>>,
    /// When it stops working: 2027-01-31, 2027-01-31T12:00:00Z, or from now as in 30d or 12h
    #[arg(long, value_name = "WHEN", value_parser = or_none(values::expiry))]
    pub expires: Option<OrNone<Millis>>,
    /// The most that its calls without a proof may cost you, as a multiple of its balance plus what it has paid
    #[arg(long, value_name = "MULTIPLE", value_parser = or_none(values::multiple))]
    pub exposure: Option<OrNone<u32>>,
}

impl Restrictions {
    /// A misspelt provider would lock the key out without a word.
    pub(super) fn check(&self, offered: &[String], is_child: bool) -> Result<()> {
        if is_child && matches!(self.exposure, Some(OrNone(Some(_)))) {
            return Err(Error::Invalid(
                "a child shares its parent's `exposure`, so set it there".into(),
            ));
        }
        let mut providers = self.providers.iter().flatten().filter(|name| *name != "none");
        if let Some(name) = providers.find(|name| !offered.contains(name)) {
            return Err(Error::Invalid(format!("the configuration has no provider {name:?}")));
        }
        if [&self.providers, &self.models].into_iter().flatten().any(|all| all.len() > MAX_NAMES) {
            return Err(Error::Invalid(format!("a list may have at most {MAX_NAMES} names")));
        }
        if self.period.is_some() && self.budget.is_none() {
            return Err(Error::Invalid("`period` goes with `budget`".into()));
        }
        Ok(())
    }

    pub(super) fn apply(self, policy: &mut Policy) {
        for (names, list) in
            [(self.providers, &mut policy.providers), (self.models, &mut policy.models)]
        {
            if let Some(names) = names {
                *list = if names == ["none"] { Vec::new() } else { names };
            }
        }
        if let Some(OrNone(amount)) = self.budget {
            let period =
                self.period.or(policy.budget.map(|budget| budget.period)).unwrap_or(Period::Month);
            policy.budget = amount.map(|amount| Budget { amount, period });
        }
        set(&mut policy.calls_per_minute, self.calls_per_minute);
        set(&mut policy.tokens_per_minute, self.tokens_per_minute);
        set(&mut policy.expires_at, self.expires);
        set(&mut policy.exposure, self.exposure);
    }
}

fn set<T>(restriction: &mut Option<T>, new: Option<OrNone<T>>) {
    if let Some(OrNone(new)) = new {
        *restriction = new;
    }
}

/// The restrictions in a line.
pub(crate) fn summary(Account { policy, parent, .. }: &Account) -> String {
    let names = |names: &[String]| (!names.is_empty()).then(|| names.join(","));
    let parts = [
        parent.as_ref().map(|parent| format!("under {parent}")),
        names(&policy.providers),
        names(&policy.models),
        policy.budget.map(|budget| format!("${} a {}", dollars(budget.amount), budget.period)),
        policy.calls_per_minute.map(|limit| format!("{limit} calls a minute")),
        policy.tokens_per_minute.map(|limit| format!("{limit} tokens a minute")),
        policy.expires_at.map(|time| format!("until {}", clock::rfc3339(time))),
        policy.exposure.map(|multiple| format!("exposure {multiple}x")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
}
