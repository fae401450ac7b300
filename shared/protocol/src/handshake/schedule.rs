//! The TLS 1.3 key schedule (RFC 8446, section 7.1) in 22 compressions.
//!
//! Xie, Yang, Wang and Yu, "Lightweight Authentication of Web Data via Garble-Then-Prove". An HMAC
//! key amounts to two SHA-256 states, inner and outer. Revealing the inner one lets the inner hash
//! of every public message be computed in the clear, and the outer one keeps the result secret. So
//! a key costs two compressions, and each use of it one.
//!
//! The ARI supplies every inner hash. An agent that could would ask for a secret that must stay
//! hidden under the name of one that is released.

use ari_circuit::aes::{self, PublicBlocks, RoundKeys, State};
use ari_circuit::relation::COMMITMENT_BLOCK;
use ari_circuit::sha256::{self, Digest};
use ari_circuit::{Backend, Byte, Plain, from_bits, to_bits, word};
use ari_mpc::ectf;
use ari_tls::hkdf_label;
use sha2::{Digest as _, Sha256};

use crate::party::first;

/// An HMAC key, as its two states.
#[derive(Clone, Copy)]
pub struct Hmac<Bit> {
    pub inner: Digest<Bit>,
    outer: Digest<Bit>,
}

impl<Bit: Copy> Hmac<Bit> {
    pub fn new<B: Backend<Bit = Bit>>(b: &B, key: &Digest<Bit>) -> Self {
        let [inner, outer] = [0x36, 0x5c].map(|pad| {
            let mut block = vec![b.byte(pad); 64];
            block.iter_mut().zip(key).for_each(|(pad, &key)| *pad = word::xor(b, *pad, key));
            sha256::compress(b, &sha256::initial_state().map(|byte| b.byte(byte)), &block)
        });
        Self { inner, outer }
    }

    /// The HMAC of the message with this inner hash.
    pub fn finish<B: Backend<Bit = Bit>>(&self, b: &B, inner_hash: &[Byte<B>]) -> Digest<Bit> {
        last_block(b, &self.outer, inner_hash)
    }
}

/// Finishes a hash whose first block gave `state`, with a message of at most 55 bytes.
fn last_block<B: Backend>(b: &B, state: &Digest<B::Bit>, message: &[Byte<B>]) -> Digest<B::Bit> {
    let mut padding = vec![0; 56 - message.len()];
    padding[0] = 0x80;
    padding.extend((8 * (64 + message.len() as u64)).to_be_bytes());
    sha256::compress(b, state, &[message, &word::bytes(b, &padding)].concat())
}

fn inner_hash(inner_state: &[u8], message: &[u8]) -> Vec<u8> {
    let state = first(&to_bits(inner_state));
    from_bits(last_block(&Plain::default(), &state, &to_bits(message)).as_flattened())
}

/// The inner hash of HKDF-Expand-Label.
fn expand(inner_state: &[u8], label: &str, context: &[u8], len: u16) -> Vec<u8> {
    inner_hash(inner_state, &[hkdf_label(label, context, len), vec![1]].concat())
}

fn derived(inner_state: &[u8]) -> Vec<u8> {
    expand(inner_state, "derived", &Sha256::digest([]), 32)
}

/// Stage 1: the Handshake Secret, from shares of the Diffie–Hellman secret.
pub fn handshake_secret<B: Backend>(b: &B, shares: &[Vec<B::Bit>; 2]) -> Hmac<B::Bit> {
    // Without a pre-shared key the salt is a constant.
    let plain = Plain::default();
    let zeros = [[false; 8]; 32];
    let no_salt = Hmac::new(&plain, &zeros);
    let early = no_salt.finish(&plain, &last_block(&plain, &no_salt.inner, &zeros));
    let early = Hmac::new(&plain, &early);
    let salt = early.finish(&plain, &to_bits(&derived(&from_bits(early.inner.as_flattened()))));
    let Hmac { inner, outer } = Hmac::new(&plain, &salt);
    let [inner, outer] = [inner, outer].map(|state| state.map(|byte| byte.map(|x| b.constant(x))));

    // The salt's outer state is public, so this inner hash, unlike the others, must stay hidden.
    let hidden = last_block(b, &inner, &ectf::join(b, shares));
    Hmac::new(b, &last_block(b, &outer, &hidden))
}

/// Stage 2: the handshake traffic secrets, and the salt of the Master Secret.
pub struct HandshakeTraffic<Bit> {
    pub client: Digest<Bit>,
    pub server: Digest<Bit>,
    pub salt: Hmac<Bit>,
}

impl<Bit: Copy> HandshakeTraffic<Bit> {
    pub const INPUT_LEN: usize = 3 * 32;

