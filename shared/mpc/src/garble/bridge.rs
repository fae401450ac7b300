//! How wires leave the circuit.
//!
//! To show the evaluator a value, the garbler opens the mask. Anything more needs a MAC under Δ on
//! the colour, and a label cannot serve as one: a cheating garbler may have hidden a secret in it.
//! The bridge trades it for a clean one.
//!
//! 1. The evaluator holds a label `L` and takes an OT `M`, with a random bit `b`. `X = L ⊕ M` must
//!    be one of two values that the garbler knows, picked by its own colour `d = Λ ⊕ b`.
//! 2. The garbler has sent a hash of each. The evaluator checks its own, so `X` now depends on
//!    nothing but `d`, which `b` hides. A garbler can send hashes that pass for one `b` only, and
//!    so learn Λ at even odds of being caught. That is then its question for the stage.
//! 3. It sends `d`, and one hash of all its `X` for another purpose. It cannot know the `X` of the
//!    other `d`, so `M` has become a MAC on Λ.
//!
//! | Who learns the value | Garbler | Evaluator |
//! |---|---|---|
//! | The evaluator | [`reveal`](Garbler::reveal) | [`decode`](Evaluator::decode) |
//! | The garbler, for its proofs too | [`bridge`](Garbler::bridge), later [`output`](Garbler::output) | [`report`](Evaluator::report) |
//! | The evaluator, for its proofs too | [`release`](Garbler::release), later [`released`](Garbler::released) | [`adopt`](Evaluator::adopt) |
//!
//! `decode` and `adopt` end a stage, so its reports come before them.

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::{Evaluator, EvaluatorWire, Garbler, GarblerWire, Wire, evaluator, garbler};
use crate::mac::{self, Delta, Gamma, Half, Key, Mac};
use crate::ot::Session;
use crate::primitives::hash::{digest, oracle};
use crate::{Block, Error, Result};

/// What keeps the hashes of step 2 apart.
pub(super) struct Bridge {
    /// The evaluator's, so that no collision can be found in advance.
    salt: Session,
    wires: u64,
}

impl Bridge {
    pub fn new(salt: Session) -> Self {
        Self { salt, wires: 0 }
    }

    /// The hashes of the next wire's `X`, each of which has `d` as its colour.
    fn hash<const N: usize>(&mut self, sums: [Block; N]) -> [[u8; 32]; N] {
        self.wires += 1;
        sums.map(|x| oracle("bridge", &[&self.salt, &self.wires.to_le_bytes(), &x.to_bytes()]))
    }
}

/// Wires that await step 3, each with the key of its OT.
#[must_use]
pub struct Crossing(Vec<(GarblerWire, Key<Delta>)>);

impl Garbler {
    /// Opens the wires' masks.
    pub fn reveal(&self, wires: &[GarblerWire]) {
        let masks: Vec<_> = wires.iter().map(|wire| wire.mask).collect();
        mac::open(&masks, &mut self.state.borrow_mut().transcript);
    }

    /// Step 2, for wires that the evaluator will report.
    pub fn bridge(&self, wires: &[GarblerWire]) -> Crossing {
        let garbler::State { transcript, keys, bridge, .. } = &mut *self.state.borrow_mut();
        let wires = wires.iter().map(|&wire| {
            let key = keys.pool.next(transcript);
            let sums = [false, true].map(|d| self.sum(wire, key, d));
            transcript.write(bridge.hash(sums).as_flattened());
            (wire, key)
        });
        Crossing(wires.collect())
    }

    /// Step 2, for wires that the evaluator will adopt.
    pub fn release(&self, wires: &[GarblerWire]) -> Crossing {
        let crossing = self.bridge(wires);
        self.reveal(wires);
        crossing
    }

