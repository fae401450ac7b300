//! The side that holds one label of each wire, and Γ.

use std::cell::RefCell;
use std::collections::VecDeque;

use ari_circuit::{Backend, Netlist, SubBytes};
use subtle::Choice;

use super::bridge::Bridge;
use super::tables::{Announcement, Reader, Received};
use super::{EvaluatorWire, GATES_AT_ONCE, Label, Wire};
use crate::mac::{Delta, Gamma, GlobalKey, Half, Key, Mac};
use crate::ot::{Session, Stream};
use crate::primitives::hash::Tccr;
use crate::transcript::Transcript;
use crate::{Block, Error, MpcMessage, Result, Rng};

/// The most garbled tables that wait to be used: enough for a key schedule.
const MAX_QUEUED_TABLES: usize = 12 << 20;

/// The evaluating backend.
pub struct Evaluator {
    pub(crate) gamma: GlobalKey<Gamma>,
    pub(crate) state: Box<RefCell<State>>,
}

pub(crate) struct State {
    pub transcript: Transcript,
    pub rng: Rng,
    pub macs: Stream<Mac<Delta>>,
    pub keys: Stream<Key<Gamma>>,
    pub(super) bridge: Bridge,
    hash: Tccr,
    queue: VecDeque<Received>,
    reader: Option<Reader>,
    /// Whether every gate, label and opening has passed. It may depend on a secret, so only
    /// [`conclude`](Self::conclude) looks at it.
    pub(super) sound: Choice,
}

impl State {
    /// Ends a stage. No gate may be left whose evidence is still to be read.
    pub(super) fn conclude(&mut self) -> Result<()> {
        self.transcript.require(self.reader.is_none(), Error::Malformed)?;
        self.transcript.require(self.sound.into(), Error::FalseCircuit)
    }
}

impl Evaluator {
    pub(crate) fn new(
        gamma: GlobalKey<Gamma>,
        (macs, keys): (Stream<Mac<Delta>>, Stream<Key<Gamma>>),
        (session, salt): (&Session, Session),
        transcript: Transcript,
        rng: Rng,
    ) -> Self {
        let state = State {
            transcript,
            rng,
            macs,
            keys,
            bridge: Bridge::new(salt),
            hash: Tccr::new(session),
            queue: VecDeque::new(),
            reader: None,
            sound: Choice::from(1),
        };
        Self { gamma, state: Box::new(state.into()) }
    }

    /// Takes in the garbler's next message, which must have no tables.
    pub fn deliver(&mut self, message: MpcMessage) -> Result<()> {
        self.state.get_mut().transcript.deliver(message)
    }

    /// Takes in the garbler's next message, and queues its tables if it has any.
    pub fn deliver_tables(&mut self, message: MpcMessage) -> Result<()> {
        if message.tables.is_empty() {
            return self.deliver(message);
        }
        self.queue_tables(Announcement::of(&message.tables), message)
    }

    /// Takes in a message that has nothing but tables, which [follow](Self::extend_tables).
    pub fn announce_tables(&mut self, announced: Announcement) -> Result<()> {
        self.queue_tables(announced, MpcMessage::default())
    }

    fn queue_tables(&mut self, announced: Announcement, message: MpcMessage) -> Result<()> {
        let State { transcript, queue, .. } = self.state.get_mut();
        let room = MAX_QUEUED_TABLES - queue.iter().map(Received::len).sum::<usize>();
        let tables = Received::deliver(announced, message, transcript)?;
        transcript.require(tables.len() <= room, Error::Overfull)?;
        queue.push_back(tables);
        Ok(())
    }

    /// Takes in the next bytes of the first announced tables that lack any.
    pub fn extend_tables(&mut self, bytes: &[u8]) -> Result<()> {
        let State { transcript, queue, .. } = self.state.get_mut();
        let tables = queue.iter_mut().find(|tables| tables.missing() > 0);
        transcript.require(tables.is_some_and(|tables| tables.extend(bytes)), Error::Malformed)
    }

    /// Whether any announced tables have yet to arrive.
    pub fn awaits_tables(&self) -> bool {
        self.state.borrow().queue.iter().any(|tables| tables.missing() > 0)
    }

    /// Ends a stage, and fails if any of its checks did.
    pub fn conclude(&mut self) -> Result<()> {
        self.state.get_mut().conclude()
    }

    /// Ends a stage, and hands out all that was written since the last time.
    pub fn collect(&mut self) -> Result<MpcMessage> {
        self.conclude()?;
        self.state.get_mut().transcript.collect()
    }

    /// Checks that all tables and data have been used up. This depends on no secret, and does not
    /// end a stage.
    pub fn settle(&mut self) -> Result<()> {
        let State { transcript, queue, reader, .. } = self.state.get_mut();
        transcript.require(queue.is_empty() && reader.is_none(), Error::Malformed)?;
        transcript.settle()
    }

