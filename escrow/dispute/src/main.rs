//! The `ari-dispute` command: the operator's set-up, and the prover behind `trusted-ari dispute`.

use std::alloc::System;
use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use ari_dispute::ProvingKey;
use ari_statement::{Ciphertext, Parameters, Word};
use ari_template::{Provider, Template};
use ark_std::rand::SeedableRng;
use ark_std::rand::rngs::StdRng;
use clap::Parser;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Deserialize;
use serde_json::json;
use zeroizing_alloc::ZeroAlloc;

/// Wipes whatever is freed, since arkworks copies the set-up's secrets and the witness.
#[global_allocator]
static ALLOCATOR: ZeroAlloc<System> = ZeroAlloc(System);

/// Groth16 proofs of a call's usage, for the proof-checking escrow
#[derive(Parser)]
#[command(name = "ari-dispute", version)]
enum Command {
    /// Make the proving key that payers need, and beside it FILE.json, which ari.toml names
    Setup {
        /// Where to write the key. It must not exist yet
        file: PathBuf,
        /// Whose replies the contract is to read: a built-in template's name, or a template's file
        #[arg(long, default_value = "openai.chat")]
        template: String,
        /// Read its streamed replies, and not its plain ones
        #[arg(long)]
        stream: bool,
        /// A billing item that its calls have, such as audio_input (repeatable)
        #[arg(long)]
        item: Vec<String>,
        /// How many bytes to read at the end of a reply: 128, 256, 384, 512 or 768
        #[arg(long, default_value_t = 512)]
        window: usize,
    },
    /// Check a proving key, and prove the statements on standard input. `trusted-ari dispute` runs this
    #[command(hide = true)]
    Prove { file: PathBuf },
}

/// What `prove` is given a list of. It passes over those that are for another key.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Call {
    verifying_key: Word,
    ciphertext: Ciphertext,
    key: [u8; 16],
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Setup { file, template, stream, item, window } => load_template(&template)
            .and_then(|template| Ok(template.rule(stream, &item)?.selector))
            .and_then(|selector| setup(&file, Parameters { window, selector })),
        Command::Prove { file } => prove(&file),
    };
    outcome.map(|()| ExitCode::SUCCESS).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn load_template(name: &str) -> Result<Template> {
    let provider = name.split('.').next().unwrap_or_default();
    let builtin = Provider::builtin(provider).and_then(|it| it.template(name).cloned());
    if let Ok(template) = builtin {
        return Ok(template);
    }
    let text = fs::read_to_string(name)
        .with_context(|| format!("{name} is neither a built-in template nor a file"))?;
    Template::from_toml(&text).context(name.to_owned())
}

fn setup(path: &Path, parameters: Parameters) -> Result<()> {
    parameters.check().map_err(anyhow::Error::msg)?;
    // Payers may hold statements for a key, and one that is overwritten cannot be made again.
    let file =
        File::create_new(path).with_context(|| format!("cannot create {}", path.display()))?;
    let progress = Progress::new(2);
    let key =
        progress.step("Making the key", || Ok(ProvingKey::generate(parameters, &mut rng()?)?))?;
    let about = path.with_added_extension("json");
    progress.step("Writing it", || {
        key.write(BufWriter::new(file))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(fs::write(&about, format!("{:#}\n", json!(key.circuit())))?)
    })?;
    drop(progress);
    println!("Publish {} for payers, and name {} in ari.toml.", path.display(), about.display());
    Ok(())
}

fn prove(path: &Path) -> Result<()> {
    let calls: Vec<Call> = serde_json::from_reader(io::stdin().lock())?;
    let (progress, mut rng) = (Progress::new(2 + calls.len() as u64), rng()?);
    let key = progress.step("Reading the proving key", || {
        let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(ProvingKey::read(BufReader::new(file))?)
    })?;
    let circuit = key.circuit();
    let mut answer = json!({ "circuit": circuit, "verifyingKey": key.verifying_key() });
    let prover = progress.step("Checking that it hides your reply", || Ok(key.check(&mut rng)?))?;
    let mut proofs = Vec::new();
    for Call { verifying_key, ciphertext, key } in &calls {
        let prove = || prover.prove(ciphertext, key, &mut rng);
        let proving = || Ok((*verifying_key == circuit.verifying_key).then(prove).transpose()?);
        proofs.push(progress.step("Proving a call's usage", proving)?);
    }
    answer["proofs"] = json!(proofs);
    drop(progress);
    println!("{answer}");
    Ok(())
}

fn rng() -> Result<StdRng> {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).context("this system has no secure randomness")?;
    Ok(StdRng::from_seed(seed))
}

/// A bar on a terminal, and elsewhere a line for each step.
struct Progress(ProgressBar);

impl Progress {
    fn new(steps: u64) -> Self {
        let style =
            ProgressStyle::with_template("{spinner} [{bar:24}] {pos}/{len} {elapsed:>3} {msg}");
        let bar =
            ProgressBar::new(steps).with_style(style.expect("it parses").progress_chars("=> "));
        bar.enable_steady_tick(Duration::from_millis(120));
        Self(bar)
    }

    fn step<T>(&self, name: &'static str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.0.is_hidden() {
            eprintln!("[{}/{}] {name}", self.0.position() + 1, self.0.length().unwrap_or(0));
        }
        self.0.set_message(name);
        work().inspect(|_| self.0.inc(1))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
