//! A rustls server in memory, and the key exchange that the crate leaves to its caller.

use std::sync::Arc;

use ari_stand_in::{Authority, Options, server_config};
use ari_tls::handshake::{
    AwaitFlight, AwaitServerHello, ServerHello, Step, Verified, client_hello,
};
use ari_tls::record::Deframer;
use ari_tls::{Error, Identity, Result, TrafficSecret, Trust, hkdf_label};
use hmac::{Hmac, KeyInit, Mac};
use p256::elliptic_curve::point::AffineCoordinates;
use p256::elliptic_curve::sec1::ToSec1Point;
use p256::{ProjectivePoint, PublicKey, Scalar};
use rustls::ServerConnection;
use sha2::{Digest, Sha256};

pub const HOST: &str = "api.example.com";
/// 2030-01-01.
pub const NOW: u64 = 1_893_456_000;
const PRIVATE_KEY: u64 = 0x5eed;

pub fn hello(host: &str, alpn: &[&str]) -> Result<(Vec<u8>, AwaitServerHello)> {
    let point = (ProjectivePoint::GENERATOR * Scalar::from(PRIVATE_KEY)).to_sec1_point(false);
    client_hello(host, &[1; 32], &[2; 32], point.as_bytes().try_into().unwrap(), alpn)
}

fn hmac(key: &[u8], message: &[u8]) -> [u8; 32] {
    Hmac::<Sha256>::new_from_slice(key)
        .unwrap()
        .chain_update(message)
        .finalize()
        .into_bytes()
        .into()
}

/// A stage of the key schedule (RFC 8446, section 7.1).
pub struct Stage([u8; 32]);

impl Stage {
    pub fn handshake(hello: &ServerHello) -> Self {
        let theirs = PublicKey::from_sec1_bytes(&hello.key_share).unwrap().to_projective();
        let shared = (theirs * Scalar::from(PRIVATE_KEY)).to_affine().x();
        Self(hmac(&[0; 32], &[0; 32])).extract(&shared)
    }

    fn extract(&self, input: &[u8]) -> Self {
        Self(hmac(&self.derive("derived", &Sha256::digest([])).0, input))
    }

    pub fn derive(&self, label: &str, transcript_hash: &[u8]) -> TrafficSecret {
        TrafficSecret(hmac(&self.0, &[hkdf_label(label, transcript_hash, 32), vec![1]].concat()))
    }
}

pub struct Server {
    pub tls: ServerConnection,
    pub authority: Arc<Authority>,
    pub trust: Trust,
}

/// The client's side of a finished handshake.
pub struct Client {
    pub verified: Verified,
    pub write: TrafficSecret,
    pub read: TrafficSecret,
}

impl Server {
    pub fn new(options: Options) -> Self {
        let authority = Arc::new(Authority::new(options.certificate.key).unwrap());
        let tls =
            ServerConnection::new(server_config(&authority, &options).unwrap().into()).unwrap();
        let mut trust = Trust::mozilla();
        trust.add_pem(authority.pem()).unwrap();
        Self { tls, authority, trust }
    }

    /// Gives the server some bytes, and returns the records that it has to send.
    pub fn exchange(&mut self, mut bytes: &[u8]) -> Vec<Vec<u8>> {
        while !bytes.is_empty() && self.tls.read_tls(&mut bytes).is_ok() {
            if self.tls.process_new_packets().is_err() {
                break; // Its alert is among the records.
            }
        }
        let mut wire = Vec::new();
        while self.tls.wants_write() {
            self.tls.write_tls(&mut wire).unwrap();
        }
        let mut deframer = Deframer::new();
        deframer.push(&wire);
        std::iter::from_fn(|| deframer.pop().unwrap()).collect()
    }

    pub fn connect(
        &mut self,
        host: &str,
        alpn: &[&str],
        identity: Option<&Identity>,
    ) -> Result<Client> {
        let (record, state) = hello(host, alpn)?;
        let mut records = self.exchange(&record).into_iter();
        let hello = read_hello(state, &mut records)?;
        let stage = Stage::handshake(&hello);
        let [ours, theirs] =
            ["c hs traffic", "s hs traffic"].map(|l| stage.derive(l, &hello.transcript_hash));
        let verified = read_flight(hello.into_flight(theirs, &self.trust, NOW), &mut records)?;

        let master = stage.extract(&[0; 32]);
        let [write, read] =
            ["c ap traffic", "s ap traffic"].map(|l| master.derive(l, &verified.transcript_hash));
        let flight = verified.client_flight(&ours, identity)?;
        if let Some(alert) = self.exchange(&flight).first() {
            ari_tls::record::PostHandshake::new().read(&read.keys().open(0, alert)?)?;
        }
        assert!(!self.tls.is_handshaking());
        Ok(Client { verified, write, read })
    }
}

fn run<S, T>(
    mut state: S,
    feed: impl Fn(S, &[u8]) -> Result<Step<S, T>>,
    records: &mut impl Iterator<Item = Vec<u8>>,
) -> Result<T> {
    loop {
        state = match feed(state, &records.next().ok_or(Error::Truncated)?)? {
            Step::More(state) => state,
            Step::Done(done) => return Ok(done),
        };
    }
}

pub fn read_hello(
    state: AwaitServerHello,
    records: &mut impl Iterator<Item = Vec<u8>>,
) -> Result<ServerHello> {
    run(state, AwaitServerHello::feed, records)
}

pub fn read_flight(
    state: AwaitFlight<'_>,
    records: &mut impl Iterator<Item = Vec<u8>>,
) -> Result<Verified> {
    run(state, AwaitFlight::feed, records)
}
