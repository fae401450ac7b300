//! Recorded gadgets, replayed layer by layer.
//!
//! WASM has no AES instructions, and software AES is several times faster on many blocks at once.
//! A gadget such as an adder asks for its AND gates one by one. Recording it and sorting its gates
//! by AND depth lets a backend hash each layer as a batch, while the gadget stays plain to read.

use std::cell::RefCell;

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

/// A gadget in layers.
pub(crate) struct Netlist {
    inputs: usize,
    wires: usize,
    layers: Vec<Layer>,
    outputs: Vec<Wire>,
}

impl Netlist {
    /// Records `gadget` on `inputs` wires.
    pub fn record(inputs: usize, gadget: impl FnOnce(&Recorder, &[Wire]) -> Vec<Wire>) -> Self {
        let tape = Tape { depths: vec![0; CONSTANTS + inputs], layers: vec![Layer::default()] };
        let recorder = Recorder(RefCell::new(tape));
        let wires: Vec<_> = (CONSTANTS..CONSTANTS + inputs).map(|wire| wire as Wire).collect();
        let outputs = gadget(&recorder, &wires);
        let Tape { depths, layers } = recorder.0.into_inner();
        Self { inputs, wires: depths.len(), layers, outputs }
    }

    /// Runs the gadget on each of the input sets laid end to end in `inputs`, all in step, and
    /// gives their outputs end to end.
    pub fn run<B: Backend>(&self, b: &B, inputs: &[B::Bit]) -> Vec<B::Bit> {
        let lanes = inputs.len() / self.inputs;
        let at = |wire: Wire, lane: usize| wire as usize * lanes + lane;
        let mut values = vec![b.constant(false); self.wires * lanes];
        values[lanes..2 * lanes].fill(b.constant(true));
        for (lane, inputs) in inputs.chunks(self.inputs).enumerate() {
            for (wire, &input) in (CONSTANTS as Wire..).zip(inputs) {
                values[at(wire, lane)] = input;
            }
        }

        let mut pairs = Vec::new();
        for layer in &self.layers {
            pairs.clear();
            for &Gate { inputs: [x, y], .. } in &layer.ands {
                pairs.extend((0..lanes).map(|lane| [values[at(x, lane)], values[at(y, lane)]]));
            }
            for (gate, products) in layer.ands.iter().zip(b.and_all(&pairs).chunks(lanes.max(1))) {
                values[at(gate.output, 0)..][..lanes].copy_from_slice(products);
            }
            for &Gate { inputs: [x, y], output } in &layer.xors {
                for lane in 0..lanes {
                    values[at(output, lane)] = b.xor(values[at(x, lane)], values[at(y, lane)]);
                }
            }
        }

        let values = &values;
        (0..lanes).flat_map(|lane| self.outputs.iter().map(move |&w| values[at(w, lane)])).collect()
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
