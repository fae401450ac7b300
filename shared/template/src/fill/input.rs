//! What a caller gives: its settings, and its request.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::Digest;

/// The lane that a caller asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LaneChoice {
    /// The cheaper of those that the template and provider allow.
    ///
    /// On HTTP/2 that is always hand-over: it garbles one short header block for a connection,
    /// where the joint lane garbles every byte of every request. On HTTP/1.1 hand-over takes a new
    /// connection for each call, so short requests go joint.
    #[default]
    Auto,
    /// The joint lane, or an error.
    Joint,
    /// The hand-over lane for templates that have one, or an error. Other templates go joint.
    Handover,
}

/// The caller's settings.
#[derive(Clone, Debug)]
pub struct Options {
    /// Which lane to take.
    pub lane: LaneChoice,
    /// Whether a hand-over body is padded to a bucket. Joint fields always are.
    pub padding: bool,
    /// By provider name, the host (and path prefix, if any) that the caller expects it to have.
    pub hosts: BTreeMap<String, String>,
    /// The templates that the caller vouches for, by [`Template::digest_at`].
    pub pinned: Vec<Digest>,
    /// The providers that were seen to lack HTTP/2.
    pub http1_only: BTreeSet<String>,
    /// The hold, in nanodollars, up to which a request without a token cap gets a higher one than
    /// its template's default. See [`Template::default_cap`].
    pub spending_limit: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            lane: LaneChoice::Auto,
            padding: true,
            hosts: BTreeMap::new(),
            pinned: Vec::new(),
            http1_only: BTreeSet::new(),
            spending_limit: 0,
        }
    }
}

/// An HTTPS request as a caller made it.
#[derive(Clone, Copy, Default)]
pub struct Request<'a> {
    /// The method.
    pub method: &'a str,
    /// The URL's host, with its port if it has one.
    pub host: &'a str,
    /// The URL's path, still percent-encoded.
    pub path: &'a str,
    /// The URL's query, with or without its `?`.
    pub query: &'a str,
    /// Names, in any letter case, with their values.
    pub headers: &'a [(String, String)],
    /// The body, or nothing.
    pub body: &'a [u8],
}