    pub fn new<B: Backend<Bit = Bit>>(b: &B, secret: &Hmac<Bit>, input: &[Byte<B>]) -> Self {
        let [client, server, salt] = [0, 32, 64].map(|at| secret.finish(b, &input[at..at + 32]));
        Self { client, server, salt: Hmac::new(b, &salt) }
    }

    pub fn input(inner_state: &[u8], hellos: &[u8; 32]) -> Vec<u8> {
        let traffic = ["c hs traffic", "s hs traffic"].map(|l| expand(inner_state, l, hellos, 32));
        [traffic.concat(), derived(inner_state)].concat()
    }
}

/// Stage 3: the Master Secret.
pub fn master_secret<B: Backend>(b: &B, salt: &Hmac<B::Bit>, input: &[Byte<B>]) -> Hmac<B::Bit> {
    Hmac::new(b, &salt.finish(b, input))
}

pub fn master_secret_input(inner_state: &[u8]) -> Vec<u8> {
    inner_hash(inner_state, &[0; 32])
}

/// Stage 4: the application traffic secrets.
pub struct ApplicationTraffic<Bit> {
    pub client: Hmac<Bit>,
    server: Hmac<Bit>,
}

impl<Bit: Copy> ApplicationTraffic<Bit> {
    pub const INPUT_LEN: usize = 2 * 32;

    pub fn new<B: Backend<Bit = Bit>>(b: &B, master: &Hmac<Bit>, input: &[Byte<B>]) -> Self {
        let [client, server] =
            [0, 32].map(|at| Hmac::new(b, &master.finish(b, &input[at..at + 32])));
        Self { client, server }
    }

    pub fn input(inner_state: &[u8], transcript: &[u8; 32]) -> Vec<u8> {
        ["c ap traffic", "s ap traffic"].map(|l| expand(inner_state, l, transcript, 32)).concat()
    }

    /// What both sides learn: the client's inner state, then the server's.
    pub fn public(&self) -> Vec<[Bit; 8]> {
        [self.client.inner, self.server.inner].concat()
    }
}

/// The key and IV of one direction.
pub struct TrafficKey<Bit> {
    pub key: State<Bit>,
    pub iv: [[Bit; 8]; 12],
}

impl<Bit: Copy> TrafficKey<Bit> {
    pub fn new<B: Backend<Bit = Bit>>(b: &B, secret: &Hmac<Bit>, input: &[Byte<B>]) -> Self {
        let [key, iv] = [0, 32].map(|at| secret.finish(b, &input[at..at + 32]));
        Self { key: first(&key), iv: first(&iv) }
    }

    pub fn input(inner_state: &[u8]) -> Vec<u8> {
        [expand(inner_state, "key", &[], 16), expand(inner_state, "iv", &[], 12)].concat()
    }
}

/// Stage 5: the application keys.
pub struct ApplicationKeys<Bit> {
    pub client: Box<RoundKeys<Bit>>,
    /// The client's GHASH key.
    pub hash_key: State<Bit>,
    pub server: State<Bit>,
    /// What both sides learn; see [`Published`].
    pub public: Vec<[Bit; 8]>,
}

impl<Bit: Copy> ApplicationKeys<Bit> {
    pub const INPUT_LEN: usize = 4 * 32;

    pub fn new<B: Backend<Bit = Bit>>(
        b: &B,
        traffic: &ApplicationTraffic<Bit>,
        input: &[Byte<B>],
    ) -> Self {
        let client = TrafficKey::new(b, &traffic.client, &input[..64]);
        let server = TrafficKey::new(b, &traffic.server, &input[64..]);
        let [client_keys, server_keys] =
            [client.key, server.key].map(|key| aes::expand_key(b, key));
        let commitment = PublicBlocks::new(&server_keys).encrypt(b, COMMITMENT_BLOCK);
        Self {
            hash_key: PublicBlocks::new(&client_keys).encrypt(b, [0; 16]),
            client: Box::new(client_keys),
            server: server.key,
            public: [&client.iv[..], &server.iv, &commitment].concat(),
        }
    }

    pub fn input(inner_states: &[u8]) -> Vec<u8> {
        inner_states.chunks(32).flat_map(TrafficKey::<Bit>::input).collect()
    }
}

/// The values of [`ApplicationKeys::public`].
#[derive(Clone, Copy)]
pub struct Published {
    pub client_iv: [u8; 12],
    pub server_iv: [u8; 12],
    /// Binds the agent to the server's key. The circuit computes it, so it is the true key's.
    pub commitment: [u8; 16],
}

impl Published {
    pub fn new(bytes: &[u8]) -> Self {
        Self {
            client_iv: first(bytes),
            server_iv: first(&bytes[12..]),
            commitment: first(&bytes[24..]),
        }
    }
}

/// The inner hash that leads to the client's secret after a KeyUpdate.
pub fn key_update_input(inner_state: &[u8]) -> Vec<u8> {
    expand(inner_state, "traffic upd", &[], 32)
}
