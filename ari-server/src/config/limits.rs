//! The `[limits]` and `[timeouts]` tables.

use std::net::IpAddr;
use std::time::Duration;

use ari_statement::Circuit;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::ledger::Rules;

/// How much a node, and each key, may use.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// The WebSockets of one node that have shown a key.
    #[serde(deserialize_with = "positive")]
    pub connections: u32,
    /// The same, of one key.
    #[serde(deserialize_with = "positive")]
    pub connections_per_key: u32,
    /// The connections of one node that have not shown a key. One more displaces another.
    #[serde(deserialize_with = "positive")]
    pub anonymous_connections: u32,
    /// See [`AddressLimits::connections`].
    #[serde(deserialize_with = "stated")]
    pub connections_per_address: Option<u32>,
    /// See [`AddressLimits::anonymous_connections`].
    #[serde(deserialize_with = "stated")]
    pub anonymous_connections_per_address: Option<u32>,
    /// See [`AddressLimits::unpaid_handshakes`].
    #[serde(deserialize_with = "stated")]
    pub unpaid_handshakes_per_address: Option<u32>,
    /// See [`Rules::handshakes_per_minute`].
    #[serde(deserialize_with = "positive")]
    pub handshakes_per_minute: u32,
    /// See [`Rules::unpaid_handshakes`].
    #[serde(deserialize_with = "positive")]
    pub unpaid_handshakes: u32,
    /// See [`Rules::open_calls`].
    #[serde(deserialize_with = "positive")]
    pub open_calls: u32,
    /// See [`Rules::unproven_calls`].
    #[serde(deserialize_with = "positive")]
    pub unproven_calls: u32,
    /// See [`Rules::exposure`].
    #[serde(deserialize_with = "positive")]
    pub exposure: u32,
    /// See [`Rules::wallet_exposure`].
    #[serde(deserialize_with = "positive")]
    pub wallet_exposure: u32,
    /// The OTs and unfinished messages that one node keeps for its agents, in MiB.
    #[serde(deserialize_with = "positive")]
    pub memory_mib: u32,
    /// The same, for one key.
    #[serde(deserialize_with = "positive")]
    pub memory_mib_per_key: u32,
    /// The ciphertext of one reply, in MiB.
    #[serde(deserialize_with = "positive")]
    pub reply_mib: u32,
    /// See [`Rules::stored_bytes`].
    #[serde(deserialize_with = "positive")]
    pub stored_mib: u32,
    /// The plonky2 proofs that one node verifies at once.
    #[serde(deserialize_with = "positive")]
    pub verifications: u32,
}

impl Default for Limits {
    fn default() -> Self {
        let rules = Rules::default();
        Self {
            connections: 1024,
            connections_per_key: 256,
            anonymous_connections: 256,
            connections_per_address: None,
            anonymous_connections_per_address: None,
            unpaid_handshakes_per_address: None,
            handshakes_per_minute: rules.handshakes_per_minute,
            unpaid_handshakes: rules.unpaid_handshakes,
            open_calls: rules.open_calls,
            unproven_calls: rules.unproven_calls,
            exposure: rules.exposure,
            wallet_exposure: rules.wallet_exposure,
            memory_mib: 2048,
            memory_mib_per_key: 512,
            reply_mib: 64,
            stored_mib: (rules.stored_bytes >> 20) as u32,
            verifications: 1,
        }
    }
}

/// How much one address may use, whatever keys it shows.
#[derive(Clone, Copy, Debug)]
pub struct AddressLimits {
    /// Its WebSockets on one node that have shown a key.
    pub connections: Option<u32>,
    /// Its connections to one node that have not. One more displaces its oldest.
    pub anonymous_connections: Option<u32>,
    /// Its handshakes in ten minutes that have paid for no call.
    pub unpaid_handshakes: Option<u32>,
}

