//! The AES blocks of a TLS record, as circuits and proofs take them.

use ari_circuit::relation::Block;
use ari_tls::record;

/// The counter block that GCM uses for block `index` of a record, where block 1 masks the tag.
pub fn counter(iv: &[u8; 12], seq: u64, index: usize) -> [u8; 16] {
    let mut block = [0; 16];
    block[..12].copy_from_slice(&record::nonce(iv, seq));
    block[12..].copy_from_slice(&(index as u32).to_be_bytes());
    block
}

/// A block of at most 16 bytes of ciphertext, with nothing pinned.
pub fn block(counter: [u8; 16], bytes: &[u8]) -> Block {
    let mut ciphertext = [0; 16];
    ciphertext[..bytes.len()].copy_from_slice(bytes);
    Block { counter, ciphertext, pinned: [None; 16] }
}
