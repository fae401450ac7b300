//! Covers the recorded XOR and AND gates with functions of up to four bits.
//!
//! A proof pays for wires, not for logic: any function of k bits is a multilinear polynomial, and
//! takes k + 1 wires. Choosing the functions is the problem of mapping a netlist to an FPGA's
//! lookup tables, and this is the usual heuristic: keep a few cuts for each gate, ranked by area
//! flow (Mishchenko, Cho, Chatterjee and Brayton, "Combinational and Sequential Mapping with
//! Priority Cuts"). The arithmetic is on integers, so every machine builds the same circuit.

use std::array;

use crate::config::MAX_ARITY;
use crate::system::{Coefficients, Source, System, Var};

/// The cuts kept for each gate.
const CUTS: usize = 6;
/// How often the choice is made again, knowing how the last one shared its results.
const REFINEMENTS: usize = 3;
/// One wire, or one use of a result, in fixed point.
const UNIT: u64 = 1 << 8;

/// The truth tables of the inputs themselves.
const INPUTS: [u16; MAX_ARITY] = [0xaaaa, 0xcccc, 0xf0f0, 0xff00];

/// Variables that determine a gate's result, in ascending order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Cut {
    len: u8,
    vars: [Var; MAX_ARITY],
}

impl Cut {
    const EMPTY: Self = Self { len: 0, vars: [Var::ZERO; MAX_ARITY] };

    fn vars(&self) -> &[Var] {
        &self.vars[..usize::from(self.len)]
    }

    fn with(mut self, var: Var) -> Option<Self> {
        let len = usize::from(self.len);
        if let Err(at) = self.vars().binary_search(&var) {
            *self.vars.get_mut(len)? = var;
            self.vars[at..=len].rotate_right(1);
            self.len += 1;
        }
        Some(self)
    }

    fn union(self, other: &Self) -> Option<Self> {
        other.vars().iter().try_fold(self, |cut, &var| cut.with(var))
    }
}

/// Adds the polynomials that define each gate which an operation reads, and that state each zero.
pub fn cover(system: &mut System) {
    let mut cover = Cover::new(system);
    cover.enumerate();
    let mut uses = cover.uses();
    for _ in 0..REFINEMENTS {
        cover.refine(&uses);
        uses = cover.uses();
    }

    let defined = (0..uses.len() as u32).map(Var).filter(|var| uses[var.index()] > 0);
    let defined = defined.filter(|var| operands(system.sources[var.index()]).is_some());
    let zeros = system.zeros.iter().map(|&zero| (Var::ZERO, zero));
    let functions = defined.map(|var| (var, var)).chain(zeros).map(|(output, var)| {
        let cut = cover.best(var);
        (output, interpolate(truth_table(&system.sources, var, &cut)), cut)
    });
    for (output, coefficients, cut) in functions.collect::<Vec<_>>() {
        system.equate(output, coefficients, cut.vars());
    }
}

struct Cover<'s> {
    system: &'s System,
    /// Whether an operation reads the variable, so that it has a wire whatever is chosen here.
    read: Vec<bool>,
    /// For each gate its cuts, the best first.
    cuts: Vec<Vec<Cut>>,
    /// How many functions are expected to use each result.
    sharing: Vec<u64>,
    /// What each of them is charged for it.
    flow: Vec<u64>,
}

impl<'s> Cover<'s> {
    fn new(system: &'s System) -> Self {
        let count = system.sources.len();
        let mut read = vec![false; count];
        system.operations.values().flatten().for_each(|var| read[var.index()] = true);
        let mut sharing = vec![0; count];
        for var in system.sources.iter().filter_map(|&source| operands(source)).flatten() {
            sharing[var.index()] += UNIT;
        }
        Self { system, read, cuts: vec![Vec::new(); count], sharing, flow: vec![0; count] }
    }

