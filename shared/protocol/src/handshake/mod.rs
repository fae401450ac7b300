//! The three-party handshake: agent and ARI act as one TLS 1.3 client.
//!
//! Li, Zou, Li, Xu and Liu, "TrustedARI", the ARI-adapted three-party handshake.
//!
//! 1. Each side draws part of the key share. The ARI commits to its part first, so neither can
//!    choose after seeing the other's. Both then work out the same ClientHello.
//! 2. The ARI garbles the whole key [`schedule`]. It dials only once the agent has the tables of the
//!    first two keys, and on a slow link the [backlog](crate::party::backlog) of the other three as well.
//! 3. ECtF turns the two parts of the shared point into the circuit's input.
//! 4. The agent finishes the handshake traffic secrets, and checks the server's flight. Only the
//!    true shared point decrypts that, so this checks ECtF too. The agent then shows the server's
//!    secret to the ARI, which checks the flight for itself.
//! 5. The application keys follow. The client's stays on its wires. The agent derives the server's,
//!    and proves the commitment to it.
//!
//! Steps 3 to 5 take turns. The ARI supplies and proves the [`inner_hash`]es of one key. The agent
//! evaluates the next key's two states, and reports the inner one unseen.

pub(crate) mod agent;
pub(crate) mod ari;
pub(crate) mod flight;
pub(crate) mod inner_hash;
pub(crate) mod schedule;

use ari_mpc::Rng;
use ari_template::{Lane, Shape};
use ari_tls::handshake::{AwaitServerHello, ServerHello, client_hello};
use p256::elliptic_curve::Generate;
use p256::elliptic_curve::sec1::ToSec1Point;
use p256::{AffinePoint, NonZeroScalar, ProjectivePoint, PublicKey};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::party::first;
use crate::{Error, Result};

/// The statements of the agent's two proofs.
pub(crate) const SERVER_KEY: &[u8] = b"the server's key";
pub(crate) const CLIENT_IV: &[u8] = b"the client's IV";

/// How a connection carries its calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// The joint lane, on HTTP/1.1 or a line protocol: call after call.
    Joint,
    /// The hand-over lane on HTTP/2: call after call.
    HandoverH2,
    /// The hand-over lane on HTTP/1.1: one call.
    HandoverH1,
}

impl Mode {
    fn negotiated(lane: Lane, alpn: Option<&str>) -> Self {
        match (lane, alpn) {
            (Lane::Joint, _) => Self::Joint,
            (Lane::Handover, Some("h2")) => Self::HandoverH2,
            (Lane::Handover, _) => Self::HandoverH1,
        }
    }

    /// The lane of the calls that it carries.
    pub fn lane(self) -> Lane {
        if self == Self::Joint { Lane::Joint } else { Lane::Handover }
    }

    /// The lane in which a call of this shape travels. Without HTTP/2, a would-be proven request goes jointly.
    pub fn lane_of(self, shape: &Shape) -> Lane {
        if self == Self::HandoverH1 { shape.lane() } else { self.lane() }
    }
}

/// One side's part of the client's key share.
pub(crate) struct KeyShare {
    secret: Zeroizing<NonZeroScalar>,
    public: [u8; 65],
}

impl KeyShare {
    fn draw(rng: &mut Rng) -> Self {
        let secret = Zeroizing::new(NonZeroScalar::generate_from_rng(rng));
        let public = first(PublicKey::from_secret_scalar(&secret).to_sec1_point(false).as_bytes());
        Self { secret, public }
    }

    /// This side's part of the shared point, which is the secret's only use.
    pub fn agree(self, server: &ServerHello) -> Result<Zeroizing<AffinePoint>> {
        Ok(Zeroizing::new((point(&server.key_share)? * **self.secret).to_affine()))
    }
}

fn point(bytes: &[u8]) -> Result<ProjectivePoint> {
    let key = PublicKey::from_sec1_bytes(bytes).ok().filter(|_| bytes.len() == 65);
    key.map(|key| key.to_projective()).ok_or_else(|| Error::tampered("a key share is not a point"))
}

fn tagged_hash(purpose: &str, parts: &[&[u8]]) -> [u8; 32] {
    let tagged = Sha256::new().chain_update("TrustedARI ").chain_update(purpose);
    parts.iter().fold(tagged, |hash, part| hash.chain_update(part)).finalize().into()
}

/// A random point needs no salt to stay hidden.
fn commit(share: &[u8]) -> [u8; 32] {
    tagged_hash("key share", &[share])
}

/// The ClientHello. Neither side sends it to the other, so neither can change a byte of it.
fn hello(host: &str, lane: Lane, agent: &[u8], ari: &[u8]) -> Result<(Vec<u8>, AwaitServerHello)> {
    let sum = PublicKey::from_affine((point(agent)? + point(ari)?).to_affine())
        .map_err(|_| Error::tampered("the key shares cancel out"))?;
    let key_share = first(sum.to_sec1_point(false).as_bytes());
    let [random, session_id] = ["random", "session"].map(|name| tagged_hash(name, &[agent, ari]));
    // Without ALPN a web server speaks HTTP/1.1, and a line protocol has nothing to object to.
    let alpn: &[_] = if lane == Lane::Handover { &["h2", "http/1.1"] } else { &[] };
    let name = host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok());
    Ok(client_hello(name.map_or(host, |(name, _)| name), &random, &session_id, &key_share, alpn)?)
}
