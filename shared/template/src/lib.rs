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
//!
//! Each folder uses only those below it:
//!
//! | Folder | Job |
//! |---|---|
//! | `fill` | The agent's side: chooses a template that it trusts, and fills it |
//! | `catalog` | What an ARI offers, the built-in providers, and a call's quote |
//! | `billing` | A call's hold, and the rule by which its reply is billed |
//! | `request` | A call's shape, and the request that follows from it in each lane |
//! | `format` | The template format, and its validation |
//! | `prices` | Money, and what each class of usage costs |

mod billing;
mod catalog;
mod error;
mod fill;
mod format;
mod prices;
mod request;
mod util;

pub use ari_circuit::Kind;

pub use billing::{
    hold::Forfeit,
    rule::{NoProvableUsage, Rule},
    status::Charge,
};
pub use catalog::{
    Catalog, Provider,
    builtin::{Dialect, StreamUsage, TokenCap, builtin_names, preset_names},
    quote::Quote,
};
pub use error::{Error, Result, TemplateError};
pub use fill::{
    filled::{Filled, Private},
    input::{LaneChoice, Options, Request},
};
pub use format::{
    definition::{Field, Lane, Owner, Pins},
    json::raw_members,
    template::{Digest, Template},
};
pub use prices::{Above, Prices, Rates, Usage, money::Money};
pub use request::{
    handover::Handover,
    layout::{Layout, Numeral, Segment},
    padding, plan,
    proven::Proven,
    shape::{Extent, Shape},
};

/// The name of the field that holds the provider's API key. Templates use it without declaring it.
pub const SECRET: &str = "secret";

/// The most bytes of a joint request, padding included: what one TLS record holds.
pub const MAX_JOINT_REQUEST: usize = 1 << 14;

/// The most bytes of a hand-over body, padding included.
pub const MAX_HANDOVER_BODY: usize = (1 << 24) - 1;