    /// The cut that is only `var`, or nothing for a constant.
    fn itself(&self, var: Var) -> Cut {
        match self.system.sources[var.index()] {
            Source::Constant(_) => Cut::EMPTY,
            _ => Cut { len: 1, vars: array::from_fn(|i| if i == 0 { var } else { Var::ZERO }) },
        }
    }

    fn best(&self, var: Var) -> Cut {
        self.cuts[var.index()].first().copied().unwrap_or_else(|| self.itself(var))
    }

    fn cost(&self, cut: &Cut) -> u64 {
        let wires = u64::from(cut.len.max(2)) + 1;
        wires * UNIT + cut.vars().iter().map(|var| self.flow[var.index()]).sum::<u64>()
    }

    /// Keeps the cheapest `candidates` as the cuts of gate `i`.
    fn rank(&mut self, i: usize, candidates: &mut Vec<(u64, Cut)>) {
        candidates.sort_unstable();
        candidates.dedup();
        if !self.read[i] {
            self.flow[i] = candidates[0].0 * UNIT / self.sharing[i].max(UNIT);
        }
        self.cuts[i] = candidates.drain(..).take(CUTS).map(|(_, cut)| cut).collect();
    }

    fn enumerate(&mut self) {
        let mut candidates = Vec::new();
        for (i, &source) in self.system.sources.iter().enumerate() {
            let Some([x, y]) = operands(source) else { continue };
            let cuts = |var: Var| self.cuts[var.index()].iter().copied().chain([self.itself(var)]);
            let unions =
                cuts(x).flat_map(|left| cuts(y).filter_map(move |right| left.union(&right)));
            candidates.extend(unions.map(|cut| (self.cost(&cut), cut)));
            self.rank(i, &mut candidates);
        }
    }

    fn refine(&mut self, uses: &[u64]) {
        let mut candidates = Vec::new();
        for (i, &uses) in uses.iter().enumerate() {
            self.sharing[i] = (self.sharing[i] + 2 * UNIT * uses) / 3;
            candidates.extend(self.cuts[i].iter().map(|cut| (self.cost(cut), *cut)));
            if !candidates.is_empty() {
                self.rank(i, &mut candidates);
            }
        }
    }

    /// How often each variable is used if every gate that is needed takes its best cut.
    fn uses(&self) -> Vec<u64> {
        let mut uses: Vec<_> = self.read.iter().map(|&read| u64::from(read)).collect();
        for &zero in &self.system.zeros {
            self.best(zero).vars().iter().for_each(|var| uses[var.index()] += 1);
        }
        for (i, cuts) in self.cuts.iter().enumerate().rev() {
            if let Some(cut) = cuts.first().filter(|_| uses[i] > 0) {
                cut.vars().iter().for_each(|var| uses[var.index()] += 1);
            }
        }
        uses
    }
}

fn operands(source: Source) -> Option<[Var; 2]> {
    match source {
        Source::Xor(x, y) | Source::And(x, y) => Some([x, y]),
        Source::Constant(_) | Source::Supplied => None,
    }
}

/// `var` as a function of `cut`.
fn truth_table(sources: &[Source], var: Var, cut: &Cut) -> u16 {
    if let Some(input) = cut.vars().iter().position(|&input| input == var) {
        return INPUTS[input];
    }
    match sources[var.index()] {
        Source::Constant(value) => u16::from(value).wrapping_neg(),
        Source::Xor(x, y) => truth_table(sources, x, cut) ^ truth_table(sources, y, cut),
        Source::And(x, y) => truth_table(sources, x, cut) & truth_table(sources, y, cut),
        Source::Supplied => unreachable!("every path from a supplied variable crosses the cut"),
    }
}

/// The multilinear polynomial that agrees with a truth table, by Möbius inversion.
fn interpolate(table: u16) -> Coefficients {
    let mut coefficients: Coefficients = array::from_fn(|m| i32::from(table >> m & 1));
    for input in 0..MAX_ARITY {
        for m in (0..coefficients.len()).filter(|m| m >> input & 1 == 1) {
            coefficients[m] -= coefficients[m ^ 1 << input];
        }
    }
    coefficients
}
