//! Recorded gadgets, replayed layer by layer.
//!
//! WASM has no AES instructions, and software AES is several times faster on many blocks at once.
//! A gadget such as an adder asks for its AND gates one by one. Recording it and sorting its gates
//! by AND depth lets a backend hash each layer as a batch, while the gadget stays plain to read.

use std::cell::{Cell, RefCell};

use crate::Backend;

/// Wires 0 and 1 are the constants; inputs and then gates follow.
type Wire = u32;
const CONSTANTS: usize = 2;

#[derive(Clone, Copy, Default)]
struct Gate {
    inputs: [Wire; 2],
    output: Wire,
}

/// A gadget in layers. Its gates name slots, each of which holds one wire after another.
pub struct Netlist {
    inputs: usize,
    slots: usize,
    /// In one piece, so that the processor can fetch ahead.
    gates: Vec<Gate>,
    /// How many AND gates each depth has, and how many XOR gates then become computable.
    layers: Vec<[usize; 2]>,
    outputs: Vec<Wire>,
}

impl Netlist {
    /// Records `gadget` on `inputs` wires.
    pub(crate) fn record(
        inputs: usize,
        gadget: impl FnOnce(&Recorder, &[Wire]) -> Vec<Wire>,
    ) -> Self {
        let tape =
            Tape { ranks: vec![1; CONSTANTS + inputs], gates: Vec::new(), layers: vec![[0; 2]] };
        let recorder = Recorder(RefCell::new(tape));
        let wires: Vec<_> = (CONSTANTS..CONSTANTS + inputs).map(|wire| wire as Wire).collect();
        let outputs = gadget(&recorder, &wires);
        let tape = recorder.0.into_inner();
        let (gates, slots) = (tape.sorted(), CONSTANTS + inputs);
        let mut netlist = Self { inputs, slots, gates, layers: tape.layers, outputs };
        netlist.share_slots(tape.ranks.len());
        netlist
    }

    /// Gives each wire the slot of one that is no longer needed. SHA-256 then runs in a few
    /// thousand slots, which stay in the cache, where its wires would take megabytes.
    fn share_slots(&mut self, wires: usize) {
        let mut readers = vec![0u32; wires];
        for &wire in self.gates.iter().flat_map(|gate| &gate.inputs).chain(&self.outputs) {
            readers[wire as usize] += 1;
        }

        let mut slot_of: Vec<_> = (0..wires as Wire).collect();
        let mut free = Vec::new();
        for Gate { inputs, output } in &mut self.gates {
            for input in inputs {
                let wire = *input as usize;
                *input = slot_of[wire];
                readers[wire] -= 1;
                if readers[wire] == 0 {
                    free.push(*input);
                }
            }
            let slot = free.pop().unwrap_or(self.slots as Wire);
            self.slots = self.slots.max(slot as usize + 1);
            slot_of[*output as usize] = slot;
            *output = slot;
        }
        self.outputs.iter_mut().for_each(|output| *output = slot_of[*output as usize]);
    }

    /// How many AND gates and outputs a [run](Self::run) on so many input wires has.
    pub fn count(&self, inputs: usize) -> (usize, usize) {
        let lanes = inputs / self.inputs;
        let ands: usize = self.layers.iter().map(|[ands, _]| ands).sum();
        (lanes * ands, lanes * self.outputs.len())
    }

    /// Runs the gadget on each of the input sets laid end to end in `inputs`, all in step, and
    /// gives their outputs end to end.
    pub fn run<B: Backend>(&self, b: &B, inputs: &[B::Bit]) -> Vec<B::Bit> {
        match inputs.len() / self.inputs {
            0 => Vec::new(),
            1 => self.run_lanes::<B, true>(b, inputs),
            _ => self.run_lanes::<B, false>(b, inputs),
        }
    }

