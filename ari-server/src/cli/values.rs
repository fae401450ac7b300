//! Arguments that several commands take.

use anyhow::{Result, bail};
use ari_template::Money;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};

use crate::clock::{self, DAY, Millis};
use crate::ledger::{Account, Call, Error, Filter, Ledger, MAX_AMOUNT, Nanos, dollars};

type Parsed<T> = std::result::Result<T, String>;

/// A value, or the word `none`.
#[derive(Clone)]
pub(super) struct OrNone<T>(pub Option<T>);

pub(super) fn or_none<T>(
    parse: fn(&str) -> Parsed<T>,
) -> impl Fn(&str) -> Parsed<OrNone<T>> + Clone {
    move |text| {
        if text == "none" { Ok(OrNone(None)) } else { parse(text).map(|value| OrNone(Some(value))) }
    }
}

pub(super) fn name(text: &str) -> Parsed<String> {
    let name = text.trim();
    if name.is_empty() || name.chars().count() > 200 || name.contains(char::is_control) {
        return Err("expected 1 to 200 characters on one line".into());
    }
    Ok(name.into())
}

pub(super) fn count(text: &str) -> Parsed<u64> {
    text.trim()
        .parse()
        .ok()
        .filter(|count| *count > 0)
        .ok_or_else(|| "expected a whole number above zero".into())
}

pub(super) fn amount(text: &str) -> Parsed<Nanos> {
    let amount =
        text.trim().trim_start_matches('$').parse::<Money>().map_err(|error| error.to_string())?;
    if (0..=MAX_AMOUNT).contains(&amount.0) {
        Ok(amount.0)
    } else {
        Err(format!("expected 0 to {}", dollars(MAX_AMOUNT)))
    }
}

pub(super) fn signed_amount(text: &str) -> Parsed<Nanos> {
    text.trim()
        .strip_prefix('-')
        .map_or_else(|| amount(text), |rest| amount(rest).map(|amount| -amount))
}

/// The midnight, in UTC, at which a day begins.
fn day(text: &str) -> Parsed<Millis> {
    let start = Date::strptime("%Y-%m-%d", text.trim())
        .and_then(|date| date.to_zoned_datetime(TimeZone::UTC));
    Ok(start.map_err(|_| "expected a date such as 2027-01-31")?.timestamp().as_millisecond())
}

pub(super) fn expiry(text: &str) -> Parsed<Millis> {
    let from_now = |span: Span| Timestamp::now().to_zoned_datetime(TimeZone::UTC).checked_add(span);
    let time = text
        .parse::<Timestamp>()
        .or_else(|_| text.parse().and_then(from_now).map(|time| time.timestamp()));
    match time.map(Timestamp::as_millisecond).or_else(|_| day(text)) {
        Ok(time) if time > clock::now() => Ok(time),
        Ok(_) => Err("that time has passed".into()),
        Err(_) => {
            Err("expected 2027-01-31, 2027-01-31T12:00:00Z, or a time from now such as 30d or 12h"
                .into())
        }
    }
}

/// The account that has this identifier, key or name. A name may also belong to keys that are revoked.
pub(super) async fn find_account(ledger: &Ledger, text: &str) -> Result<Account> {
    let text = text.trim();
    match ledger.account_of(text).await {
        Err(Error::UnknownKey) => {}
        found => return Ok(found?),
    }
    let mut found = ledger.accounts().await?;
    found.retain(|account| account.id == text || account.name == text);
    if found.iter().any(|account| account.revoked_at.is_none()) {
        found.retain(|account| account.revoked_at.is_none());
    }
    match &found[..] {
        [account] => Ok(account.clone()),
        // The text is not repeated, since it may be a key of another ARI.
        [] => bail!("no key has that name or identifier; `keys list` shows them"),
        _ => {
            let ids: Vec<_> = found.iter().map(|account| account.id.as_str()).collect();
            bail!("several keys are named {text:?}; give one of {}", ids.join(", "))
        }
    }
}

#[derive(clap::Args)]
pub(super) struct Selection {
    /// Only the calls of the key with this name or identifier
    #[arg(long)]
    key: Option<String>,
    /// Only calls from this day on, in UTC
    #[arg(long, value_name = "DATE", value_parser = day)]
    since: Option<Millis>,
    /// Only calls up to and including this day
    #[arg(long, value_name = "DATE", value_parser = day)]
    until: Option<Millis>,
}

impl Selection {
    /// Visits the selected calls, oldest first.
    pub async fn each(
        &self,
        ledger: &Ledger,
        mut visit: impl AsyncFnMut(Call) -> Result<()>,
    ) -> Result<()> {
        let account = match &self.key {
            Some(key) => Some(find_account(ledger, key).await?.id),
            None => None,
        };
        let filter = Filter { account, since: self.since, until: self.until.map(|day| day + DAY) };
        let mut page = ledger.calls(&filter, None).await?;
        while let Some(last) = page.last().cloned() {
            for call in page {
                visit(call).await?;
            }
            page = ledger.calls(&filter, Some(&last)).await?;
        }
        Ok(())
    }
}
