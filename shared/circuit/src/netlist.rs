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

#[derive(Clone, Copy)]
struct Gate {
    inputs: [Wire; 2],
    output: Wire,
}

/// The AND gates of one depth, and the XOR gates that then become computable.
#[derive(Default)]
struct Layer {
    ands: Vec<Gate>,
    xors: Vec<Gate>,
}

/// A gadget in layers. Its gates name slots, each of which holds one wire after another.
pub struct Netlist {
    inputs: usize,
    slots: usize,
    layers: Vec<Layer>,
    outputs: Vec<Wire>,
}

impl Netlist {
    /// Records `gadget` on `inputs` wires.
    pub(crate) fn record(
        inputs: usize,
        gadget: impl FnOnce(&Recorder, &[Wire]) -> Vec<Wire>,
    ) -> Self {
        let tape = Tape { depths: vec![0; CONSTANTS + inputs], layers: vec![Layer::default()] };
        let recorder = Recorder(RefCell::new(tape));
        let wires: Vec<_> = (CONSTANTS..CONSTANTS + inputs).map(|wire| wire as Wire).collect();
        let outputs = gadget(&recorder, &wires);
        let Tape { depths, layers } = recorder.0.into_inner();
        let mut netlist = Self { inputs, slots: CONSTANTS + inputs, layers, outputs };
        netlist.share_slots(depths.len());
        netlist
    }

    /// Gives each wire the slot of one that is no longer needed. SHA-256 then runs in a few
    /// thousand slots, which stay in the cache, where its wires would take megabytes.
    fn share_slots(&mut self, wires: usize) {
        let mut readers = vec![0u32; wires];
        let gates = self.layers.iter().flat_map(|layer| layer.ands.iter().chain(&layer.xors));
        for wire in gates.flat_map(|gate| gate.inputs).chain(self.outputs.iter().copied()) {
            readers[wire as usize] += 1;
        }

        let mut slot_of: Vec<_> = (0..wires as Wire).collect();
        let mut free = Vec::new();
        for layer in &mut self.layers {
            for Gate { inputs, output } in layer.ands.iter_mut().chain(&mut layer.xors) {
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
        }
        self.outputs.iter_mut().for_each(|output| *output = slot_of[*output as usize]);
    }

    /// Runs the gadget on each of the input sets laid end to end in `inputs`, all in step, and
    /// gives their outputs end to end.
    pub fn run<B: Backend>(&self, b: &B, inputs: &[B::Bit]) -> Vec<B::Bit> {
        match inputs.len() / self.inputs {
            0 => Vec::new(),
            // Compiled apart, without the loops over lanes.
            1 => self.run_lanes(b, inputs, 1),
            lanes => self.run_lanes(b, inputs, lanes),
        }
    }

    #[inline(always)]
    fn run_lanes<B: Backend>(&self, b: &B, inputs: &[B::Bit], lanes: usize) -> Vec<B::Bit> {
        let mut values = vec![b.constant(false); self.slots * lanes];
        values[lanes..2 * lanes].fill(b.constant(true));
        let values = Cell::from_mut(&mut values[..]).as_slice_of_cells();
        let row = |slot: Wire| &values[slot as usize * lanes..][..lanes];
        for (lane, inputs) in inputs.chunks(self.inputs).enumerate() {
            for (slot, &input) in (CONSTANTS as Wire..).zip(inputs) {
                row(slot)[lane].set(input);
            }
        }

        let mut pairs = Vec::new();
        for layer in &self.layers {
            pairs.clear();
            for &Gate { inputs: [x, y], .. } in &layer.ands {
                pairs.extend(row(x).iter().zip(row(y)).map(|(x, y)| [x.get(), y.get()]));
            }
            for (gate, products) in layer.ands.iter().zip(b.and_all(&pairs).chunks_exact(lanes)) {
                row(gate.output).iter().zip(products).for_each(|(z, &product)| z.set(product));
            }
            for &Gate { inputs: [x, y], output } in &layer.xors {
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
    /// The AND depth of each wire.
    depths: Vec<u32>,
    layers: Vec<Layer>,
}

impl Tape {
    fn push(&mut self, inputs: [Wire; 2], is_and: bool) -> Wire {
        let [x, y] = inputs.map(|wire| self.depths[wire as usize]);
        let depth = x.max(y) + u32::from(is_and);
        if depth as usize == self.layers.len() {
            self.layers.push(Layer::default());
        }
        let output = self.depths.len() as Wire;
        self.depths.push(depth);
        let layer = &mut self.layers[depth as usize];
        let gates = if is_and { &mut layer.ands } else { &mut layer.xors };
        gates.push(Gate { inputs, output });
        output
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
