use ari_circuit::aes::sbox;
use ari_circuit::{Backend, Plain, Proof, from_bits};
use ari_mpc::{Error, Evaluator, GarblerSetup, Parcel, Rng};
use rand::SeedableRng;

use crate::{down, pair, up};

#[test]
fn inconsistent_ot_corrections_end_the_engine() {
    let (mut g, mut e) = pair(1);
    e.input(&[true]);
    let mut parcel = e.collect().unwrap();
    parcel.bulk[5000] ^= 1;
    g.deliver(parcel).unwrap();
    g.peer_input(1);
    assert_eq!(g.collect().err(), Some(Error::InconsistentOt));
    assert_eq!(g.deliver(Parcel::default()), Err(Error::InconsistentOt));
}

#[test]
fn an_inconsistent_seed_tree_is_refused() {
    let (setup, parcel) = GarblerSetup::start(Rng::seed_from_u64(1));
    let mut parcel = Evaluator::new(Rng::seed_from_u64(2), parcel).unwrap().collect().unwrap();
    // Both sums of the first tree's last level, so whichever the garbler chose is wrong.
    parcel.data[32 + 6 * 32] ^= 1;
    parcel.data[32 + 7 * 32] ^= 1;
    assert_eq!(setup.finish(parcel).err(), Some(Error::InconsistentOt));
}

#[test]
fn an_output_needs_its_label() {
    let (mut g, mut e) = pair(2);
    let wires = g.input(&[false]);
    down(&mut g, &mut e);
    e.report(&e.peer_input(1), &[true]);
    up(&mut g, &mut e);
    assert_eq!(g.output(&wires), Err(Error::FalseOutput));
}

#[test]
fn a_wrong_product_is_rejected_wherever_it_stands() {
    fn filler<B: Proof>(b: &B, gates: usize) {
        let x = b.secret(true);
        (0..gates).for_each(|_| _ = b.and(x, x));
    }
    for (before, after) in [(0, 0), (4095, 9000), (9000, 1)] {
        let (mut g, mut e) = pair(3);
        e.prove(b"", |p| {
            filler(p, before);
            // Commits to 1·1 = 0, where the verifier expects an AND gate.
            let (x, _z) = (p.secret(true), p.secret(false));
            p.exclude(x, x);
            filler(p, after);
        });
        up(&mut g, &mut e);
        let verdict = g.verify(b"", |v| {
            filler(v, before);
            let x = v.secret(false);
            v.and(x, x);
            filler(v, after);
        });
        assert_eq!(verdict, Err(Error::FalseProof));
    }
}

#[test]
fn an_sbox_proves_its_own_image_only() {
    fn image_is<B: Proof>(b: &B, x: u8, claimed: u8) {
        let mut byte = [std::array::from_fn(|i| b.secret(x >> i & 1 == 1))];
        b.sub_bytes(&mut byte);
        b.expect(byte[0], Some(claimed));
    }
    let plain = Plain::default();
    let image = |x| from_bits(&sbox::affine(&plain, plain.byte(sbox::invert(x))))[0];
    let (mut g, mut e) = pair(4);
    e.prove(b"all", |p| (0..=255).for_each(|x| image_is(p, x, image(x))));
    up(&mut g, &mut e);
    g.verify(b"all", |v| (0..=255).for_each(|x| image_is(v, 0, image(x)))).unwrap();

    e.prove(b"one", |p| image_is(p, 0, 0x7c));
    up(&mut g, &mut e);
    assert_eq!(g.verify(b"one", |v| image_is(v, 0, 0x7c)), Err(Error::FalseProof));
}

#[test]
fn a_proof_is_bound_to_its_statement() {
    let (mut g, mut e) = pair(5);
    e.prove(b"this", |p| p.assert_zero(p.secret(false)));
    up(&mut g, &mut e);
    assert_eq!(g.verify(b"that", |v| v.assert_zero(v.secret(false))), Err(Error::FalseProof));
}

#[test]
fn short_long_and_excessive_parcels_are_errors() {
    let (_, mut e) = pair(6);
    e.and(e.constant(true), e.constant(true));
    assert_eq!(e.settle(), Err(Error::Malformed));

    let (mut g, _) = pair(6);
    g.deliver(Parcel { bulk: vec![], data: vec![0] }).unwrap();
    assert_eq!(g.settle(), Err(Error::Malformed));

    let (mut g, _) = pair(6);
    let mut flood = (0..17).map(|_| g.deliver(Parcel { bulk: vec![0; 1 << 20], data: vec![] }));
    assert_eq!(flood.find(Result::is_err), Some(Err(Error::Overfull)));
}

#[test]
fn the_first_ot_challenge_depends_on_the_whole_of_every_seed_tree() {
    // The garbler opens only one of a level's two sums, so one of these trees passes its own check.
    let verdicts = [6, 7].map(|sum| {
        let (setup, parcel) = GarblerSetup::start(Rng::seed_from_u64(1));
        let mut e = Evaluator::new(Rng::seed_from_u64(2), parcel).unwrap();
        e.input(&[true]);
        let mut parcel = e.collect().unwrap();
        parcel.data[32 + sum * 32] ^= 1;
        let mut g = setup.finish(parcel)?;
        g.peer_input(1);
        g.settle()
    });
    assert_eq!(verdicts, [Err(Error::InconsistentOt); 2]);
}
