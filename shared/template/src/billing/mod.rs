//! What a call costs: its hold beforehand, and its usage afterwards.

pub(crate) mod hold;
pub(crate) mod items;
pub(crate) mod rule;
pub(crate) mod status;
mod tariff;
