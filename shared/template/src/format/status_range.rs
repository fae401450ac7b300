//! The statuses that a billing table lists.

use std::ops::RangeInclusive;

/// The statuses that `429` or `5xx` stands for. A template cannot list a success.
pub(crate) fn parse(text: &str) -> Option<RangeInclusive<u16>> {
    let range = match text.strip_suffix("xx") {
        Some(class) => class
            .parse::<u8>()
            .ok()
            .map(|class| u16::from(class) * 100)
            .map(|start| start..=start + 99)?,
        None => text.parse().ok().map(|status| status..=status)?,
    };
    (text.len() == 3 && (300..600).contains(range.start())).then_some(range)
}
