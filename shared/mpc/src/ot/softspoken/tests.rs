use rand::{RngExt, SeedableRng};

use super::*;
use crate::mac::{Delta, Gamma};

/// A receiver that makes one batch, after `cheat` has had its way with the trees' totals.
fn run<O: Offset>(
    offset: u128,
    cheat: impl FnOnce(&mut [Column]),
    tamper: impl FnOnce(&mut [u8]),
) -> Result<(Vec<Block>, Vec<Block>)> {
    let (rng, offset) = (&mut Rng::seed_from_u64(1), GlobalKey::<O>::chosen(offset));
    let base: Vec<[Seed; 2]> = (0..128).map(|_| rng.random()).collect();
    let (mut theirs, mut ours) = (Transcript::new(), Transcript::new());
    let trees: Vec<_> =
        base.chunks(DEPTH).map(|keys| tree::build(rng.random(), keys, &mut theirs)).collect();
    let (mut totals, columns) = expand(&trees, 0);
    cheat(&mut totals);
    let mut macs = Vec::new();
    append_rows(&mut macs, &correct::<O>((totals, columns), &mut theirs));

    let mut message = theirs.collect()?;
    tamper(&mut message.data);
    ours.deliver(message)?;
    let chosen: Vec<_> = (0..128).map(|i| base[i][usize::from(!offset.bit(i))]).collect();
    Ok((send(&offset, &chosen, 1, &mut ours)?.to_vec(), macs))
}

const OFFSET: u128 = 0x0123_4567_89ab_cdef_fedc_ba98_7654_3201;

#[test]
fn keys_and_macs_differ_by_the_offset() {
    let (keys, macs) = run::<Delta>(OFFSET, |_| {}, |_| {}).unwrap();
    assert_eq!(keys.len(), BATCH);
    for (key, mac) in keys.iter().zip(&macs) {
        assert_eq!((*key ^ *mac).bits(), Block::new(OFFSET).times(mac.colour()).bits());
    }
}

#[test]
fn case_35_a_receiver_with_two_sets_of_bits_passes_only_by_guessing_at_the_offset() {
    fn each_tree<O: Offset>() {
        for tree in 1..6 {
            let outcome = run::<O>(OFFSET, |totals| totals[tree][7] ^= Block::ONE, |_| {});
            let guessed = OFFSET >> (DEPTH * tree) & 15 == 0;
            assert_eq!(outcome.err(), (!guessed).then_some(Error::InconsistentOt));
        }
    }
    each_tree::<Gamma>();
    each_tree::<Delta>();
}

#[test]
fn case_5_a_seed_tree_is_checked_and_the_challenge_depends_on_all_of_it() {
    // The sender opens only one of a level's two sums, so one of these trees passes its own check.
    for sum in [6, 7] {
        let outcome = run::<Delta>(OFFSET, |_| {}, |data| data[32 * sum] ^= 1);
        assert_eq!(outcome.err(), Some(Error::InconsistentOt));
    }
}
