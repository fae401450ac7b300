use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes128Gcm, KeyInit};
use ari_circuit::aes::{self, PublicBlocks};
use ari_circuit::{Backend, SubBytes, from_bits, sha256, to_bits, word};
use p256::elliptic_curve::point::AffineCoordinates;
use p256::{ProjectivePoint, Scalar};
use sha2::{Digest, Sha256};

use super::{down, extend_ots, pair, up};
use crate::cost::{self, Garbling, Proving};
use crate::ghash::{Powers, TagPad};
use crate::{Demand, Disclose, Wire, ectf};

fn bits(bytes: &[u8]) -> Vec<bool> {
    to_bits(bytes).concat()
}

/// SHA-256 of at most 55 bytes.
fn hash<B: Backend>(b: &B, message: &[B::Bit]) -> Vec<B::Bit> {
    let mut block = word::into_bytes(message);
    let zeros = vec![0; 61 - block.len()];
    block.extend(word::bytes(
        b,
        &[&[0x80], &zeros[..], &(message.len() as u16).to_be_bytes()].concat(),
    ));
    sha256::compress(b, &sha256::initial_state().map(|byte| b.byte(byte)), &block).concat()
}

#[test]
fn garbled_sha256_agrees_with_the_sha2_crate_and_each_side_proves_from_its_half() {
    fn statement<B: Disclose>(b: &B, half: &[B::Bit]) -> Vec<u8> {
        b.disclose(&hash(b, half))
    }
    let (mut g, mut e) = pair(1);
    let expected = Sha256::digest([[1; 20], [2; 20]].concat());
    let (gates, proof) = (Garbling::default(), Proving::of(|b| statement(b, &[(); 128])));
    hash(&gates, &[(); 320]);
    gates.end_message();
    let demand = gates.demand() + cost::evaluator_bits(160 + 256) + cost::garbler_bits(160);
    extend_ots(&mut g, &mut e, demand + Demand { delta: proof, gamma: proof });
    g.set_aside(proof);
    e.set_aside(proof);
    let in_stock = |e: &crate::Evaluator| {
        let state = e.state.borrow();
        Demand { delta: state.macs.pool.len(), gamma: state.keys.pool.len() }
    };
    let before = in_stock(&e);

    let own = e.input(&bits(&[1; 20]));
    up(&mut g, &mut e);
    let digest = hash(&g, &[g.peer_input(160), g.input(&bits(&[2; 20]))].concat());
    let (reported, released) = (g.bridge(&digest[..128]), g.release(&digest[128..]));
    down(&mut g, &mut e);
    let digest = hash(&e, &[own, e.peer_input(160).0].concat());
    let (keys, macs) = (e.report(&digest[..128]), e.adopt(&digest[128..]).unwrap());
    let shown = e.prove(b"second", |p| statement(p, &macs)).unwrap();
    assert_eq!(shown, Sha256::digest(&expected[16..])[..]);
    assert_eq!(in_stock(&e) + demand + cost::evaluator_bits(proof), before);

    up(&mut g, &mut e);
    let (macs, their_keys) = (g.output(reported).unwrap(), g.released(released).unwrap());
    assert_eq!(g.verify(b"second", |v| statement(v, &their_keys)), Ok(shown));
    let shown = g.prove(b"first", |p| statement(p, &macs)).unwrap();
    assert_eq!(shown, Sha256::digest(&expected[..16])[..]);
    down(&mut g, &mut e);
    assert_eq!(e.verify(b"first", |v| statement(v, &keys)), Ok(shown));
    e.settle().unwrap();
}

#[test]
fn ectf_shares_the_x_coordinate_of_the_sum() {
    for seed in 1..4u64 {
        let (mut g, mut e) = pair(seed);
        let [p, q] = [seed, 77].map(|k| ProjectivePoint::GENERATOR * Scalar::from(k));
        let mut agent = ectf::EvaluatorHalf::start(&e);
        up(&mut g, &mut e);
        let mut ari = ectf::GarblerHalf::start(&g);
        let (shares, blank) = ari.prepare(&g);
        let joined = ectf::join(&g, &shares).concat();
        down(&mut g, &mut e);
        agent.prepare(&e);
        let agent = agent.offer(&e, &p.to_affine());
        up(&mut g, &mut e);
        let ari = ari.subtract(&g, &q.to_affine());
        down(&mut g, &mut e);
        let agent = agent.divide(&e);
        up(&mut g, &mut e);
        ari.finish(&g, blank);
        g.reveal(&joined);
        down(&mut g, &mut e);
        let x = e.decode(&ectf::join(&e, &agent.finish(&e)).concat()).unwrap();
        assert_eq!(from_bits(&x), (p + q).to_affine().x()[..]);
    }
}

#[test]
fn tag_shares_agree_with_the_aes_gcm_crate() {
    const LENGTHS: [usize; 5] = [0, 1, 32, 200, 17];
    fn sealed(n: usize) -> Vec<u8> {
        let nonce: [u8; 12] = (n as u128).to_be_bytes()[4..].try_into().unwrap();
        let payload = Payload { msg: &vec![5; LENGTHS[n]], aad: b"head" };
        Aes128Gcm::new(&[9; 16].into()).encrypt(&nonce.into(), payload).unwrap()
    }
    fn shares<B: SubBytes<Bit: Wire>>(b: &B, key: &[B::Bit]) -> [[u8; 16]; 5] {
        let keys = aes::expand_key(b, key.as_chunks().0.try_into().unwrap());
        let mut cipher = PublicBlocks::new(&keys);
        let mut powers = Powers::new(b, &cipher.encrypt(b, [0; 16]));
        std::array::from_fn(|n| {
            (0..powers.missing(LENGTHS[n])).for_each(|_| powers.extend(b));
            let pad = TagPad::new(cipher.encrypt(b, ((n as u128) << 32 | 1).to_be_bytes()));
            powers.tag(pad, b"head", &sealed(n)[..LENGTHS[n]])
        })
    }
    let (mut g, mut e) = pair(2);
    extend_ots(&mut g, &mut e, cost::garbler_bits(100_000));
    let ari = shares(&g, &g.input(&bits(&[9; 16])));
    down(&mut g, &mut e);
    let agent = shares(&e, &e.peer_input(128).0);
    e.conclude().unwrap();
    for n in 0..5 {
        assert_eq!(
            std::array::from_fn::<_, 16, _>(|i| ari[n][i] ^ agent[n][i]),
            sealed(n)[LENGTHS[n]..]
        );
    }
}
