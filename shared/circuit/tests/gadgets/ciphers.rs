use std::cell::Cell;

use aes_gcm::aead::Aead;
use aes_gcm::{Aes128Gcm, KeyInit};
use ari_circuit::aes::{PublicBlocks, expand_key, sbox};
use ari_circuit::{Backend, Plain, SubBytes, from_bits, sha256, to_bits};
use rand::RngExt;
use sha2::{Digest, Sha256};

#[test]
fn the_sbox_is_the_affine_map_of_the_inverse() {
    let b = Plain::default();
    let mut bytes = to_bits(&(0..=255).collect::<Vec<_>>());
    b.sub_bytes(&mut bytes);
    for (x, image) in (0..=255).zip(bytes) {
        assert_eq!(sbox::multiply(x, sbox::invert(x)), u8::from(x != 0));
        assert_eq!(image, sbox::affine(&b, b.byte(sbox::invert(x))), "{x}");
    }
}

#[test]
fn counter_mode_agrees_with_the_aes_gcm_crate() {
    let (b, mut rng) = (Plain::default(), crate::rng(1));
    let key: [u8; 16] = rng.random();
    let keys = expand_key(&b, key.map(|byte| b.byte(byte)));
    let mut cipher = PublicBlocks::new(&keys);
    // One cipher throughout, past a carry in the counter, so that stale kept rounds would show.
    for blocks in [300u32, 1, 3] {
        let nonce: [u8; 12] = rng.random();
        let zeros = vec![0; 16 * blocks as usize];
        let expected = Aes128Gcm::new(&key.into()).encrypt(&nonce.into(), &zeros[..]).unwrap();
        let pads: Vec<_> = (2..blocks + 2)
            .map(|i| [&nonce[..], &i.to_be_bytes()].concat().try_into().unwrap())
            .flat_map(|counter| from_bits(cipher.encrypt(&b, counter).as_flattened()))
            .collect();
        assert_eq!(pads, expected[..zeros.len()]);
    }
}

#[test]
fn compression_agrees_with_the_sha2_crate() {
    let (b, mut rng) = (Plain::default(), crate::rng(2));
    for len in [0, 3, 55, 56, 64, 200] {
        let message: Vec<u8> = (0..len).map(|_| rng.random()).collect();
        let mut padded = [&message[..], &[0x80]].concat();
        padded.resize((len + 9usize).next_multiple_of(64) - 8, 0);
        padded.extend((8 * len as u64).to_be_bytes());
        let initial = sha256::initial_state().map(|byte| b.byte(byte));
        let digest =
            padded.chunks(64).fold(initial, |s, block| sha256::compress(&b, &s, &to_bits(block)));
        assert_eq!(from_bits(digest.as_flattened()), Sha256::digest(&message)[..]);
    }
}

#[derive(Default)]
struct CountAnds(Cell<usize>);

impl Backend for CountAnds {
    type Bit = ();
    fn constant(&self, _: bool) {}
    fn xor(&self, (): (), (): ()) {}
    fn and(&self, (): (), (): ()) {
        self.0.set(self.0.get() + 1);
    }
}

impl SubBytes for CountAnds {}

#[test]
fn gate_counts_are_as_documented() {
    let b = CountAnds::default();
    let mut cipher = PublicBlocks::new(&[[[(); 8]; 16]; 11]);
    cipher.encrypt(&b, [0; 16]);
    assert_eq!(b.0.take(), 160 * 32);
    cipher.encrypt(&b, 1u128.to_be_bytes());
    assert_eq!(b.0.take(), 133 * 32);
    sha256::compress(&b, &[[(); 8]; 32], &[[(); 8]; 64]);
    assert!(b.0.take() <= 22_696);
}
