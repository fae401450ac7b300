//! What the gadgets that assemble a joint request cost, for `make bench`.
//!
//! The one argument is a JSON list of [`Gadget`]s. The output is a list of their costs.

mod gadget;
mod pair;
mod paper;

use std::env;

use anyhow::{Context, Result};

use gadget::Gadget;
use pair::Pair;

fn main() -> Result<()> {
    let gadgets: Vec<Gadget> = serde_json::from_str(&env::args().nth(1).context("no gadgets")?)?;
    paper::check()?;
    let mut pair = Pair::new()?;
    let costs = gadgets.iter().map(|gadget| pair.measure(gadget)).collect::<Result<Vec<_>>>()?;
    println!("{}", serde_json::to_string(&costs)?);
    Ok(())
}
