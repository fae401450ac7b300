//! An AND gate in three half-labels and five bits: Rosulek and Roy, "Three Halves Make a Whole?
//! Beating the Half-Gates Lower Bound for Garbled Circuits".
//!
//! Labels are *sliced* into halves (L, R), and ω(L, R) = (R, L + R) makes them vectors over GF(4).
//! An evaluator with labels A and B, of colours i and j, computes
//!
//! ```text
//! (H(A) + H(A+B), H(B) + H(A+B))              the pads
//!   + (iG₀ + (i+j)G₂, jG₁ + (i+j)G₂)          the table
//!   + ((1+i)B_L, (1+j)A_R) + r(ω²A + B)       the labels
//! ```
//!
//! Three ciphertexts can fit this to all four rows only if the *control* r ∈ GF(4) varies with the
//! row, as `r₀ + iω²q + jq`, where `q = (1+λa)ω² + (1+λb)` holds the gate's masks. So r₀ is drawn
//! afresh for each gate, which makes any one row's control uniform, and the controls are *diced*:
//! encrypted as the table is, one bit to a half, so that the evaluator opens only its own.
//!
//! The table's pads are bits 0 to 63 of each hash, and the control's are bit 64. No other use may
//! touch those: [`check`](super::check) takes bits 88 to 127.

use crate::Block;

type Halves = [u64; 2];

/// The hashes of A, of B and of A + B.
pub(super) type Hashes = [Block; 3];

/// A garbled gate.
pub(super) struct Gate {
    pub ciphertexts: [u64; 3],
    /// The control of row (0, 0) under its pads, then three ciphertexts of one bit.
    pub control: u8,
}

/// Garbles a gate. `inputs` are the labels of colour zero, `hashes` those of both colours, and
/// `masks` the colours that mean zero. `dice` is r₀, in its lowest two bits. Also gives the output's
/// label for zero.
#[inline]
pub(super) fn garble(
    inputs: [Block; 2],
    hashes: [[Block; 2]; 3],
    [alpha, beta]: [bool; 2],
    delta: Block,
    dice: u32,
) -> (Gate, Block) {
    let q = [alpha ^ beta, !alpha].map(u64::from);
    let omega_squared_q = [!beta, alpha ^ beta].map(u64::from);
    let r = [dice & 1, dice >> 1 & 1].map(u64::from);

    // Row (1, 1) is the sum of these three, in the controls and in the labels.
    let wires = (inputs, &hashes, [alpha, beta], delta);
    let rows = [
        target(wires, [false, false], r),
        target(wires, [true, false], add(r, omega_squared_q)),
        target(wires, [false, true], add(r, q)),
    ];

    let (first, [z0, z1, z2]) = (rows[0].1, solve(rows.map(|row| row.1)));
    let control = [z2, z1, z0, first[1], first[0]].iter().fold(0, |all, bit| all << 1 | bit & 1);
    let gate = Gate { ciphertexts: solve(rows.map(|row| row.0)), control: control as u8 };
    (gate, Block::from_halves(rows[0].0))
}

/// What the row of colours `i` and `j` gives without the table: a label for zero, and a control.
#[inline(always)]
fn target(
    (inputs, hashes, [alpha, beta], delta): ([Block; 2], &[[Block; 2]; 3], [bool; 2], Block),
    [i, j]: [bool; 2],
    control: Halves,
) -> (Halves, Halves) {
    let pick = |k: usize, colour: bool| hashes[k][usize::from(colour)];
    let hashes = [pick(0, i), pick(1, j), pick(2, i ^ j)];
    let labels = [inputs[0] ^ delta.times(i), inputs[1] ^ delta.times(j)];
    let value = (i ^ alpha) & (j ^ beta);
    let zero = add(pads(hashes, 0), add(mix(labels, control), delta.times(value).halves()));
    (zero, add(pads(hashes, 1), control))
}

