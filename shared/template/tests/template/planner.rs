use ari_template::{
    padding::{bucket, padded},
    plan::{Merge, Piece, cost, left_to_right, optimal},
};

/// Every way to bracket the pieces `i..=j`.
fn every_plan(i: usize, j: usize) -> Vec<Vec<Merge>> {
    if i == j {
        return vec![Vec::new()];
    }
    let mut plans = Vec::new();
    for k in i..j {
        for left in every_plan(i, k) {
            plans.extend(
                every_plan(k + 1, j).iter().map(|right| [&left[..], right, &[(i, k, j)]].concat()),
            );
        }
    }
    plans
}

#[test]
fn the_plan_can_be_carried_out_and_none_is_cheaper() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let count = rng.usize(1..=8);
        let mut piece = |_| {
            let size = rng.usize(1..600);
            Piece { size, slack: [0, 0, size, rng.usize(..=size)][rng.usize(..4)] }
        };
        let pieces: Vec<_> = (0..count).map(&mut piece).collect();
        let plan = optimal(&pieces);

        let mut runs: Vec<_> = (0..count).map(|i| (i, i)).collect();
        for &(i, k, j) in &plan {
            let left = runs.iter().position(|&run| run == (i, k)).unwrap();
            assert_eq!(runs.remove(left + 1), (k + 1, j));
            runs[left] = (i, j);
        }
        assert_eq!(runs, [(0, count - 1)]);

        let least = every_plan(0, count - 1).iter().map(|plan| cost(&pieces, plan)).min();
        assert_eq!(Some(cost(&pieces, &plan)), least, "{pieces:?}");
    }
    assert!(optimal(&[]).is_empty());
}

#[test]
fn only_a_hidden_left_side_costs_anything() {
    let (public, hidden) = (Piece { size: 10, slack: 0 }, Piece { size: 5, slack: 5 });
    assert_eq!(cost(&[public, hidden], &[(0, 0, 1)]), 0);
    // Three stages, over the 10 bytes and the 0, 1 and 3 places that they may have moved by then.
    assert_eq!(cost(&[hidden, public], &[(0, 0, 1)]), 34);

    let pieces = [hidden, public, public, public];
    assert_eq!(cost(&pieces, &left_to_right(&pieces)), 3 * 34);
    assert_eq!(cost(&pieces, &optimal(&pieces)), 94);
}

#[test]
fn padding_wastes_less_than_an_eighth() {
    assert_eq!(
        [0, 16, 17, 33, 256, 257, 513, 100_000].map(bucket),
        [16, 16, 32, 64, 256, 288, 576, 106_496]
    );
    for length in (0..20_000).chain((1 << 24) - 10..1 << 24) {
        let size = bucket(length);
        assert!(
            size >= length && bucket(size) == size && size - length < (length / 8).max(32),
            "{length}"
        );
    }
    assert_eq!(padded(33, 40), 40);
}
