//! One real server process under load: `cargo bench -p ari-server -- AGENTS...`.
//!
//! It grows to each number of warm hand-over connections in turn, and prints a line of JSON with the server's memory
//! and CPU time from `/proc`. The agents and the provider run in this process, so they are not counted.

#![allow(dead_code, reason = "the tests' harness has more than this needs")]

#[path = "../tests/server/postgres.rs"]
mod postgres;
#[path = "../tests/server/site.rs"]
mod site;
#[path = "../tests/server/stack.rs"]
mod stack;

use std::{env, fs};

use ari_template::Filled;
use futures_util::{StreamExt, stream};
use serde_json::json;

use site::Process;
use stack::{AgentConnection, Stack, pay};

/// Enough agents at work to keep both this process and the server busy.
const AT_ONCE: usize = 4;

/// One round of OTs serves several calls, so each timed connection makes this many.
const CALLS_EACH: usize = 40;
const TIMED_CONNECTIONS: usize = 50;

/// All agents share one key. Those that await their turn are not read, and so answer no pings.
const SETTINGS: &str = "[limits]
    connections = 100_000
    connections_per_key = 100_000
    handshakes_per_minute = 100_000
    unpaid_handshakes = 100_000
    memory_mib = 1_000_000
    memory_mib_per_key = 1_000_000
    [timeouts]
    stall = 86400
    idle = 86400";

#[tokio::main]
async fn main() {
    if !cfg!(target_os = "linux") {
        return eprintln!("The load benchmark reads /proc, so it runs only on Linux.");
    }
    // Cargo adds `--bench`.
    let mut sizes: Vec<usize> = env::args().filter_map(|arg| arg.parse().ok()).collect();
    if sizes.is_empty() {
        sizes.push(100);
    }
    assert!(sizes[0] > 0 && sizes.is_sorted_by(|a, b| a < b), "the numbers of agents must rise");
    // This process and the server each hold two sockets for a connection.
    let files = 2 * sizes[sizes.len() - 1] + 100;
    assert!(figure("self/limits", "Max open files") >= files, "run `ulimit -n {files}` first");

    let stack = Stack::new(None, SETTINGS).await;
    stack.site.run(&["keys", "credit", "agent", "1000"]);
    let node = stack.site.serve().await;
    let call = stack.chat(&"word ".repeat(200), true);
    let (idle, mut lines, mut calls) = (memory(&node, "VmRSS:"), Vec::new(), 0);
    for agents in sizes {
        let (known, start) = (lines.len(), cpu_ms(&node));
        let connecting = stream::iter(known..agents).map(|_| connect(&stack, &node, &call));
        lines.extend(connecting.buffer_unordered(AT_ONCE).collect::<Vec<_>>().await);
        let handshake = (cpu_ms(&node) - start) / (agents - known) as f64;
        calls += call_on_each(&mut lines[known..], &call).await;

        let (start, mut timed) = (cpu_ms(&node), 0);
        for _ in 0..CALLS_EACH {
            timed += call_on_each(&mut lines[..agents.min(TIMED_CONNECTIONS)], &call).await;
        }
        calls += timed;
        let report = json!({
            "agents": agents,
            "idle": idle,
            "memory": memory(&node, "VmRSS:"),
            "peak": memory(&node, "VmHWM:"),
            "handshake": handshake,
            "calls": timed,
            "call": (cpu_ms(&node) - start) / timed as f64,
        });
        // The server must not have made room by closing connections.
        let metrics = node.get("/metrics", "").await;
        site::assert_has(&metrics, &format!("\nari_connections {agents}\n"));
        println!("{report}");
    }
    assert_eq!(stack.site.json(&["usage", "--by", "key"])[0]["calls"], calls);
    assert_eq!(stack.ledger.unbalanced().await.unwrap(), [""; 0]);
}

async fn connect(stack: &Stack, node: &Process, call: &Filled) -> Box<AgentConnection> {
    let mut line = stack.connect(node, call).await;
    line.prepare().await.unwrap();
    line
}

/// Makes a call on each line, with its proof and the OTs for the next. Gives the number of calls.
async fn call_on_each(lines: &mut [Box<AgentConnection>], call: &Filled) -> usize {
    let calling = stream::iter(lines).map(|line| async move {
        pay(line, call).await;
        line.prepare().await.unwrap();
    });
    calling.buffer_unordered(AT_ONCE).count().await
}

/// The number after `label` in a file of `/proc`.
fn figure(file: &str, label: &str) -> usize {
    let text = fs::read_to_string(format!("/proc/{file}")).unwrap();
    let number = text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next());
    number.unwrap().parse().unwrap()
}

/// In bytes.
fn memory(node: &Process, label: &str) -> usize {
    figure(&format!("{}/status", node.id()), label) << 10
}

/// User and system time, which Linux reports in hundredths of a second.
fn cpu_ms(node: &Process) -> f64 {
    let stat = fs::read_to_string(format!("/proc/{}/stat", node.id())).unwrap();
    let fields = stat.rsplit_once(')').unwrap().1.split_whitespace();
    fields.skip(11).take(2).map(|ticks| ticks.parse::<f64>().unwrap() * 10.0).sum()
}
