//! Prints the size and cost of a proof: `measure [openai|anthropic] [WINDOW_BYTES] [RECORD_BYTES]`.

#[path = "../tests/proofs/sample.rs"]
mod sample;

use std::env;
use std::error::Error;
use std::time::Instant;

use ari_circuit::json::Direction;
use ari_receipt::Circuits;

const OPENAI: (&str, &[&str]) = (
    r#""}}],"usage":{"prompt_tokens":1200,"completion_tokens":345,"prompt_tokens_details":{"cached_tokens":1024}}}"#,
    &[
        "usage/prompt_tokens",
        "usage/completion_tokens",
        "usage/prompt_tokens_details/cached_tokens",
    ],
);

const ANTHROPIC: (&str, &[&str]) = (
    r#""}],"usage":{"input_tokens":12,"cache_read_input_tokens":1024,"output_tokens":345}}"#,
    &[
        "usage/input_tokens",
        "usage/output_tokens",
        "usage/cache_read_input_tokens",
        "usage/cache_creation_input_tokens",
        "usage/cache_creation/ephemeral_1h_input_tokens",
    ],
);

fn main() -> Result<(), Box<dyn Error>> {
    let argument = |n, default: &str| env::args().nth(n).unwrap_or_else(|| default.into());
    let (provider, window, record) =
        (argument(1, "openai"), argument(2, "512"), argument(3, "100"));
    let (end, paths) = match provider.as_str() {
        "openai" => OPENAI,
        "anthropic" => ANTHROPIC,
        _ => return Err("the provider is openai or anthropic".into()),
    };
    let body = format!("{end:x>width$}", width = window.parse()?);
    let selector = sample::selector(paths, false);
    let (instance, witness) =
        sample::statement(body.as_bytes(), record.parse()?, Direction::Reverse, selector);
    println!("{provider}: a window of {} bytes in {} blocks", body.len(), instance.blocks.len());

    let (circuits, context) = (Circuits::new(), [0; 32]);
    let circuit = timed("build", || circuits.prepare(&instance))?;
    let proof = timed("prove", || circuits.prove(&instance, &witness, &context))?;
    timed("verify", || circuits.verify(&instance, &context, &proof))?;
    println!(
        "rows    {} of {} wires, {} routed",
        circuit.rows, circuit.wires, circuit.routed_wires
    );
    println!("proof   {} bytes", proof.len());
    Ok(())
}

fn timed<T>(name: &str, step: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = step();
    println!("{name:7} {:.3} s", start.elapsed().as_secs_f64());
    result
}
