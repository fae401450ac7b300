//! The side that holds one label of each wire.

use std::cell::RefCell;

use ari_circuit::{Backend, Netlist};

use super::{GATES_AT_ONCE, TABLE_LEN};
use crate::hash::{Domain, Tccr, digest};
use crate::ot::{base, softspoken};
use crate::parcel::Mail;
use crate::{Block, Parcel, Result, Rng};

/// The most garbled tables that wait to be used: enough for a key schedule.
const MAX_QUEUED_TABLES: usize = 20 << 20;

/// The evaluating backend. A wire is the label of its value.
pub struct Evaluator {
    pub(crate) state: RefCell<State>,
}

pub(crate) struct State {
    pub mail: Mail,
    pub ot: softspoken::Receiver,
    pub hash: Tccr,
    pub rng: Rng,
}

impl Evaluator {
    /// Answers the garbler's first parcel.
    pub fn new(mut rng: Rng, parcel: Parcel) -> Result<Self> {
        let mut mail = Mail::new(MAX_QUEUED_TABLES);
        mail.deliver(parcel)?;
        let session = mail.read();
        let keys = base::send(&session, &mut rng, &mut mail)?;
        let ot = softspoken::Receiver::new(&keys, session, &mut rng, &mut mail);
        mail.settle()?;
        Ok(Self { state: RefCell::new(State { mail, ot, hash: Tccr::new(session), rng }) })
    }

    /// Takes in the garbler's next parcel.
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

    /// Makes one batch of OTs ahead of need, unless `target` are ready. Tells whether it did.
    pub fn stock_up(&mut self, target: usize) -> bool {
        let State { mail, ot, .. } = self.state.get_mut();
        let short = ot.available() < target;
        if short {
            ot.extend(mail);
        }
        short
    }

    /// Wires with values of the evaluator's own.
    pub fn input(&self, values: &[bool]) -> Vec<Block> {
        let State { mail, ot, .. } = &mut *self.state.borrow_mut();
        let wires: Vec<_> = values.iter().map(|_| ot.next(mail)).collect();
        mail.write_bits(wires.iter().zip(values).map(|(wire, value)| wire.colour() ^ value));
        wires
    }

    /// Wires with values of the garbler's.
    pub fn peer_input(&self, count: usize) -> Vec<Block> {
        let mail = &mut self.state.borrow_mut().mail;
        (0..count).map(|_| mail.read_block()).collect()
    }

    /// The values of wires that the garbler has revealed.
    pub fn decode(&self, wires: &[Block]) -> Vec<bool> {
        let colours = self.state.borrow_mut().mail.read_bits(wires.len());
        wires.iter().zip(colours).map(|(wire, colour)| wire.colour() ^ colour).collect()
    }

    /// Tells the garbler the values of decoded wires, with a hash of their labels as evidence.
    pub fn report(&self, wires: &[Block], values: &[bool]) {
        let mail = &mut self.state.borrow_mut().mail;
        mail.write_bits(values.iter().copied());
        mail.write(&digest("output labels", wires.iter().copied()));
    }
}

impl Backend for Evaluator {
    type Bit = Block;

    #[inline]
    fn constant(&self, _: bool) -> Block {
        Block::ZERO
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
        let mut products = Vec::with_capacity(pairs.len());
        for pairs in pairs.chunks(GATES_AT_ONCE) {
            let mut hashes = pairs.to_vec();
            hash.hash::<1>(Domain::Gates, hashes.as_flattened_mut().as_chunks_mut().0);
            mail.read_bulk(TABLE_LEN * pairs.len(), |tables| {
                let tables = tables.as_chunks().0.as_chunks::<2>().0;
                for ((&[x, y], [hx, hy]), table) in pairs.iter().zip(hashes).zip(tables) {
                    let [garbler_half, evaluator_half] = table.map(Block::from_bytes);
                    let left = hx ^ garbler_half.times(x.colour());
                    products.push(left ^ hy ^ (evaluator_half ^ x).times(y.colour()));
                }
            });
        }
        // Missing tables have poisoned the evaluator, but the gadget still needs wires.
        products.resize(pairs.len(), Block::ZERO);
        products
    }
}
