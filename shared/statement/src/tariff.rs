//! A billing rule at given prices, as a straight-line program. `Tariff.sol` runs the same one.
//!
//! Each step is a word: its operation from bit 128 up, and two operands of 64 bits below that. Step
//! `i` leaves a signed integer in register `i`, and the last register is the fee in nanodollars.

use serde::{Deserialize, Serialize};

use crate::Word;

/// The most steps, which bounds a dispute's gas.
const MAX_STEPS: usize = 128;

/// The steps whose second operand is a number, and not a register.
const CONSTANT: u8 = 0;
const COUNT: u8 = 1;

/// What a step does with two earlier registers.
#[derive(Clone, Copy, Debug)]
pub enum Operation {
    /// `x + y`.
    Add = 2,
    /// `x − y`.
    Subtract,
    /// `x · y`.
    Multiply,
    /// The greater.
    Max,
    /// The lesser.
    Min,
    /// `x`, unless it is negative, and then `y`.
    First,
    /// One if `x > y`, and otherwise zero.
    Exceeds,
    /// `x / y`, rounded up, for `x ≥ 0` and `y > 0`.
    DivideUp,
}

/// Where a step has left its result.
#[derive(Clone, Copy, Debug)]
pub struct Register(u64);

/// The program.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tariff(pub Vec<Word>);

impl Tariff {
    /// Adds a step that gives `value`.
    pub fn constant(&mut self, value: u64) -> Register {
        self.push(CONSTANT, 0, value)
    }

    /// Adds a step that gives the count at a selector's path, or zero if the reply has none there.
    pub fn count(&mut self, path: usize) -> Register {
        self.push(COUNT, 0, path as u64)
    }

    /// Adds a step that combines two results.
    pub fn apply(&mut self, operation: Operation, x: Register, y: Register) -> Register {
        self.push(operation as u8, x.0, y.0)
    }

    fn push(&mut self, code: u8, x: u64, y: u64) -> Register {
        self.0
            .push(Word::from_le_bytes(&[&y.to_le_bytes()[..], &x.to_le_bytes(), &[code]].concat()));
        Register(self.0.len() as u64 - 1)
    }

    /// Runs the program. Wherever this gives a fee, the contract gives the same.
    pub fn fee(&self, counts: &[Option<u64>]) -> Option<u64> {
        (self.0.len() <= MAX_STEPS).then_some(())?;
        let mut registers: Vec<i128> = Vec::new();
        for Word(word) in &self.0 {
            let operand = |at: usize| u64::from_be_bytes(std::array::from_fn(|i| word[at + i]));
            let (code, x, y) = (word[15], operand(16), operand(24));
            (word[..15] == [0; 15]).then_some(())?;
            let read = |at: u64| registers.get(usize::try_from(at).ok()?).copied();
            registers.push(match code {
                CONSTANT => y.into(),
                COUNT => counts.get(usize::try_from(y).ok()?)?.unwrap_or(0).into(),
                _ => Operation::from_code(code)?.apply(read(x)?, read(y)?)?,
            });
        }
        registers.pop()?.try_into().ok()
    }
}

impl Operation {
    fn from_code(code: u8) -> Option<Self> {
        use Operation::*;
        let all = [Add, Subtract, Multiply, Max, Min, First, Exceeds, DivideUp];
        all.into_iter().find(|&operation| operation as u8 == code)
    }

    fn apply(self, x: i128, y: i128) -> Option<i128> {
        match self {
            Self::Add => x.checked_add(y),
            Self::Subtract => x.checked_sub(y),
            Self::Multiply => x.checked_mul(y),
            Self::Max => Some(x.max(y)),
            Self::Min => Some(x.min(y)),
            Self::First => Some(if x >= 0 { x } else { y }),
            Self::Exceeds => Some((x > y).into()),
            Self::DivideUp => (x >= 0 && y > 0).then(|| x / y + i128::from(x % y != 0)),
        }
    }
}
