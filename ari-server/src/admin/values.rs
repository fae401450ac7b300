//! Reading the values that commands and requests give.

use ari_template::Money;
use clap::ValueEnum;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};

use crate::clock::{self, Millis};
use crate::ledger::{MAX_AMOUNT, Nanos, dollars};

/// A value, or what was expected in its place.
pub(crate) type Parsed<T> = Result<T, String>;

/// A value, or the word `none`.
#[derive(Clone)]
pub(crate) struct OrNone<T>(pub Option<T>);

pub(crate) fn or_none<T>(
    parse: fn(&str) -> Parsed<T>,
) -> impl Fn(&str) -> Parsed<OrNone<T>> + Clone {
    move |text| {
        if text == "none" { Ok(OrNone(None)) } else { parse(text).map(|value| OrNone(Some(value))) }
    }
}

pub(crate) fn name(text: &str) -> Parsed<String> {
    let name = text.trim();
    if name.is_empty() || name.chars().count() > 200 || name.contains(char::is_control) {
        return Err("expected 1 to 200 characters on one line".into());
    }
    Ok(name.into())
}

pub(crate) fn count(text: &str) -> Parsed<u64> {
    text.trim()
        .parse()
        .ok()
        .filter(|count| *count > 0)
        .ok_or_else(|| "expected a whole number above zero".into())
}

pub(crate) fn multiple(text: &str) -> Parsed<u32> {
    count(text)?.try_into().map_err(|_| format!("expected at most {}", u32::MAX))
}

pub(crate) fn amount(text: &str) -> Parsed<Nanos> {
    let amount =
        text.trim().trim_start_matches('$').parse::<Money>().map_err(|error| error.to_string())?;
    if (0..=MAX_AMOUNT).contains(&amount.0) {
        Ok(amount.0)
    } else {
        Err(format!("expected 0 to {}", dollars(MAX_AMOUNT)))
    }
}

pub(crate) fn signed_amount(text: &str) -> Parsed<Nanos> {
    text.trim()
        .strip_prefix('-')
        .map_or_else(|| amount(text), |rest| amount(rest).map(|amount| -amount))
}

/// The midnight, in UTC, at which a day begins.
pub(crate) fn day(text: &str) -> Parsed<Millis> {
    let start = Date::strptime("%Y-%m-%d", text.trim())
        .and_then(|date| date.to_zoned_datetime(TimeZone::UTC));
    Ok(start.map_err(|_| "expected a date such as 2027-01-31")?.timestamp().as_millisecond())
}

pub(crate) fn expiry(text: &str) -> Parsed<Millis> {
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

/// One of the words that the command line takes for a `T`.
pub(crate) fn word<T: ValueEnum>(text: &str) -> Parsed<T> {
    T::from_str(text.trim(), false)
        .map_err(|_| format!("expected one of {}", words::<T>().join(", ")))
}

pub(crate) fn words<T: ValueEnum>() -> Vec<String> {
    let values = T::value_variants().iter().filter_map(T::to_possible_value);
    values.map(|value| value.get_name().into()).collect()
}
