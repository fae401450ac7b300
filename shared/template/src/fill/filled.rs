//! A call that is ready to be sent.

use std::{collections::BTreeMap, fmt};

use zeroize::Zeroizing;

use crate::{Lane, Prices, Shape, Template};

/// A call that fits its template and can be sent.
#[derive(Clone, Debug)]
pub struct Filled {
    /// The provider's name at the ARI.
    pub provider: String,
    /// The host that the provider must prove to be.
    pub host: String,
    /// The length of the provider's API key.
    pub secret_len: usize,
    /// A template that the agent trusts.
    pub template: Template,
    /// The lane that the call takes.
    pub lane: Lane,
    /// What the ARI is told.
    pub shape: Shape,
    /// What it is not told.
    pub private: Private,
    /// The prices that the catalogue quotes for it.
    pub prices: Prices,
    /// The hold that follows from those, in nanodollars.
    pub hold: u64,
    /// The model that it names, if any.
    pub model: Option<String>,
    /// Whether the stream will carry a usage event that the caller did not ask for.
    pub added_usage: bool,
}

/// The agent's private bytes, wiped on drop.
#[derive(Clone)]
pub enum Private {
    /// For the joint lane and proven requests: each private field as it stands on the wire, without padding.
    Fields(BTreeMap<String, Zeroizing<Vec<u8>>>),
    /// For the hand-over lane: the whole body, with pins and padding.
    Body(Zeroizing<Vec<u8>>),
}

impl Private {
    /// The value of a joint call's field.
    pub fn field(&self, name: &str) -> Option<&[u8]> {
        match self {
            Self::Fields(fields) => fields.get(name).map(|value| value.as_slice()),
            Self::Body(_) => None,
        }
    }

    /// The body of a hand-over call.
    pub fn body(&self) -> Option<&[u8]> {
        match self {
            Self::Fields(_) => None,
            Self::Body(body) => Some(body),
        }
    }
}

impl fmt::Debug for Private {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Private(..)")
    }
}
