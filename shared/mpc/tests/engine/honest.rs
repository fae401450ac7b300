use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes128Gcm, KeyInit};
use ari_circuit::aes::PublicBlocks;
use ari_circuit::{Backend, Proof, from_bits, sha256, word};
use ari_mpc::ghash::Powers;
use ari_mpc::{Block, Prover, Verifier, ectf};
use p256::elliptic_curve::point::AffineCoordinates;
use p256::{ProjectivePoint, Scalar};
use sha2::{Digest, Sha256};

use crate::{bits, down, expand, pair, up};

/// SHA-256 of two halves of 20 bytes.
fn hash<B: Backend>(b: &B, left: &[B::Bit], right: &[B::Bit]) -> Vec<B::Bit> {
    let mut block = word::into_bytes(&[left, right].concat());
    block.extend(word::bytes(b, &[&[0x80][..], &[0; 21], &320u16.to_be_bytes()].concat()));
    sha256::compress(b, &sha256::initial_state().map(|byte| b.byte(byte)), &block).concat()
}

#[test]
fn garbled_sha256_agrees_with_the_sha2_crate_and_its_labels_serve_a_proof() {
    let (mut g, mut e) = pair(1);
    let expected = Sha256::digest([[1; 20], [2; 20]].concat());
    let own = e.input(&bits(&[1; 20]));
    up(&mut g, &mut e);
    let g_digest = hash(&g, &g.peer_input(160), &g.input(&bits(&[2; 20])));
    g.reveal(&g_digest);
    down(&mut g, &mut e);
    let e_digest = hash(&e, &own, &e.peer_input(160));
    let values = e.decode(&e_digest);
    assert_eq!(from_bits(&values), expected[..]);

    fn hashes_to<B: Proof>(b: &B, preimage: Vec<B::Bit>, digest: &[u8]) {
        let found = word::into_bytes(&hash(b, &preimage[..160], &preimage[96..]));
        found.into_iter().zip(digest).for_each(|(byte, &x)| b.expect(byte, Some(x)));
    }
    let next = Sha256::digest([&expected[..20], &expected[12..]].concat());
    e.report(&e_digest, &values);
    e.prove(b"next", |p| {
        hashes_to(
            p,
            e_digest.iter().zip(&values).map(|(&l, &x)| Prover::adopt(l, x)).collect(),
            &next,
        )
    });
    up(&mut g, &mut e);
    assert_eq!(g.output(&g_digest).unwrap(), values);
    g.verify(b"next", |v| {
        hashes_to(v, g_digest.iter().map(|&l| Verifier::adopt(l)).collect(), &next)
    })
    .unwrap();
    g.settle().unwrap();
}

#[test]
fn ectf_shares_the_x_coordinate_of_the_sum() {
    for seed in 1..4u64 {
        let (mut g, mut e) = pair(seed);
        let [p, q] = [seed, 77].map(|k| ProjectivePoint::GENERATOR * Scalar::from(k));
        let mut agent = ectf::EvaluatorHalf::start(&e);
        up(&mut g, &mut e);
        let mut ari = ectf::GarblerHalf::prepare(&g).unwrap();
        let joined = ectf::join(&g, &ari.shares).concat();
        down(&mut g, &mut e);
        agent.prepare(&e);
        agent.offer(&e, &p.to_affine());
        up(&mut g, &mut e);
        ari.subtract(&g, &q.to_affine());
        down(&mut g, &mut e);
        agent.divide(&e).unwrap();
        up(&mut g, &mut e);
        ari.finish(&g);
        g.reveal(&joined);
        down(&mut g, &mut e);
        let x = e.decode(&ectf::join(&e, &agent.finish(&e)).concat());
        assert_eq!(from_bits(&x), (p + q).to_affine().x()[..]);
    }
}

#[test]
fn tag_shares_agree_with_the_aes_gcm_crate() {
    fn pads<B: Backend<Bit = Block>>(b: &B, key: &[Block]) -> Vec<[[Block; 8]; 16]> {
        let keys = expand(b, key);
        let mut cipher = PublicBlocks::new(&keys);
        // H, then the first counter block of each nonce.
        (0..5u128).map(|n| cipher.encrypt(b, (n << 32 | n.min(1)).to_be_bytes())).collect()
    }
    let (mut g, mut e) = pair(2);
    let g_pads = pads(&g, &g.input(&bits(&[9; 16])));
    let mut g_powers = Powers::garbler(&g, &g_pads[0]);
    down(&mut g, &mut e);
    let e_pads = pads(&e, &e.peer_input(128));
    let mut e_powers = Powers::evaluator(&e, &e_pads[0]);

    for (n, len) in [(1, 1), (2, 32), (3, 200), (4, 17)] {
        let pending = e_powers.request(&e, len);
        up(&mut g, &mut e);
        g_powers.serve(&g, len);
        down(&mut g, &mut e);
        e_powers.accept(&e, pending);

        let nonce: [u8; 12] = (n as u128).to_be_bytes()[4..].try_into().unwrap();
        let payload = Payload { msg: &vec![5; len], aad: b"head" };
        let sealed = Aes128Gcm::new(&[9; 16].into()).encrypt(&nonce.into(), payload).unwrap();
        let (ciphertext, tag) = sealed.split_at(len);
        let x = g_powers.tag(g_pads[n], b"head", ciphertext);
        let y = e_powers.tag(e_pads[n], b"head", ciphertext);
        assert_eq!(std::array::from_fn::<_, 16, _>(|i| x[i] ^ y[i]), tag);
    }
}
