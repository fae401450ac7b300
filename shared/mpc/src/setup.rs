//! The three messages that start an engine: base OTs and SoftSpokenOT, under Γ and then under Δ.

use crate::mac::{Delta, Gamma, GlobalKey, Mac};
use crate::ot::{self, SenderSetup, Session, Stream, ferret};
use crate::transcript::Transcript;
use crate::{Demand, Evaluator, Garbler, MpcMessage, Result, Rng};

/// What is in the pool before any round: enough to start a handshake's rounds in one order, with
/// 4,096 OTs to spare for the inputs that go ahead of them.
const FIRST_POOL: Demand = Demand { delta: ferret::cost(1) + 4096, gamma: ferret::cost(2) + 4096 };

/// An evaluator that awaits the garbler's first message.
pub struct EvaluatorSetup {
    transcript: Transcript,
    gamma: SenderSetup<Gamma>,
    rng: Rng,
}

impl EvaluatorSetup {
    /// Draws Γ, and gives the first message.
    pub fn start(mut rng: Rng) -> Result<(Self, MpcMessage)> {
        let mut transcript = Transcript::new();
        let gamma = SenderSetup::start(GlobalKey::random(&mut rng), &mut rng, &mut transcript);
        let message = transcript.collect()?;
        Ok((Self { transcript, gamma, rng }, message))
    }

    /// Reads the garbler's message, and writes the start of the third.
    pub fn finish(self, message: MpcMessage) -> Result<Evaluator> {
        let Self { mut transcript, gamma, mut rng } = self;
        transcript.deliver(message)?;
        let salt = gamma.session;
        let (gamma, keys) = gamma.finish(FIRST_POOL.gamma, &mut transcript)?;
        let (session, macs) = ot::receive(FIRST_POOL.delta, &mut rng, &mut transcript)?;
        transcript.settle()?;
        Ok(Evaluator::new(gamma, (macs, keys), (&session, salt), transcript, rng))
    }
}

/// A garbler that awaits the evaluator's second message.
pub struct GarblerSetup {
    transcript: Transcript,
    delta: SenderSetup<Delta>,
    macs: Stream<Mac<Gamma>>,
    salt: Session,
    rng: Rng,
}

impl GarblerSetup {
    /// Draws Δ, and answers the evaluator's first message.
    pub fn start(mut rng: Rng, message: MpcMessage) -> Result<(Self, MpcMessage)> {
        let mut transcript = Transcript::new();
        transcript.deliver(message)?;
        let (salt, macs) = ot::receive(FIRST_POOL.gamma, &mut rng, &mut transcript)?;
        let delta = SenderSetup::start(GlobalKey::random(&mut rng), &mut rng, &mut transcript);
        let message = transcript.collect()?;
        Ok((Self { transcript, delta, macs, salt, rng }, message))
    }

    /// Reads the start of the evaluator's second message. Later steps read the rest.
    pub fn finish(self, message: MpcMessage) -> Result<Garbler> {
        let Self { mut transcript, delta, macs, salt, rng } = self;
        transcript.deliver(message)?;
        let session = delta.session;
        let (delta, keys) = delta.finish(FIRST_POOL.delta, &mut transcript)?;
        Ok(Garbler::new(delta, (macs, keys), (&session, salt), transcript, rng))
    }
}
