use rand::SeedableRng;

use super::*;
use crate::mac::{Delta, Gamma};
use crate::ot::{SenderSetup, receive};

const OFFSET: u128 = 0x0123_4567_89ab_cdef_fedc_ba98_7654_3211;

/// Both ends of one stream.
struct Ends<O> {
    offset: GlobalKey<O>,
    keys: Stream<Key<O>>,
    macs: Stream<Mac<O>>,
    sender: Transcript,
    receiver: Transcript,
    rng: Rng,
}

fn pass(from: &mut Transcript, to: &mut Transcript) {
    to.deliver(from.collect().unwrap()).unwrap();
}

impl<O: Offset> Ends<O> {
    fn new(offset: u128) -> Self {
        let (mut sender, mut receiver) = (Transcript::new(), Transcript::new());
        let mut rng = Rng::seed_from_u64(1);
        let setup = SenderSetup::start(GlobalKey::chosen(offset), &mut rng, &mut sender);
        pass(&mut sender, &mut receiver);
        let (_, macs) = receive(cost(2) + LEAVES, &mut rng, &mut receiver).unwrap();
        pass(&mut receiver, &mut sender);
        let (offset, keys) = setup.finish(cost(2) + LEAVES, &mut sender).unwrap();
        Self { offset, keys, macs, sender, receiver, rng }
    }

    /// Steps 1 and 2, with trees planted under `offset`.
    fn begin(&mut self, rounds: usize, offset: u128) -> [Unchecked; 2] {
        let offset = &GlobalKey::chosen(offset);
        let planted = self.keys.plant(rounds, offset, &mut self.rng, &mut self.sender);
        pass(&mut self.sender, &mut self.receiver);
        [planted, self.macs.puncture(rounds, &mut self.receiver)]
    }

    fn run(&mut self, rounds: usize, offset: u128) -> Result<()> {
        let [planted, punctured] = self.begin(rounds, offset);
        pass(&mut self.receiver, &mut self.sender);
        self.keys.answer(planted, &GlobalKey::chosen(offset), &mut self.sender);
        pass(&mut self.sender, &mut self.receiver);
        self.macs.accept(punctured, &mut self.receiver)
    }

    /// Draws all but `kept` OTs, checks each, and gives their bits.
    fn drain(&mut self, kept: usize) -> Vec<bool> {
        let ots = (kept..self.keys.pool.len()).map(|_| {
            let key = self.keys.pool.next(&mut self.sender).block();
            let mac = self.macs.pool.next(&mut self.receiver);
            assert!(
                !key.colour()
                    && (key ^ self.offset.times(mac.value())).bits() == mac.block().bits()
            );
            mac.value()
        });
        ots.collect()
    }
}

#[track_caller]
fn assert_balanced(bits: &[bool]) {
    let ones = bits.iter().filter(|&&bit| bit).count() as f64;
    assert!((2.0 * ones - bits.len() as f64).abs() < 5.0 * (bits.len() as f64).sqrt());
}

#[test]
fn round_after_round_gives_correlated_ots_with_fresh_bits() {
    let mut ends = Ends::<Delta>::new(OFFSET);
    ends.run(2, OFFSET).unwrap();
    let first = ends.drain(cost(1));
    ends.run(1, OFFSET).unwrap();
    let second = ends.drain(0);
    assert!(first.len() > 2 * YIELD - cost(1) && second.len() == YIELD);
    // Had two rounds shared a secret, their bits would differ only at the noise.
    let earlier = &first[first.len() + cost(1) - YIELD..];
    let difference: Vec<_> = earlier.iter().zip(&second).map(|(x, y)| x ^ y).collect();
    [&first, &second, &difference].into_iter().for_each(|bits| assert_balanced(bits));
}

#[test]
fn case_35_and_39_trees_under_another_offset_are_refused_in_either_direction() {
    fn refused<O: Offset>() {
        let mut ends = Ends::<O>::new(OFFSET);
        let pool = ends.macs.pool.len() - cost(1);
        assert_eq!(ends.run(1, OFFSET ^ 2), Err(Error::InconsistentOt));
        assert_eq!(ends.macs.pool.len(), pool);
        assert!(ends.receiver.collect().is_err());
    }
    refused::<Delta>();
    refused::<Gamma>();
}

#[test]
fn case_35_one_false_correction_is_refused_on_any_level_of_any_tree() {
    for (tree, level) in [(0, 0), (400, 5), (TREES - 1, DEPTH - 1)] {
        let Ends { offset, mut keys, mut macs, mut sender, mut receiver, mut rng } =
            Ends::<Delta>::new(OFFSET);
        // The sender's own steps, on one key that is not its OT's.
        let mut sum = field::pack(keys.pool.draw::<MASK_LEN>(&mut sender).into_iter());
        for t in 0..TREES {
            let mut ots: [_; DEPTH] = keys.pool.draw(&mut sender);
            ots[level] ^= Block::new(2).times(t == tree);
            let (_, leaves) = Tree::plant(keys.hash(), offset.block(), ots, &mut rng, &mut sender);
            sum ^= field::dot(&weights(sender.own_challenge::<Delta>()), &leaves);
        }
        pass(&mut sender, &mut receiver);
        let punctured = macs.puncture(1, &mut receiver);
        pass(&mut receiver, &mut sender);
        keys.answer(Unchecked { trees: Vec::new(), sum }, &offset, &mut sender);
        pass(&mut sender, &mut receiver);
        assert_eq!(macs.accept(punctured, &mut receiver), Err(Error::InconsistentOt));
    }
}

#[test]
fn case_35_no_ot_of_a_round_can_be_drawn_before_its_check() {
    let mut ends = Ends::<Delta>::new(OFFSET);
    let pool = ends.macs.pool.len() - cost(1);
    let _unchecked = ends.begin(1, OFFSET);
    (0..=pool).for_each(|_| _ = ends.macs.pool.next(&mut ends.receiver));
    assert_eq!(ends.receiver.collect().err(), Some(Error::OutOfOts));
}

#[test]
fn case_35_a_receiver_that_lies_about_its_noise_is_not_told_the_offset() {
    let mut ends = Ends::<Gamma>::new(OFFSET);
    let [planted, punctured] = ends.begin(1, OFFSET);
    let mut message = ends.receiver.collect().unwrap();
    message.data[0] ^= 1;
    ends.sender.deliver(message).unwrap();
    ends.keys.answer(planted, &ends.offset, &mut ends.sender);
    // The sender's sum is now the receiver's plus the offset, and only its hash may leave.
    let sum = punctured.sum ^ Block::new(OFFSET);
    assert_eq!(ends.sender.collect().unwrap().data, digest("Ferret check", [sum]));
}

#[test]
fn case_39_no_choice_of_offset_shows_the_receivers_bits() {
    // With zero, a key would be its MAC, lowest bit included.
    assert_eq!(Ends::<Gamma>::new(0).run(1, 0), Err(Error::InconsistentOt));
    // With one they differ in nothing else, and the key's is always zero.
    let mut ends = Ends::<Gamma>::new(1);
    ends.run(1, 1).unwrap();
    assert_balanced(&ends.drain(YIELD / 2));
}