/// How long each step may take. The file gives seconds.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Timeouts {
    /// For an HTTP request's head, and again for a WebSocket's key.
    #[serde(deserialize_with = "seconds")]
    pub hello: Duration,
    /// For the TCP connection to a provider.
    #[serde(deserialize_with = "seconds")]
    pub dial: Duration,
    /// For each two-party step: the handshake, building and sending a request, a proof.
    #[serde(deserialize_with = "seconds")]
    pub step: Duration,
    /// For an agent that does not read or answer pings, after which it counts as gone.
    #[serde(deserialize_with = "seconds")]
    pub stall: Duration,
    /// For a whole reply.
    #[serde(deserialize_with = "seconds")]
    pub reply: Duration,
    /// For a reply that stands still. If the agent is gone, the reply then counts as whole.
    #[serde(deserialize_with = "seconds")]
    pub silence: Duration,
    /// For a connection on which nothing happens.
    #[serde(deserialize_with = "seconds")]
    pub idle: Duration,
    /// See [`Rules::grace`].
    #[serde(deserialize_with = "seconds")]
    pub grace: Duration,
    /// See [`Rules::lease`].
    #[serde(deserialize_with = "seconds")]
    pub lease: Duration,
    /// For running calls to finish at shutdown.
    #[serde(deserialize_with = "seconds")]
    pub shutdown: Duration,
}

impl Default for Timeouts {
    fn default() -> Self {
        let (rules, seconds) = (Rules::default(), Duration::from_secs);
        Self {
            hello: seconds(10),
            dial: seconds(10),
            step: seconds(300),
            stall: seconds(45),
            reply: seconds(3600),
            silence: seconds(900),
            idle: seconds(900),
            grace: rules.grace,
            lease: rules.lease,
            shutdown: seconds(120),
        }
    }
}

impl Limits {
    /// What `address` may use of a node that has so many `connections`.
    ///
    /// One address may be an office, a busy backend or a proxy that stands for many clients. So the defaults apply only
    /// once the node is half full, and never to a private address.
    pub fn for_address(&self, address: IpAddr, connections: i64) -> AddressLimits {
        let crowded = 2 * connections >= self.connections.into();
        let default = |limit| (crowded && !is_private(address)).then_some(limit);
        AddressLimits {
            connections: self.connections_per_address.or(default(128)),
            anonymous_connections: self.anonymous_connections_per_address.or(default(64)),
            unpaid_handshakes: self.unpaid_handshakes_per_address.or(default(128)),
        }
    }

    /// The part that the ledger enforces.
    pub fn rules(&self, timeouts: &Timeouts, circuit: Option<Circuit>) -> Rules {
        Rules {
            lease: timeouts.lease,
            grace: timeouts.grace,
            unproven_calls: self.unproven_calls,
            exposure: self.exposure,
            wallet_exposure: self.wallet_exposure,
            open_calls: self.open_calls,
            stored_bytes: u64::from(self.stored_mib) << 20,
            handshakes_per_minute: self.handshakes_per_minute,
            unpaid_handshakes: self.unpaid_handshakes,
            circuit,
        }
    }
}

fn is_private(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => {
            // 100.64.0.0/10 is RFC 6598's, which VPNs and clusters use.
            let shared = matches!(address.octets(), [100, 64..128, ..]);
            shared || address.is_private() || address.is_link_local() || address.is_loopback()
        }
        IpAddr::V6(address) => {
            address.is_unique_local() || address.is_unicast_link_local() || address.is_loopback()
        }
    }
}

fn positive<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
    let number =
        u32::deserialize(deserializer).ok().filter(|number| (1..=100_000_000).contains(number));
    number.ok_or_else(|| {
        D::Error::custom("expected a whole number from 1 to 100000000, without quotes or a unit")
    })
}

fn stated<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u32>, D::Error> {
    positive(deserializer).map(Some)
}

fn seconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    positive(deserializer).map(|seconds| Duration::from_secs(seconds.into()))
}
