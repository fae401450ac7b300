//! Wall-clock time as the ledger stores it: milliseconds since 1970, in UTC.

use std::time::Duration;

use jiff::Timestamp;

/// Milliseconds since 1970.
pub type Millis = i64;

/// One minute.
pub const MINUTE: Millis = 60_000;
/// One hour.
pub const HOUR: Millis = 60 * MINUTE;
/// One day.
pub const DAY: Millis = 24 * HOUR;

/// The present.
pub fn now() -> Millis {
    Timestamp::now().as_millisecond()
}

/// The time that lies `duration` after `time`.
pub fn after(time: Millis, duration: Duration) -> Millis {
    time.saturating_add(duration.as_millis().try_into().unwrap_or(Millis::MAX))
}

/// `time` in RFC 3339.
pub fn rfc3339(time: Millis) -> String {
    format!("{:.3}", timestamp(time))
}

/// The calendar day on which `time` falls.
pub fn date(time: Millis) -> jiff::civil::Date {
    jiff::tz::Offset::UTC.to_datetime(timestamp(time)).date()
}

fn timestamp(time: Millis) -> Timestamp {
    Timestamp::from_millisecond(time).unwrap_or(Timestamp::MAX)
}
