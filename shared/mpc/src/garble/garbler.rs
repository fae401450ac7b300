//! The side that holds Δ.

use std::cell::RefCell;

use ari_circuit::{Backend, Netlist};
use rand_core::Rng as _;
use subtle::ConstantTimeEq;

use super::GATES_AT_ONCE;
use crate::block::Delta;
use crate::hash::{Domain, Tccr, digest};
use crate::ot::{base, softspoken};
use crate::parcel::Mail;
use crate::{Block, Error, Parcel, Result, Rng};

/// The most OT corrections that wait to be used: enough for the largest billing window.
const MAX_QUEUED_OT: usize = 16 << 20;

/// A garbler that awaits the evaluator's half of the base OTs.
pub struct GarblerSetup {
    delta: Delta,
    session: [u8; 16],
    base: base::Receiver,
    rng: Rng,
}

impl GarblerSetup {
    /// Draws Δ, and gives the first parcel.
    pub fn start(mut rng: Rng) -> (Self, Parcel) {
        let delta = Delta::random(&mut rng);
        let mut session = [0; 16];
        rng.fill_bytes(&mut session);
        let mut mail = Mail::new(0);
        mail.write(&session);
        let base = base::Receiver::start(&delta, &session, &mut rng, &mut mail);
        (Self { delta, session, base, rng }, mail.outgoing)
    }

    /// Reads the start of the evaluator's first parcel. Later steps read the rest.
    pub fn finish(self, parcel: Parcel) -> Result<Garbler> {
        let Self { delta, session, base, rng } = self;
        let mut mail = Mail::new(MAX_QUEUED_OT);
        mail.deliver(parcel)?;
        let keys = base.finish(&mut mail)?;
        let ot = softspoken::Sender::new(&delta, &keys, session, &mut mail)?;
        Ok(Garbler {
            delta,
            state: RefCell::new(State { mail, ot, hash: Tccr::new(session), rng }),
        })
    }
}

/// The garbling backend. A wire is its label for zero.
pub struct Garbler {
    pub(crate) delta: Delta,
    pub(crate) state: RefCell<State>,
}

pub(crate) struct State {
    pub mail: Mail,
    pub ot: softspoken::Sender,
    pub hash: Tccr,
    pub rng: Rng,
}

impl Garbler {
    /// Takes in the evaluator's next parcel.
    pub fn deliver(&mut self, parcel: Parcel) -> Result<()> {
        self.state.get_mut().mail.deliver(parcel)
    }

    /// Hands out all that was written since the last time, unless a check has failed.
    pub fn collect(&mut self) -> Result<Parcel> {
        self.state.get_mut().mail.collect()
    }

    /// Checks that the last parcel held what the steps since have read, and no more.
    pub fn settle(&mut self) -> Result<()> {
        self.state.get_mut().mail.settle()
    }

    /// Wires whose values the garbler will [`assign`](Self::assign) after it has garbled with them.
    pub fn blank(&self, count: usize) -> Vec<Block> {
        let rng = &mut self.state.borrow_mut().rng;
        (0..count).map(|_| Block::random(rng)).collect()
    }

    /// Gives blank wires their values. Taking them by value keeps a wire from getting two.
    pub fn assign(&self, wires: Vec<Block>, values: &[bool]) {
        let mail = &mut self.state.borrow_mut().mail;
        for (wire, &value) in wires.into_iter().zip(values) {
            mail.write_block(wire ^ self.delta.times(value));
        }
    }

    /// Wires with values of the garbler's own; see [`Evaluator::peer_input`](crate::Evaluator).
    pub fn input(&self, values: &[bool]) -> Vec<Block> {
        let wires = self.blank(values.len());
        self.assign(wires.clone(), values);
        wires
    }

    /// Wires with values of the evaluator's, one OT each.
    pub fn peer_input(&self, count: usize) -> Vec<Block> {
        let State { mail, ot, .. } = &mut *self.state.borrow_mut();
        let flips = mail.read_bits(count).into_iter();
        flips.map(|flip| ot.next(&self.delta, mail) ^ self.delta.times(flip)).collect()
    }

    /// Lets the evaluator [`decode`](crate::Evaluator::decode) the wires.
    pub fn reveal(&self, wires: &[Block]) {
        self.state.borrow_mut().mail.write_bits(wires.iter().map(|wire| wire.colour()));
    }

    /// The values that the evaluator [`report`](crate::Evaluator::report)s for the wires, once
    /// their labels bear them out.
    pub fn output(&self, wires: &[Block]) -> Result<Vec<bool>> {
        let mail = &mut self.state.borrow_mut().mail;
        let values = mail.read_bits(wires.len());
        let labels = wires.iter().zip(&values).map(|(&wire, &x)| wire ^ self.delta.times(x));
        let genuine = digest("output labels", labels).ct_eq(&mail.read::<32>());
        mail.require(genuine.into(), Error::FalseOutput)?;
        Ok(values)
    }
}

impl Backend for Garbler {
    type Bit = Block;

    #[inline]
    fn constant(&self, value: bool) -> Block {
        self.delta.times(value)
    }

    #[inline]
    fn xor(&self, x: Block, y: Block) -> Block {
        x ^ y
    }

    fn and(&self, x: Block, y: Block) -> Block {
        self.and_all(&[[x, y]])[0]
    }

    fn replay(&self, netlist: &Netlist, inputs: &[Block]) -> Vec<Block> {
        netlist.run(self, inputs)
    }

    fn and_all(&self, pairs: &[[Block; 2]]) -> Vec<Block> {
        let State { mail, hash, .. } = &mut *self.state.borrow_mut();
        let delta = self.delta.block();
        let mut products = Vec::with_capacity(pairs.len());
        for pairs in pairs.chunks(GATES_AT_ONCE) {
            let mut hashes: Vec<_> = pairs.as_flattened().iter().map(|&k| [k, k ^ delta]).collect();
            hash.hash(Domain::Gates, &mut hashes);
            for (&[x, y], &[hx, hy]) in pairs.iter().zip(hashes.as_chunks().0) {
                let garbler_half = hx[0] ^ hx[1] ^ delta.times(y.colour());
                let evaluator_half = hy[0] ^ hy[1] ^ x;
                mail.outgoing.bulk.extend(garbler_half.to_bytes());
                mail.outgoing.bulk.extend(evaluator_half.to_bytes());
                let left = hx[0] ^ garbler_half.times(x.colour());
                products.push(left ^ hy[0] ^ (evaluator_half ^ x).times(y.colour()));
            }
        }
        products
    }
}
