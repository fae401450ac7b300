//! Lays a constraint system out in rows, and proves with the result.

use plonky2::field::types::{Field, Sample};
use plonky2::gates::gate::Gate;
use plonky2::iop::generator::generate_partial_witness;
use plonky2::iop::target::Target;
use plonky2::iop::witness::{PartialWitness, PartitionWitness, WitnessWrite};
use plonky2::plonk::circuit_builder::CircuitBuilder;
use plonky2::plonk::circuit_data::CircuitData;
use plonky2::plonk::proof::Proof;
use plonky2::plonk::prover::prove_with_partition_witness;
use plonky2::util::timing::TimingTree;

use crate::config::{self, C, D, F};
use crate::dimensions::Dimensions;
use crate::gates::{Row, column};
use crate::system::{System, Var};
use crate::trace::Trace;
use crate::{VERSION, blinding, cover};

/// Past this width, twice as many narrow rows are cheaper.
const MAX_ROUTED: usize = 192;

/// The circuit of one set of dimensions.
pub struct Circuit {
    pub data: CircuitData<F, C, D>,
    /// A wire for each variable that has any. The others are copies of it.
    wires: Vec<(Var, Target)>,
    random: Vec<Target>,
}

impl Circuit {
    pub fn new(dimensions: &Dimensions) -> Self {
        let mut system = Trace::public(&dimensions.blank(), &[0; 32]).system;
        cover::cover(&mut system);
        let (degree_bits, routed) = grid(&system);
        let mut builder = CircuitBuilder::new(config::config(routed));
        builder.set_domain_separator(vec![F::from_canonical_u8(VERSION)]);

        let mut homes = vec![None; system.sources.len()];
        homes[Var::ZERO.index()] = Some(builder.zero());
        homes[Var::ONE.index()] = Some(builder.one());
        let mut wires = Vec::new();
        for (&(operation, coefficients), vars) in &system.operations {
            let gate = Row::new(operation, routed);
            let constants = coefficients.map(|c| F::from_noncanonical_i64(c.into()));
            for vars in vars.chunks(gate.num_wires()) {
                let row = builder.add_gate(gate, constants[..gate.num_constants()].to_vec());
                // A last row is filled by repeating its operations, since zeros need not satisfy it.
                for (column, &var) in vars.iter().cycle().take(gate.num_wires()).enumerate() {
                    let wire = Target::wire(row, column);
                    if let Some(home) = homes[var.index()] {
                        builder.connect(home, wire);
                    } else {
                        homes[var.index()] = Some(wire);
                        wires.push((var, wire));
                    }
                }
            }
        }
        for input in &system.public_inputs {
            builder.register_public_input(homes[input.index()].expect("a polynomial defines it"));
        }

        drop((system, homes));
        let (data, random) = blinding::build(builder, degree_bits);
        Self { data, wires, random }
    }

    /// Proves with the values of a trace of these dimensions. plonky2's errors are dropped, as they can
    /// quote the witness.
    pub fn prove(&self, trace: &Trace) -> Option<Proof<F, C, D>> {
        let CircuitData { prover_only: prover, common, .. } = &self.data;
        let (witness, timing) = (self.witness(trace)?, &mut TimingTree::default());
        Some(prove_with_partition_witness(prover, common, witness, timing).ok()?.proof)
    }

    /// Each variable is given one value, so copies always agree. Values that break a constraint
    /// break it within a gate, where only the verifier notices.
    pub fn witness(&self, trace: &Trace) -> Option<PartitionWitness<'_, F>> {
        let CircuitData { prover_only: prover, common, .. } = &self.data;
        // plonky2 fills the rows that it added to hash the public inputs.
        let inputs = prover.public_inputs.iter().copied().zip(trace.public_inputs());
        let inputs = PartialWitness { target_values: inputs.collect() };
        let mut witness = generate_partial_witness(inputs, prover, common).ok()?;
        let traced = self.wires.iter().map(|&(var, wire)| (wire, trace.element(var)));
        for (wire, value) in traced.chain(self.random.iter().map(|&wire| (wire, F::rand()))) {
            witness.set_target(wire, value).ok()?;
        }
        Some(witness)
    }
}

/// The logarithm of the fewest rows that hold `system`, and the fewest routed wires that they need.
pub fn grid(system: &System) -> (usize, usize) {
    // plonky2 adds a row to hash every eight public inputs, one to compare the hash and one for
    // constants. Two more are to spare.
    let fixed = system.public_inputs.len().div_ceil(8) + 4;
    let rows = |routed| {
        let kinds = system.operations.iter();
        let rows =
            kinds.map(|(kind, vars)| vars.len().div_ceil(Row::new(kind.0, routed).num_wires()));
        fixed + rows.sum::<usize>()
    };
    // The permutation argument takes wires in eights.
    let widths = || (column::ROUTED_WIRES..=MAX_ROUTED).step_by(8);
    let mut sizes =
        (1..usize::BITS as usize).flat_map(|bits| widths().map(move |routed| (bits, routed)));
    sizes
        .find(|&(bits, routed)| rows(routed) + blinding::rows(bits) <= 1 << bits)
        .expect("a system that is in memory fits some size")
}
