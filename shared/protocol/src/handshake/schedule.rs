//! The TLS 1.3 key schedule (RFC 8446, section 7.1) in 14 garbled compressions.
//!
//! An HMAC key amounts to two SHA-256 states, inner and outer (Xie, Yang, Wang and Yu, "Lightweight
//! Authentication of Web Data via Garble-Then-Prove"). Here the ARI alone learns the inner state,
//! and the agent alone the outer, so neither can use a key without the other. The ARI computes each
//! inner hash in the clear, and [proves](super::inner_hash) it. If the result is the agent's to
//! know, the ARI sends that hash and the agent finishes. Otherwise the hash is the ARI's private
//! input, and one garbled compression finishes.
//!
//! | Value | Inner hash | Finished by | Garbled |
//! |---|---|---|---|
//! | Handshake Secret, and its states | in the circuit | circuit | 4 |
//! | Both handshake traffic secrets | sent | agent | |
//! | Derived secret, and its states | private | circuit | 3 |
//! | Master Secret, and its states | private | circuit | 3 |
//! | Server's application secret | sent | agent, proven | |
//! | Client's application secret, and its states | private | circuit | 3 |
//! | Client's first key | private | circuit | 1 |
//! | Client's first IV | sent | agent, proven | |
//! | Client's next secret | sent | agent, proven | |
//!
//! States, hashes and keys are all flat lists of wires here, eight to a byte.

use ari_circuit::aes::{self, PublicBlocks, RoundKeys, State};
use ari_circuit::relation::COMMITMENT_BLOCK;
use ari_circuit::{Backend, Plain, SubBytes, from_bits, sha256, to_bits, word};
use ari_mpc::ghash::Powers;
use ari_mpc::{Disclose, Wire, ectf};
use ari_tls::hkdf_label;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::party::first;
use crate::query::Sealer;

/// The wires of a state or a hash.
pub const HASH_BITS: usize = 256;

/// An HMAC key, as its two states. Once they have left the circuit, each side has one of them with
/// its MACs, and the keys to the other.
pub struct Hmac<Inner, Outer = Inner> {
    pub inner: Vec<Inner>,
    pub outer: Vec<Outer>,
}

impl<Bit: Copy> Hmac<Bit> {
    fn new<B: Backend<Bit = Bit>>(b: &B, key: &[Bit]) -> Self {
        let [inner, outer] = [0x36, 0x5c].map(|pad| {
            let mut block = constant(b, &[pad; 64]);
            block.iter_mut().zip(key).for_each(|(pad, &key)| *pad = b.xor(*pad, key));
            compress(b, &constant(b, &sha256::initial_state()), &block)
        });
        Self { inner, outer }
    }

    /// The key that this one derives from the message with this inner hash.
    pub fn derive<B: Backend<Bit = Bit>>(&self, b: &B, inner_hash: &[Bit]) -> Self {
        Self::new(b, &last_block(b, &self.outer, inner_hash))
    }
}

fn constant<B: Backend>(b: &B, bytes: &[u8]) -> Vec<B::Bit> {
    word::bytes(b, bytes).into_flattened()
}

fn compress<B: Backend>(b: &B, state: &[B::Bit], block: &[B::Bit]) -> Vec<B::Bit> {
    sha256::compress(b, &first(state.as_chunks().0), block.as_chunks().0).as_flattened().to_vec()
}

/// Finishes a hash whose first block gave `state`, with a message of at most 55 bytes.
fn last_block<B: Backend>(b: &B, state: &[B::Bit], message: &[B::Bit]) -> Vec<B::Bit> {
    let mut padding = vec![0; 56 - message.len() / 8];
    padding[0] = 0x80;
    padding.extend((512 + message.len() as u64).to_be_bytes());
    compress(b, state, &[message, &constant(b, &padding)].concat())
}

/// The inner or outer hash of a public message.
pub fn hash<B: Backend>(b: &B, state: &[B::Bit], message: &[u8]) -> Vec<B::Bit> {
    last_block(b, state, &constant(b, message))
}

/// The same, for the side that knows the state.
pub fn hash_plain(state: &[bool], message: &[u8]) -> Zeroizing<[u8; 32]> {
    let hash = Zeroizing::new(hash(&Plain::default(), state, message));
    Zeroizing::new(first(&Zeroizing::new(from_bits(&hash))))
}

