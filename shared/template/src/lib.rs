//! Internal to TrustedARI, with no stable interface: request templates, the concatenation planner
//! and prices.
//!
//! A [`Template`] says what a request may contain, who supplies each part and how the reply is
//! billed. A call goes through it in three steps:
//!
//! 1. The agent turns its caller's request into a [`Filled`] with [`Catalog::fill`] or
//!    [`Catalog::route`]. The public part of that is a [`Shape`].
//! 2. The ARI checks the shape and prices it with [`Provider::quote`].
//! 3. From template and shape, both derive the same [`Layout`] or [`Handover`], and the same
//!    billing [`Rule`].

mod billing;
mod builtin;
mod catalog;
mod check;
mod collect;
mod error;
mod fill;
mod form;
mod format;
mod formula;
mod gather;
mod glob;
mod handover;
mod hold;
mod items;
mod json;
pub mod ladder;
mod layout;
mod money;
mod pack;
mod pattern;
pub mod plan;
mod prices;
mod proven;
mod quote;
mod schema;
mod shape;
#[cfg(feature = "toml")]
mod source;
mod status;
mod template;
mod trust;
mod value;

pub use ari_circuit::Kind;

pub use billing::{NoProvableUsage, Rule};
pub use builtin::{Dialect, StreamUsage, TokenCap, builtin_names, preset_names};
pub use catalog::{Catalog, Provider};
pub use error::{Error, Result, TemplateError};
pub use fill::{Filled, LaneChoice, Options, Private, Request};
pub use format::{Field, Owner, Pins};
pub use handover::Handover;
pub use hold::Forfeit;
pub use layout::{Layout, Numeral, Segment};
pub use money::Money;
pub use prices::{Above, Prices, Rates, Usage};
pub use proven::Proven;
pub use quote::Quote;
pub use shape::{Extent, Lane, Shape};
pub use status::Charge;
pub use template::{Digest, Template};

/// The name of the field that holds the provider's API key. Templates use it without declaring it.
pub const SECRET: &str = "secret";

/// The most bytes of a joint request, padding included: what one TLS record holds.
pub const MAX_JOINT_REQUEST: usize = 1 << 14;

/// The most bytes of a hand-over body, padding included.
pub const MAX_HANDOVER_BODY: usize = (1 << 24) - 1;
