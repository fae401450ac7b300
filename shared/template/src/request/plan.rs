//! Concatenation planning, from the section of that name in the TrustedARI paper.
//!
//! Appending to a range of public length (LDC) is only wiring. Appending to one of hidden length
//! (SHC) shifts the right side left over the padding, in one stage for each bit of the distance.
//! The order of the merges decides how many bytes pass through how many stages.

/// A segment, or a merged run of them, as far as cost goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Piece {
    /// Its padded size in bytes.
    pub size: usize,
    /// The most padding that it can hold. Zero means that its length is public.
    pub slack: usize,
}

/// `(i, k, j)` appends the pieces `k + 1..=j` to the pieces `i..=k`, both runs already merged.
pub type Merge = (usize, usize, usize);

/// The cheapest merges that join all of `pieces`, in an order in which they can be carried out.
pub fn optimal(pieces: &[Piece]) -> Vec<Merge> {
    let n = pieces.len();
    let runs = Runs::new(pieces);
    // The paper's Γ(i, j), with the k that attains it.
    let mut best = vec![vec![(0, 0); n]; n];
    for width in 1..n {
        for (i, j) in (0..).zip(width..n) {
            let splits =
                (i..j).map(|k| (best[i][k].0 + best[k + 1][j].0 + runs.cost((i, k, j)), k));
            best[i][j] = splits.min().unwrap_or_default();
        }
    }

    let mut plan = Vec::new();
    let mut pending = vec![(0, n.saturating_sub(1))];
    while let Some((i, j)) = pending.pop() {
        if i < j {
            let k = best[i][j].1;
            plan.push((i, k, j));
            pending.extend([(i, k), (k + 1, j)]);
        }
    }
    plan.reverse();
    plan
}

/// The merges that append each piece to all those before it: the baseline.
pub fn left_to_right(pieces: &[Piece]) -> Vec<Merge> {
    (1..pieces.len()).map(|j| (0, j - 1, j)).collect()
}

/// What `plan` costs, in byte multiplexers.
pub fn cost(pieces: &[Piece], plan: &[Merge]) -> u64 {
    let runs = Runs::new(pieces);
    plan.iter().map(|&merge| runs.cost(merge)).sum()
}

/// Running totals, from which any run's size and slack follow by one subtraction.
struct Runs(Vec<Piece>);

impl Runs {
    fn new(pieces: &[Piece]) -> Self {
        let mut totals = vec![Piece::default()];
        for (index, piece) in pieces.iter().enumerate() {
            totals.push(Piece {
                size: totals[index].size + piece.size,
                slack: totals[index].slack + piece.slack,
            });
        }
        Self(totals)
    }

    /// The paper's Δ(i, k, j). Each stage covers the right side and as far as earlier stages moved it.
    fn cost(&self, (i, k, j): Merge) -> u64 {
        let slack = (self.0[k + 1].slack - self.0[i].slack) as u64;
        let right = (self.0[j + 1].size - self.0[k + 1].size) as u64;
        (0..u64::BITS - slack.leading_zeros())
            .map(|stage| right + slack.min((1 << stage) - 1))
            .sum()
    }
}