/// The message whose HMAC is HKDF-Expand-Label, for up to 32 bytes.
pub fn expand(label: &str, context: &[u8], len: u16) -> Vec<u8> {
    [hkdf_label(label, context, len), vec![1]].concat()
}

/// The message that leads to the salt of the next stage.
pub fn derived() -> Vec<u8> {
    expand("derived", &Sha256::digest([]), 32)
}

/// The Handshake Secret, from shares of the Diffie–Hellman secret.
pub fn handshake_secret<B: Backend>(b: &B, shares: &[Vec<B::Bit>; 2]) -> Hmac<B::Bit> {
    // Without a pre-shared key the salt is a constant.
    let plain = &Plain::default();
    let salt = [vec![0; 32], derived()].iter().fold(Hmac::new(plain, &[]), |key, message| {
        key.derive(plain, &hash(plain, &key.inner, message))
    });
    let [inner, outer] = [salt.inner, salt.outer].map(|state| constant(b, &from_bits(&state)));

    // The salt's outer state is public, so this inner hash must stay hidden from both sides.
    let hidden = last_block(b, &inner, ectf::join(b, shares).as_flattened());
    Hmac::new(b, &last_block(b, &outer, &hidden))
}

/// The client's first application key, which never leaves the circuit.
pub struct ClientKey<W> {
    round_keys: Box<RoundKeys<W>>,
    powers: Powers<W>,
}

impl<W: Wire> ClientKey<W> {
    pub fn new<B: SubBytes<Bit = W>>(b: &B, secret: &Hmac<W>, inner_hash: &[W]) -> Self {
        let key = last_block(b, &secret.outer, inner_hash);
        let round_keys = Box::new(aes::expand_key(b, first(key.as_chunks().0)));
        let powers = Powers::new(b, &PublicBlocks::new(&round_keys).encrypt(b, [0; 16]));
        Self { round_keys, powers }
    }

    /// Puts the key to use, once its IV is proven.
    pub fn into_sealer(self, iv: [u8; 12]) -> Sealer<W> {
        Sealer::new(self.round_keys, self.powers, iv)
    }
}

/// The agent's statement about an IV: it follows from an outer state and a public inner hash.
pub fn disclose_iv<B: Disclose>(b: &B, outer: &[B::Bit], inner_hash: &[u8; 32]) -> [u8; 12] {
    first(&b.disclose(&hash(b, outer, inner_hash)[..96]))
}

/// A key that the agent has proven to follow from the schedule, and its public IV.
pub struct TrafficKey<Bit> {
    pub key: State<Bit>,
    pub iv: [u8; 12],
}

impl<Bit: Copy> TrafficKey<Bit> {
    /// The agent's statement about a traffic secret that it has finished itself. It discloses the
    /// secret's inner state, which makes the inner hashes of key and IV public.
    pub fn disclose<B: Disclose<Bit = Bit>>(b: &B, outer: &[Bit], inner_hash: &[u8; 32]) -> Self {
        let secret = Hmac::new(b, &hash(b, outer, inner_hash));
        let inner = to_bits(&b.disclose(&secret.inner)).into_flattened();
        let [key, iv] =
            [expand("key", &[], 16), expand("iv", &[], 12)].map(|m| hash_plain(&inner, &m));
        let key = first(hash(b, &secret.outer, &*key).as_chunks().0);
        Self { key, iv: disclose_iv(b, &secret.outer, &iv) }
    }
}

/// The server's application key, and the commitment to it that late proofs rest on.
pub struct ServerKey<Bit> {
    pub traffic: TrafficKey<Bit>,
    pub commitment: [u8; 16],
}

impl<Bit: Copy> ServerKey<Bit> {
    /// As [`TrafficKey::disclose`], from the Master Secret's outer state.
    pub fn disclose<B: Disclose<Bit = Bit>>(b: &B, outer: &[Bit], inner_hash: &[u8; 32]) -> Self {
        let traffic = TrafficKey::disclose(b, outer, inner_hash);
        let round_keys = aes::expand_key(b, traffic.key);
        let commitment = PublicBlocks::new(&round_keys).encrypt(b, COMMITMENT_BLOCK);
        Self { commitment: first(&b.disclose(commitment.as_flattened())), traffic }
    }
}