    /// A `SINGLE` lane is compiled apart, without the loops over lanes.
    fn run_lanes<B: Backend, const SINGLE: bool>(&self, b: &B, inputs: &[B::Bit]) -> Vec<B::Bit> {
        let lanes = if SINGLE { 1 } else { inputs.len() / self.inputs };
        let mut values = vec![b.constant(false); self.slots * lanes];
        values[lanes..2 * lanes].fill(b.constant(true));
        let values = Cell::from_mut(&mut values[..]).as_slice_of_cells();
        let row = |slot: Wire| &values[slot as usize * lanes..][..lanes];
        for (lane, inputs) in inputs.chunks(self.inputs).enumerate() {
            for (slot, &input) in (CONSTANTS as Wire..).zip(inputs) {
                row(slot)[lane].set(input);
            }
        }

        let (mut pairs, mut rest) = (Vec::new(), &self.gates[..]);
        for &[and_count, xor_count] in &self.layers {
            let (ands, xors) = rest[..and_count + xor_count].split_at(and_count);
            rest = &rest[and_count + xor_count..];
            pairs.clear();
            for &Gate { inputs: [x, y], .. } in ands {
                pairs.extend(row(x).iter().zip(row(y)).map(|(x, y)| [x.get(), y.get()]));
            }
            for (gate, products) in ands.iter().zip(b.and_all(&pairs).chunks_exact(lanes)) {
                row(gate.output).iter().zip(products).for_each(|(z, &product)| z.set(product));
            }
            for &Gate { inputs: [x, y], output } in xors {
                for (z, (x, y)) in row(output).iter().zip(row(x).iter().zip(row(y))) {
                    z.set(b.xor(x.get(), y.get()));
                }
            }
        }

        let mut outputs = Vec::with_capacity(lanes * self.outputs.len());
        for lane in 0..lanes {
            outputs.extend(self.outputs.iter().map(|&slot| row(slot)[lane].get()));
        }
        outputs
    }
}

/// The backend that writes gates down. It folds constants away.
pub(crate) struct Recorder(RefCell<Tape>);

struct Tape {
    /// For each wire, twice its AND depth, and one more unless an AND gate gives it.
    ranks: Vec<u32>,
    gates: Vec<Gate>,
    /// How many gates have each rank.
    layers: Vec<[usize; 2]>,
}

impl Tape {
    fn push(&mut self, inputs: [Wire; 2], is_and: bool) -> Wire {
        let [x, y] = inputs.map(|wire| self.ranks[wire as usize]);
        let rank = (x.max(y) | 1) + u32::from(is_and);
        if rank as usize == 2 * self.layers.len() {
            self.layers.push([0; 2]);
        }
        self.layers.as_flattened_mut()[rank as usize] += 1;
        let output = self.ranks.len() as Wire;
        self.ranks.push(rank);
        self.gates.push(Gate { inputs, output });
        output
    }

    /// The gates by rank, and otherwise as they were recorded.
    fn sorted(&self) -> Vec<Gate> {
        let counts = self.layers.as_flattened().iter();
        let mut places: Vec<_> =
            counts.scan(0, |end, count| Some(std::mem::replace(end, *end + count))).collect();
        let mut sorted = vec![Gate::default(); self.gates.len()];
        for &gate in &self.gates {
            let place = &mut places[self.ranks[gate.output as usize] as usize];
            sorted[*place] = gate;
            *place += 1;
        }
        sorted
    }
}

impl Backend for Recorder {
    type Bit = Wire;

    fn constant(&self, value: bool) -> Wire {
        value.into()
    }

    fn xor(&self, x: Wire, y: Wire) -> Wire {
        match (x, y) {
            (0, other) | (other, 0) => other,
            _ if x == y => 0,
            _ => self.0.borrow_mut().push([x, y], false),
        }
    }

    fn and(&self, x: Wire, y: Wire) -> Wire {
        match (x, y) {
            (0, _) | (_, 0) => 0,
            (1, other) | (other, 1) => other,
            _ if x == y => x,
            _ => self.0.borrow_mut().push([x, y], true),
        }
    }
}
