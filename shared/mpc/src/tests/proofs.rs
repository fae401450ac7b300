use ari_circuit::aes::sbox;
use ari_circuit::{Backend, Byte, Plain, Proof, SubBytes, from_bits};

use super::{down, extend_ots, pair, up};
use crate::{Delta, Error, Prover, Result, Verifier, cost};

/// The verdict on an evaluator that sends its proof whether or not its claims held.
fn forced(proof: impl FnOnce(&Prover<Delta>), check: impl FnOnce(&Verifier<Delta>)) -> Result<()> {
    let (mut g, mut e) = pair(3);
    extend_ots(&mut g, &mut e, cost::evaluator_bits(20_000));
    let lie = |p: &Prover<Delta>| {
        proof(p);
        p.0.borrow_mut().truthful = true;
    };
    e.prove(b"", lie).unwrap();
    up(&mut g, &mut e);
    g.verify(b"", check)
}

fn secret_byte<B: Proof>(b: &B, x: u8) -> Byte<B> {
    std::array::from_fn(|i| b.secret(x >> i & 1 == 1))
}

#[test]
fn a_wrong_product_is_rejected_wherever_it_stands() {
    fn filler<B: Proof>(b: &B, gates: usize) {
        let x = b.secret(true);
        (0..gates).for_each(|_| _ = b.and(x, x));
    }
    for (before, after, product) in
        [(0, 0, false), (4095, 9000, false), (9000, 1, false), (4095, 9000, true)]
    {
        let proof = |p: &Prover<Delta>| {
            filler(p, before);
            let x = p.secret(true);
            p.claim_product(x, x, p.secret(product));
            filler(p, after);
        };
        let verdict = forced(proof, |v| [before, 1, after].into_iter().for_each(|n| filler(v, n)));
        assert_eq!(verdict.err(), (!product).then_some(Error::FalseProof));
    }
}

#[test]
fn two_false_claims_never_share_a_weight() {
    // No bit is committed between these, so only the count of streams keeps their weights apart.
    fn claims<B: Proof>(b: &B) {
        let one = b.secret(true);
        (0..3 * 4096).for_each(|i| {
            b.assert_zero(if i > 0 && i % 4096 == 0 { one } else { b.constant(false) })
        });
    }
    assert_eq!(forced(|p| claims(p), |v| claims(v)), Err(Error::FalseProof));
}

#[test]
fn an_sbox_proves_the_image_of_every_byte() {
    fn images<B: Proof>(b: &B) {
        let plain = Plain::default();
        for x in 0..=255 {
            let mut byte = [secret_byte(b, x)];
            b.sub_bytes(&mut byte);
            b.expect(byte[0], from_bits(&sbox::affine(&plain, plain.byte(sbox::invert(x)))).pop());
        }
    }
    assert_eq!(forced(|p| images(p), |v| images(v)), Ok(()));
}

#[test]
fn case_38_a_false_sbox_inverse_is_rejected_zero_included() {
    let pairs = [(0x53, 0xca), (0, 0), (0x53, 0xcb), (0x53, 0), (0, 0xca), (0, 1), (1, 0)];
    for ((x, inverse), is_zero) in pairs.into_iter().flat_map(|pair| [(pair, false), (pair, true)])
    {
        let verdict = forced(
            |p| _ = p.invert(&secret_byte(p, x), inverse, is_zero),
            |v| v.sub_bytes(&mut [secret_byte(v, 0)]),
        );
        let is_false = inverse != sbox::invert(x) || is_zero != (x == 0);
        assert_eq!(verdict.err(), is_false.then_some(Error::FalseProof));
    }
}

#[test]
fn ots_that_were_expanded_ahead_keep_their_order() {
    fn gates<B: Proof>(b: &B) {
        let x = b.secret(true);
        (0..5000).for_each(|_| _ = b.and(x, x));
    }
    let (mut g, mut e) = pair(3);
    extend_ots(&mut g, &mut e, cost::evaluator_bits(30_000));
    for count in [3000, 0, 20_000, 100] {
        e.expand(count);
        e.prove(b"", |p| gates(p)).unwrap();
        up(&mut g, &mut e);
        assert_eq!(g.verify(b"", |v| gates(v)), Ok(()));
    }
}

#[test]
fn a_prover_whose_claim_fails_sends_nothing() {
    let claims: [fn(&Prover<Delta>); 5] = [
        |p| p.assert_zero(p.secret(true)),
        |p| p.exclude(p.secret(true), p.secret(true)),
        |p| _ = p.invert(&secret_byte(p, 0), 1, true),
        |p| _ = p.invert(&secret_byte(p, 0), 0, false),
        |p| _ = p.invert(&secret_byte(p, 1), 1, true),
    ];
    for claim in claims {
        let (_, mut e) = pair(4);
        assert_eq!(e.prove(b"", claim), Err(Error::FalseClaim));
        assert_eq!(e.collect().err(), Some(Error::FalseClaim));
    }
}

#[test]
fn a_proof_is_bound_to_its_statement_and_to_all_that_went_before() {
    for (statement, bound, said) in [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)] {
        let (mut g, mut e) = pair(5);
        g.set_aside(1);
        e.set_aside(1);
        g.bind(&[0]);
        e.bind(&[bound]);
        e.input(&[true]);
        let mut message = e.collect().unwrap();
        message.data[0] ^= said << 7;
        g.deliver(message).unwrap();
        g.peer_input(1);
        g.prove(&[0], |p| p.assert_zero(p.secret(false))).unwrap();
        down(&mut g, &mut e);
        let verdict = e.verify(&[statement], |v| v.assert_zero(v.secret(false)));
        assert_eq!(verdict.is_ok(), statement + bound + said == 0);
    }
}