    /// The values of reported wires, as commitments under Γ.
    pub fn output(&self, crossing: Crossing) -> Result<Vec<Mac<Gamma>>> {
        let keys = self.cross(&crossing)?;
        let transcript = &mut self.state.borrow_mut().transcript;
        let (colours, genuine) = self.delta.read_opening(&keys, transcript);
        transcript.require(genuine.into(), Error::FalseOutput)?;
        let wires = crossing.0.iter().zip(colours);
        Ok(wires.map(|((wire, _), colour)| wire.mask ^ Mac::constant(colour)).collect())
    }

    /// The keys to the values of adopted wires.
    pub fn released(&self, crossing: Crossing) -> Result<Vec<Key<Delta>>> {
        let wires = crossing.0.iter().zip(self.cross(&crossing)?);
        Ok(wires.map(|((wire, _), key)| key ^ self.delta.constant(wire.share())).collect())
    }

    fn sum(&self, wire: GarblerWire, key: Key<Delta>, d: bool) -> Block {
        self.colour_zero(wire) ^ key.block() ^ self.delta.times(d)
    }

    /// Step 3. Gives the keys to the wires' colours.
    fn cross(&self, Crossing(wires): &Crossing) -> Result<Vec<Key<Delta>>> {
        let transcript = &mut self.state.borrow_mut().transcript;
        let wires = wires.iter().zip(transcript.read_bits(wires.len()));
        let sums = wires.clone().map(|(&(wire, key), d)| self.sum(wire, key, d));
        let genuine = digest("crossing", sums).ct_eq(&transcript.read::<32>());
        transcript.require(genuine.into(), Error::FalseOutput)?;
        Ok(wires.map(|(&(_, key), d)| key ^ self.delta.constant(d)).collect())
    }
}

impl Evaluator {
    /// Ends a stage, and gives the values of wires that the garbler has revealed.
    pub fn decode(&self, wires: &[EvaluatorWire]) -> Result<Zeroizing<Vec<bool>>> {
        let state = &mut *self.state.borrow_mut();
        let keys: Vec<_> = wires.iter().map(|wire| wire.mask).collect();
        let (masks, genuine) = self.gamma.read_opening(&keys, &mut state.transcript);
        state.sound &= genuine;
        state.conclude()?;
        Ok(Zeroizing::new(wires.iter().zip(masks).map(|(wire, x)| wire.share() ^ x).collect()))
    }

    /// Tells the garbler the wires' colours, without learning their values. Gives the garbler's
    /// commitments to those. Nothing leaves unless the stage passes.
    pub fn report(&self, wires: &[EvaluatorWire]) -> Vec<Key<Gamma>> {
        let colours = self.cross(wires);
        mac::open(&colours, &mut self.state.borrow_mut().transcript);
        wires.iter().map(|&wire| self.commitment(wire)).collect()
    }

    /// Ends a stage, and gives the values of released wires with their MACs.
    pub fn adopt(&self, wires: &[EvaluatorWire]) -> Result<Vec<Mac<Delta>>> {
        let (colours, values) = (self.cross(wires), self.decode(wires)?);
        Ok(colours.into_iter().zip(values.iter()).map(|(mac, &x)| mac.commit(x).0).collect())
    }

    /// Steps 1 to 3. Gives the MACs of the wires' colours.
    fn cross(&self, wires: &[EvaluatorWire]) -> Vec<Mac<Delta>> {
        let evaluator::State { transcript, macs, bridge, sound, .. } =
            &mut *self.state.borrow_mut();
        let crossed = wires.iter().map(|wire| {
            let ot = macs.pool.next(transcript);
            let (sum, expected) =
                (wire.label.0 ^ ot.block(), [(); 2].map(|()| transcript.read::<32>()));
            // The index is `d`, which is no secret.
            *sound &= bridge.hash([sum])[0].ct_eq(&expected[usize::from(sum.colour())]);
            (sum, ot.commit(wire.share()).0)
        });
        let (sums, colours): (Vec<_>, _) = crossed.unzip();
        transcript.write_bits(sums.iter().map(|sum| sum.colour()));
        transcript.write(&digest("crossing", sums));
        colours
    }
}
