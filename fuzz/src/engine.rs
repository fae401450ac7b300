//! Both sides of the two-party engine, with an input's edits made to one of their MPC messages.
//!
//! Parcels are too long to be inputs, and random bytes would get no further than the first point
//! on the curve. So an input is the number of an MPC message, and then [pieces](crate::pieces) that each
//! edit it.

use ari_mpc::{Evaluator, EvaluatorSetup, Garbler, GarblerSetup, MpcMessage, Result, Rng};
use rand_core::SeedableRng;

/// Carries MPC messages, and edits one of them.
#[derive(Default)]
pub struct Courier<'a> {
    edits: &'a [u8],
    /// How many MPC messages pass before that one.
    countdown: Option<usize>,
    /// Whether an MPC message has come out different.
    pub altered: bool,
}

impl<'a> Courier<'a> {
    /// Will edit one of the next `mpc_messages`.
    pub fn new(input: &'a [u8], mpc_messages: usize) -> Self {
        let Some((&number, edits)) = input.split_first() else { return Self::default() };
        Self { edits, countdown: Some(usize::from(number) % mpc_messages), altered: false }
    }

    /// The MPC message as it arrives.
    pub fn carry(&mut self, sent: MpcMessage) -> MpcMessage {
        let mut mpc_message = sent.clone();
        if self.countdown == Some(0) {
            crate::pieces(self.edits).for_each(|piece| edit(&mut mpc_message, piece));
            self.altered = (&mpc_message.tables, &mpc_message.data) != (&sent.tables, &sent.data);
        }
        self.countdown = self.countdown.and_then(|countdown| countdown.checked_sub(1));
        mpc_message
    }

    /// Runs the three MPC messages of the set-up, always from the same seeds.
    pub fn set_up(&mut self) -> Result<(Garbler, Evaluator)> {
        let (evaluator, mpc_message) = EvaluatorSetup::start(Rng::seed_from_u64(1))?;
        let (garbler, mpc_message) =
            GarblerSetup::start(Rng::seed_from_u64(2), self.carry(mpc_message))?;
        let mut evaluator = evaluator.finish(self.carry(mpc_message))?;
        let mut garbler = garbler.finish(self.carry(evaluator.collect()?))?;
        garbler.settle()?;
        Ok((garbler, evaluator))
    }
}

/// An edit is a kind, three bytes of position, and bytes to add in or to insert there.
fn edit(mpc_message: &mut MpcMessage, piece: &[u8]) {
    let Some((&[kind, high, middle, low], bytes)) = piece.split_first_chunk() else { return };
    let part = if kind & 1 == 0 { &mut mpc_message.data } else { &mut mpc_message.tables };
    let at = u32::from_be_bytes([0, high, middle, low]) as usize % (part.len() + 1);
    match kind >> 1 & 3 {
        0 | 1 => part[at..].iter_mut().zip(bytes).for_each(|(byte, change)| *byte ^= change),
        2 => _ = part.splice(at..at, bytes.iter().copied()),
        _ => part.truncate(at),
    }
}

/// For each of `mpc_messages`, an input that leaves it alone, and one for each kind of edit to the part
/// that `tables` selects.
pub fn seeds(mpc_messages: u8, tables: bool) -> Vec<Vec<u8>> {
    let edits = |number| {
        let kinds = [(0, 0), (0, 1), (4, 1), (6, 1)];
        kinds.map(|(kind, byte)| {
            [vec![number], crate::join([[kind | u8::from(tables), 1, 2, 3, byte]])].concat()
        })
    };
    (0..mpc_messages).flat_map(edits).collect()
}
