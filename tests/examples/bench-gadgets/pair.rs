//! A garbler and an evaluator in one thread.

use std::time::{Duration, Instant};

use anyhow::Result;
use ari_mpc::cost::Garbling;
use ari_mpc::{Demand, Evaluator, EvaluatorSetup, Garbler, GarblerSetup, Rng};
use rand_core::SeedableRng;
use serde::Serialize;

use crate::gadget::Gadget;

/// OTs are expanded in batches as gates draw them, so a time is the mean of this many runs.
const RUNS: u32 = 20;

#[derive(Serialize)]
pub struct Cost {
    /// Of garbled tables.
    bytes: usize,
    /// To garble, evaluate and check.
    ms: f64,
}

pub struct Pair {
    garbler: Garbler,
    evaluator: Evaluator,
}

impl Pair {
    pub fn new() -> Result<Self> {
        let (evaluator, mpc_message) = EvaluatorSetup::start(Rng::seed_from_u64(2))?;
        let (garbler, mpc_message) = GarblerSetup::start(Rng::seed_from_u64(1), mpc_message)?;
        let mut evaluator = evaluator.finish(mpc_message)?;
        Ok(Self { garbler: garbler.finish(evaluator.collect()?)?, evaluator })
    }

    pub fn measure(&mut self, gadget: &Gadget) -> Result<Cost> {
        let gates = Garbling::default();
        gadget.run(&gates);
        gates.end_message();
        let (mut bytes, mut spent) = (0, Duration::ZERO);
        for _ in 0..RUNS {
            self.extend_ots(gates.demand())?;
            let start = Instant::now();
            bytes = self.compute(gadget)?;
            spent += start.elapsed();
        }
        Ok(Cost { bytes, ms: (spent / RUNS).as_secs_f64() * 1e3 })
    }

    fn extend_ots(&mut self, demand: Demand) -> Result<()> {
        let Self { garbler, evaluator } = self;
        while let Some(order) = evaluator.order(demand)? {
            garbler.deliver(evaluator.collect()?)?;
            garbler.serve_order()?;
            evaluator.deliver(garbler.collect()?)?;
            evaluator.confirm(order);
            garbler.deliver(evaluator.collect()?)?;
            garbler.serve_order()?;
        }
        Ok(())
    }

    /// Gives the size of the tables.
    fn compute(&mut self, gadget: &Gadget) -> Result<usize> {
        gadget.run(&self.garbler);
        let mpc_message = self.garbler.collect()?;
        let bytes = mpc_message.tables.len();
        self.evaluator.deliver_tables(mpc_message)?;
        gadget.run(&self.evaluator);
        self.evaluator.conclude()?;
        Ok(bytes)
    }
}
