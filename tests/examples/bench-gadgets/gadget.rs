//! The circuits that can be measured.

use ari_circuit::rotate::Slide;
use ari_circuit::{Backend, decimal, word};
use ari_template::plan::{self, Merge, Piece};
use serde::Deserialize;

use crate::paper;

/// A circuit. Segments are given by their size and slack, as in [`Piece`].
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Gadget {
    /// Segments, joined in the planner's order.
    Planned(Vec<[usize; 2]>),
    /// Segments, each appended to all those before it.
    LeftToRight(Vec<[usize; 2]>),
    /// The paper's blind rotate, for two segments that have `size` bytes between them.
    PaperRotate { size: usize },
    /// An integer of `bits`, written in `digits`.
    Decimal { bits: usize, digits: usize },
    /// The same, by the paper's circuit.
    PaperDecimal { bits: usize, digits: usize },
}

impl Gadget {
    /// Runs its gates. They are the same for any input, and no backend folds constants, so zeros serve.
    pub fn run<B: Backend>(&self, b: &B) {
        let zeros = |bits| vec![b.constant(false); bits];
        match *self {
            Self::Planned(ref segments) => concatenate(b, segments, plan::optimal),
            Self::LeftToRight(ref segments) => concatenate(b, segments, plan::left_to_right),
            Self::PaperRotate { size } => {
                paper::blind_rotate(b, vec![b.byte(0); size], &zeros(word::width(size - 1)));
            }
            Self::Decimal { bits, digits } => _ = decimal::to_string(b, &zeros(bits), digits),
            Self::PaperDecimal { bits, digits } => _ = paper::to_string(b, &zeros(bits), digits),
        }
    }
}

/// The slides of the merges that `plan` gives.
fn concatenate<B: Backend>(b: &B, segments: &[[usize; 2]], plan: fn(&[Piece]) -> Vec<Merge>) {
    let pieces: Vec<_> = segments.iter().map(|&[size, slack]| Piece { size, slack }).collect();
    for (i, k, j) in plan(&pieces) {
        let slack = pieces[i..=k].iter().map(|piece| piece.slack).sum();
        let size = pieces[k + 1..=j].iter().map(|piece| piece.size).sum();
        let mut slide = Slide::new(vec![b.byte(0); size], slack);
        (0..word::width(slack)).for_each(|_| slide.stage(b, b.constant(false)));
    }
}
