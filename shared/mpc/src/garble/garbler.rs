//! The side that holds Δ.

use std::cell::RefCell;

use ari_circuit::{Backend, Netlist, SubBytes};
use rand_core::Rng as _;

use super::bridge::Bridge;
use super::tables::Writer;
use super::{GATES_AT_ONCE, GarblerWire, Label, Wire, three_halves};
use crate::garble::orders::Pending;
use crate::mac::{Delta, Gamma, GlobalKey, Half, Key, Mac};
use crate::ot::{Session, Stream};
use crate::primitives::hash::Tccr;
use crate::transcript::Transcript;
use crate::{Block, MpcMessage, Result, Rng};

/// The garbling backend.
pub struct Garbler {
    pub(crate) delta: GlobalKey<Delta>,
    pub(crate) state: Box<RefCell<State>>,
}

pub(crate) struct State {
    pub transcript: Transcript,
    pub rng: Rng,
    pub keys: Stream<Key<Delta>>,
    pub macs: Stream<Mac<Gamma>>,
    pub pending: Option<Pending>,
    pub(super) bridge: Bridge,
    pub(super) hash: Tccr,
    /// The tables of the message that is being written, if it has any.
    pub(super) tables: Option<Writer>,
}

/// Wires of the garbler's that have no values yet. They can get them only once.
pub struct Blank(Vec<GarblerWire>);

impl Blank {
    /// The wires, to garble with.
    pub fn wires(&self) -> &[GarblerWire] {
        &self.0
    }
}

impl Garbler {
    pub(crate) fn new(
        delta: GlobalKey<Delta>,
        (macs, keys): (Stream<Mac<Gamma>>, Stream<Key<Delta>>),
        (session, salt): (&Session, Session),
        transcript: Transcript,
        rng: Rng,
    ) -> Self {
        let state = State {
            transcript,
            rng,
            keys,
            macs,
            pending: None,
            bridge: Bridge::new(salt),
            hash: Tccr::new(session),
            tables: None,
        };
        Self { delta, state: Box::new(state.into()) }
    }

    /// Takes in the evaluator's next message.
    pub fn deliver(&mut self, message: MpcMessage) -> Result<()> {
        self.state.get_mut().transcript.deliver(message)
    }

    /// Hands out all that was written since the last time, unless a check has failed.
    pub fn collect(&mut self) -> Result<MpcMessage> {
        let State { transcript, tables, .. } = self.state.get_mut();
        match tables.take() {
            Some(tables) => tables.collect(transcript),
            None => transcript.collect(),
        }
    }

    /// Checks that the last message held what the steps since have read, and no more.
    pub fn settle(&mut self) -> Result<()> {
        self.state.get_mut().transcript.settle()
    }

    /// See [`Evaluator::bind`](crate::Evaluator::bind).
    pub fn bind(&mut self, public: &[u8]) {
        self.state.get_mut().transcript.bind(public);
    }

    /// See [`Evaluator::set_aside`](crate::Evaluator::set_aside).
    pub fn set_aside(&mut self, count: usize) {
        self.state.get_mut().macs.set_aside(count);
    }

    /// Frees all OTs under Γ, and forgets an open order. Only the evaluator's proofs can follow.
    pub fn stop_garbling(&mut self) {
        let state = self.state.get_mut();
        state.macs.close();
        state.pending = None;
    }

    /// Wires to [`assign`](Self::assign) later. Each takes its mask from an OT as it comes.
    pub fn blank(&self, count: usize) -> Blank {
        let State { transcript, macs, rng, .. } = &mut *self.state.borrow_mut();
        let wires = (0..count).map(|_| {
            let mask = macs.pool.next(transcript);
            GarblerWire { zero: Label(Block::random(rng).with_colour(mask.value())), mask }
        });
        Blank(wires.collect())
    }

    /// Gives wires their values, for [`peer_input`](crate::Evaluator::peer_input). Also gives the
    /// commitments to those values, for the garbler's proofs.
    pub fn assign(&self, blank: Blank, values: &[bool]) -> Vec<Mac<Gamma>> {
        let transcript = &mut self.state.borrow_mut().transcript;
        let commitments = blank.0.into_iter().zip(values).map(|(wire, &value)| {
            transcript.write_block(wire.zero.0 ^ self.delta.times(value));
            wire.mask ^ Mac::constant(wire.share() ^ value)
        });
        commitments.collect()
    }

    /// Wires with values of the garbler's own.
    pub fn input(&self, values: &[bool]) -> Vec<GarblerWire> {
        let blank = self.blank(values.len());
        let wires = blank.0.clone();
        self.assign(blank, values);
        wires
    }

    /// Wires with values of the evaluator's; see [`Evaluator::input`](crate::Evaluator::input).
    pub fn peer_input(&self, count: usize) -> Vec<GarblerWire> {
        let State { transcript, keys, .. } = &mut *self.state.borrow_mut();
        let wires = transcript.read_bits(count).into_iter().map(|mask| {
            let zero = Label(keys.pool.next(transcript).block() ^ self.delta.times(mask));
            GarblerWire { zero, mask: Mac::constant(mask) }
        });
        wires.collect()
    }

    /// Both labels of each input and of their sum, by colour, hashed.
    pub(super) fn hash(&self, pairs: &[[GarblerWire; 2]]) -> Vec<[[Block; 2]; 3]> {
        let both = |label| [label, label ^ self.delta.block()];
        let labels = pairs.iter().map(|&[a, b]| [a, b, a ^ b].map(|w| both(self.colour_zero(w))));
        let mut hashes: Vec<_> = labels.collect();
        self.state.borrow_mut().hash.hash(hashes.as_flattened_mut());
        hashes
    }

    /// The wire's label of colour zero.
    #[inline]
    pub(super) fn colour_zero(&self, wire: GarblerWire) -> Block {
        wire.zero.0 ^ self.delta.times(wire.share())
    }
}

impl Backend for Garbler {
    type Bit = GarblerWire;

    /// The evaluator's label is all zeros, so the mask is the value.
    #[inline]
    fn constant(&self, value: bool) -> GarblerWire {
        GarblerWire { zero: Label(self.delta.times(value)), mask: Mac::constant(value) }
    }

    #[inline]
    fn xor(&self, x: GarblerWire, y: GarblerWire) -> GarblerWire {
        x ^ y
    }

    fn and(&self, x: GarblerWire, y: GarblerWire) -> GarblerWire {
        self.and_all(&[[x, y]])[0]
    }

    fn replay(&self, netlist: &Netlist, inputs: &[GarblerWire]) -> Vec<GarblerWire> {
        netlist.run(self, inputs)
    }

    fn and_all(&self, pairs: &[[GarblerWire; 2]]) -> Vec<GarblerWire> {
        let mut products = Vec::with_capacity(pairs.len());
        for pairs in pairs.chunks(GATES_AT_ONCE) {
            let hashes = self.hash(pairs);
            let State { transcript, macs, tables, rng, .. } = &mut *self.state.borrow_mut();
            let tables = tables.get_or_insert_with(|| Writer::new(&mut macs.pool, transcript));
            for (&pair, hashes) in pairs.iter().zip(hashes) {
                let (inputs, masks) = (pair.map(|w| self.colour_zero(w)), pair.map(Wire::share));
                let gate =
                    three_halves::garble(inputs, hashes, masks, self.delta.block(), rng.next_u32());
                let ots = [(); 2].map(|()| macs.pool.next(transcript));
                products.push(tables.push(gate, pair.map(|w| w.mask), [hashes[0], hashes[1]], ots));
            }
        }
        products
    }
}

impl SubBytes for Garbler {}
