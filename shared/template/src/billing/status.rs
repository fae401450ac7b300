//! What a reply's status says of its cost.

use std::ops::RangeInclusive;

use crate::format::status_range;

/// Statuses that carry no result at any provider: redirects, and refusals of the request's form,
/// which come before any work. Those that depend on the API, such as 400, are for a template to list.
const WITHOUT_RESULT: [RangeInclusive<u16>; 10] = [
    300..=399,
    405..=407,
    410..=417,
    421..=421,
    425..=426,
    428..=428,
    431..=431,
    451..=451,
    505..=505,
    511..=511,
];

/// What a reply costs, by its status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Charge {
    /// What its proven values say.
    ByUsage,
    /// Nothing.
    Free,
    /// A forfeit: it is an error that may have followed billed work, and may quote that.
    Forfeit,
}

/// A template's lists of statuses, each entry such as `429` or `5xx`.
#[derive(Clone, Debug)]
pub(crate) struct Statuses {
    pub free: Vec<String>,
    pub not_free: Vec<String>,
    /// Whether the rule reads values from the reply, and whether one of them must be there.
    pub reads_values: bool,
    pub needs_body: bool,
}

impl Statuses {
    pub fn charge(&self, status: u16) -> Charge {
        let lists = |entries: &[String]| {
            entries.iter().any(|entry| {
                status_range::parse(entry).is_some_and(|range| range.contains(&status))
            })
        };
        let empty = self.needs_body && matches!(status, 204 | 205);
        let resultless = empty || WITHOUT_RESULT.iter().any(|range| range.contains(&status));
        if lists(&self.free) || resultless && !lists(&self.not_free) {
            Charge::Free
        } else if status >= 300 && self.reads_values {
            Charge::Forfeit
        } else {
            Charge::ByUsage
        }
    }
}
