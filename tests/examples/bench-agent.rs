//! The native agent that `make bench` drives. It answers as `bench/wasm-agent.js` does.
//!
//! The one argument is [`Settings`] as JSON. Each line of input is an [`Order`], and gets one line
//! of output. Times are milliseconds since the Unix epoch, so that the relay can place them.

use std::collections::BTreeMap;
use std::time::SystemTime;
use std::{env, fs, io};

use anyhow::{Context, Result, bail, ensure};
use ari_circuit::relation::{Instance, Window};
use ari_mpc::online;
use ari_protocol::agent::{Connection, Job, Session, Settlement};
use ari_receipt::Circuits;
use ari_server::client::{self, AgentSocket};
use ari_template::{Filled, LaneChoice, Options, Segment};
use ari_tls::Trust;
use serde::Deserialize;
use serde_json::{Value, json};

/// The SDK's options of the same names.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Settings {
    url: String,
    key: String,
    extra_roots: [String; 1],
    hosts: BTreeMap<String, String>,
    lane: LaneChoice,
    proof: String,
}

#[derive(Deserialize)]
struct Order {
    /// `warm`, `call`, `layout`, or `examine`: a call that also reports on its billing proof.
    verb: String,
    template: String,
    args: Value,
}

struct Agent {
    settings: Settings,
    trust: Trust,
    circuits: Circuits,
    control: Option<Session<AgentSocket>>,
    connection: Option<(String, Connection<AgentSocket>)>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let settings: Settings = serde_json::from_str(&env::args().nth(1).context("no settings")?)?;
    let mut trust = Trust::mozilla();
    trust.add_pem(&settings.extra_roots[0])?;
    let mut agent =
        Agent { settings, trust, circuits: Circuits::new(), control: None, connection: None };
    for line in io::stdin().lines() {
        let mut answer = Box::pin(agent.obey(serde_json::from_str(&line?)?)).await?;
        answer["memory"] = peak_memory().into();
        answer["process"] = peak_memory().into();
        println!("{answer}");
    }
    Ok(())
}

impl Agent {
    async fn obey(&mut self, order: Order) -> Result<Value> {
        let (Settings { url, key, hosts, lane, proof, .. }, start) = (&self.settings, now());
        let control = match &mut self.control {
            Some(control) => control,
            none => none.insert(client::open(url, key).await?),
        };
        let options = Options { lane: *lane, hosts: hosts.clone(), ..Options::default() };
        let args = order.args.to_string();
        let call = control.welcome().catalog.fill(&order.template, &args, &options)?;
        if order.verb == "layout" {
            return layout(&call);
        }

        let connection = match &mut self.connection {
            Some((provider, connection)) if *provider == call.provider => connection,
            other => {
                let session = client::open(url, key).await?;
                let connection = client::connect(session, &call, &self.trust).await?;
                &mut other.insert((call.provider.clone(), connection)).1
            }
        };
        let ready = now();
        if order.verb == "warm" {
            connection.prepare().await?;
            return Ok(json!({ "start": start, "ready": ready, "end": now() }));
        }

        connection.begin(&call, None).await?;
        connection.send(&call).await?;
        let status = connection.head().await?.status;
        ensure!(status == 200, "the provider answered {status}");
        while connection.chunk().await?.is_some() {}
        let (reply, mut statement, mut plonky2) = (now(), None, None);
        let settling = connection.settle(|instance| {
            statement = Some(instance.clone());
            proof == "plonky2"
        });
        let mut settlement = settling.await?;
        if let Settlement::Deferred(job) = settlement {
            let proof =
                self.circuits.prove(&job.statement.instance, &job.witness, &job.context())?;
            if order.verb == "examine" {
                plonky2 = Some(plonky2_cost(&self.circuits, &job)?);
            }
            settlement = control.submit(&job, proof).await?;
        }
        let end = now();
        let Settlement::Settled(_) = settlement else { bail!("the call ended as {settlement:?}") };
        let statement = statement.context("the call was settled without a proof of its usage")?;
        let window: usize = statement.windows().filter_map(Window::size).sum();
        let cost = (order.verb == "examine")
            .then(|| json!({ "online": online_cost(&statement), "plonky2": plonky2 }));
        Ok(json!({ "start": start, "reply": reply, "end": end, "window": window, "cost": cost }))
    }
}

/// A joint request's padded size, and the size and slack of each of its segments.
fn layout(call: &Filled) -> Result<Value> {
    let layout = call.template.layout(&call.host, &call.shape, call.secret_len)?;
    let pieces = layout.segments.iter().map(Segment::piece);
    let pieces: Vec<_> = pieces.map(|piece| [piece.size, piece.slack]).collect();
    Ok(json!({ "size": layout.size(), "pieces": pieces }))
}

fn online_cost(statement: &Instance) -> Value {
    json!({ "blocks": statement.blocks.len(), "ots": online::demand(statement).delta })
}

/// The circuit's size, and the milliseconds to prove and to verify with it once it is built.
fn plonky2_cost(circuits: &Circuits, job: &Job) -> Result<Value> {
    let (instance, context) = (&job.statement.instance, job.context());
    let circuit = circuits.prepare(instance)?;
    let start = now();
    let proof = circuits.prove(instance, &job.witness, &context)?;
    let proven = now();
    circuits.verify(instance, &context, &proof)?;
    let (prove, verify) = (proven - start, now() - proven);
    Ok(json!({ "rows": circuit.rows, "wires": circuit.wires, "prove": prove, "verify": verify }))
}

fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64() * 1e3
}

/// The most bytes that this process has had resident, where the system tells.
fn peak_memory() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}