    /// Makes every later challenge depend on `public`. Both sides must bind what decides a circuit
    /// before its tables are sent.
    pub fn bind(&mut self, public: &[u8]) {
        self.state.get_mut().transcript.bind(public);
    }

    /// Sets `count` OTs under Γ aside for the garbler's proofs. Those come between the gates when
    /// tables are evaluated, but after them if they were garbled ahead, so each needs its own queue.
    pub fn set_aside(&mut self, count: usize) {
        self.state.get_mut().keys.set_aside(count);
    }

    /// Frees all OTs under Γ. Only the evaluator's proofs can follow.
    pub fn stop_garbling(&mut self) {
        self.state.get_mut().keys.close();
    }

    /// Wires with values of the evaluator's own. An OT's MAC is the label, so the colour is the OT's
    /// secret bit, and the mask is public.
    pub fn input(&self, values: &[bool]) -> Vec<EvaluatorWire> {
        let State { transcript, macs, .. } = &mut *self.state.borrow_mut();
        let ots: Vec<_> = values.iter().map(|_| macs.pool.next(transcript)).collect();
        let masks = ots.iter().zip(values).map(|(ot, value)| ot.value() ^ value);
        transcript.write_bits(masks.clone());
        let wire = |(ot, mask): (&Mac<Delta>, _)| EvaluatorWire {
            label: Label(ot.block()),
            mask: self.gamma.constant(mask),
        };
        ots.iter().zip(masks).map(wire).collect()
    }

    /// Wires with values of the garbler's, and its commitments to those values.
    pub fn peer_input(&self, count: usize) -> (Vec<EvaluatorWire>, Vec<Key<Gamma>>) {
        let State { transcript, keys, .. } = &mut *self.state.borrow_mut();
        let wires = (0..count).map(|_| {
            let label = Label(transcript.read_block());
            let wire = EvaluatorWire { label, mask: keys.pool.next(transcript) };
            (wire, self.commitment(wire))
        });
        wires.unzip()
    }

    /// The garbler's commitment to the value of a wire whose colour it knows: `[λ] ⊕ Λ`.
    pub(super) fn commitment(&self, wire: EvaluatorWire) -> Key<Gamma> {
        wire.mask ^ self.gamma.constant(wire.share())
    }
}

impl Backend for Evaluator {
    type Bit = EvaluatorWire;

    #[inline]
    fn constant(&self, value: bool) -> EvaluatorWire {
        EvaluatorWire { label: Label(Block::ZERO), mask: self.gamma.constant(value) }
    }

    #[inline]
    fn xor(&self, x: EvaluatorWire, y: EvaluatorWire) -> EvaluatorWire {
        x ^ y
    }

    fn and(&self, x: EvaluatorWire, y: EvaluatorWire) -> EvaluatorWire {
        self.and_all(&[[x, y]])[0]
    }

    fn replay(&self, netlist: &Netlist, inputs: &[EvaluatorWire]) -> Vec<EvaluatorWire> {
        netlist.run(self, inputs)
    }

    fn and_all(&self, pairs: &[[EvaluatorWire; 2]]) -> Vec<EvaluatorWire> {
        let State { transcript, keys, hash, queue, reader, sound, .. } =
            &mut *self.state.borrow_mut();
        let mut products = Vec::with_capacity(pairs.len());
        for pairs in pairs.chunks(GATES_AT_ONCE) {
            if reader.is_none() {
                let whole = queue.pop_front_if(|tables| tables.missing() == 0);
                *reader = whole.map(|tables| Reader::new(tables, &mut keys.pool, transcript));
            }
            let Some(tables) = reader.as_mut().filter(|r| r.remaining() >= pairs.len()) else {
                transcript.fail(Error::Malformed);
                break;
            };
            let labels = pairs.iter().map(|&[a, b]| [a, b, a ^ b].map(|wire| wire.label.0));
            let mut hashes: Vec<_> = labels.collect();
            hash.hash::<1>(hashes.as_flattened_mut().as_chunks_mut().0);
            for (&pair, hashes) in pairs.iter().zip(hashes) {
                let ots = [(); 2].map(|()| keys.pool.next(transcript));
                products.push(tables.evaluate(pair, hashes, ots, &self.gamma));
            }
            if let Some(spent) = reader.take_if(|reader| reader.remaining() == 0) {
                *sound &= spent.finish(&self.gamma);
            }
        }
        // Missing tables have poisoned the evaluator, but the gadget still needs wires.
        products.resize(pairs.len(), self.constant(false));
        products
    }
}

impl SubBytes for Evaluator {}