/// The output's label. Nothing branches or indexes on colours or controls.
#[inline]
pub(super) fn evaluate(labels: [Block; 2], hashes: Hashes, gate: &Gate) -> Block {
    let colours = labels.map(Block::colour);
    let bit = |k: u8| u64::from(gate.control >> k);
    let control = add([bit(0), bit(1)], row([bit(2), bit(3), bit(4)], colours));
    let control = add(control, pads(hashes, 1));
    let label = add(pads(hashes, 0), row(gate.ciphertexts, colours));
    Block::from_halves(add(label, mix(labels, control)))
}

/// The pads from one half of each hash.
#[inline]
fn pads(hashes: Hashes, half: usize) -> Halves {
    let [a, b, sum] = hashes.map(|hash| hash.halves()[half]);
    [a ^ sum, b ^ sum]
}

/// What a row takes from the table.
#[inline]
fn row([g0, g1, g2]: [u64; 3], [i, j]: [bool; 2]) -> Halves {
    let shared = times(g2, i ^ j);
    [times(g0, i) ^ shared, times(g1, j) ^ shared]
}

/// The table that brings rows (1, 0) and (0, 1) to the value of row (0, 0).
#[inline]
fn solve([first, by_i, by_j]: [Halves; 3]) -> [u64; 3] {
    let (by_i, by_j) = (add(first, by_i), add(first, by_j));
    [by_i[0] ^ by_i[1], by_j[0] ^ by_j[1], by_i[1]]
}

/// What a row takes from its labels. Only the lowest bit of each half of `control` counts.
#[inline]
fn mix([a, b]: [Block; 2], control: Halves) -> Halves {
    let fixed = [times(b.halves()[0], !a.colour()), times(a.halves()[1], !b.colour())];
    let ([a_l, a_r], [b_l, b_r]) = (a.halves(), b.halves());
    let [l, r] = [a_l ^ a_r ^ b_l, a_l ^ b_r];
    let [one, omega] = control.map(|half| half & 1 == 1);
    add(fixed, [times(l, one) ^ times(r, omega), times(r, one) ^ times(l ^ r, omega)])
}

#[inline]
fn add(x: Halves, y: Halves) -> Halves {
    [x[0] ^ y[0], x[1] ^ y[1]]
}

#[inline]
pub(super) fn times(half: u64, bit: bool) -> u64 {
    half & u64::from(bit).wrapping_neg()
}

#[cfg(test)]
mod tests {
    use std::array;

    use rand_core::SeedableRng;
    #[cfg(target_arch = "wasm32")]
    use wasm_bindgen_test::wasm_bindgen_test as test;

    use super::*;

    const PAIRS: [[bool; 2]; 4] = [[false, false], [false, true], [true, false], [true, true]];

    #[test]
    fn every_row_gives_its_label_and_its_control_says_nothing_of_the_masks() {
        let rng = &mut crate::Rng::seed_from_u64(1);
        for (masks, [i, j]) in PAIRS.into_iter().flat_map(|masks| PAIRS.map(|row| (masks, row))) {
            let delta = Block::random(rng).with_colour(true);
            let inputs = array::from_fn(|_| Block::random(rng).with_colour(false));
            let hashes: [[_; 2]; 3] = array::from_fn(|_| array::from_fn(|_| Block::random(rng)));
            let labels = [inputs[0] ^ delta.times(i), inputs[1] ^ delta.times(j)];
            let seen = array::from_fn(|k| hashes[k][usize::from([i, j, i ^ j][k])]);

            let mut controls = [0, 1, 2, 3].map(|dice| {
                let (gate, zero) = garble(inputs, hashes, masks, delta, dice);
                let expected = zero ^ delta.times((i ^ masks[0]) & (j ^ masks[1]));
                assert_eq!(evaluate(labels, seen, &gate).bits(), expected.bits());
                assert!(gate.control < 32);
                let bit = |k: u8| u64::from(gate.control >> k);
                add([bit(0), bit(1)], row([bit(2), bit(3), bit(4)], [i, j])).map(|half| half & 1)
            });
            controls.sort();
            assert_eq!(controls, [[0, 0], [0, 1], [1, 0], [1, 1]]);
        }
    }
}
