//! A bounded load on one real server process: `cargo bench -p ari-server`.
//!
//! It warms 200 hand-over connections, makes calls on each in turn, and reads the server's memory and CPU time from
//! `/proc`. The agents and the provider run in this process, so they are not counted.

#![allow(dead_code, reason = "the tests' harness has more than this needs")]

#[path = "../tests/server/postgres.rs"]
mod postgres;
#[path = "../tests/server/site.rs"]
mod site;
#[path = "../tests/server/stack.rs"]
mod stack;

use site::Process;
use stack::{Line, Stack, pay};

const CONNECTIONS: usize = 200;
const CALLS: usize = 2000;
const SAMPLES: usize = 5;

/// Connections that await their turn are not read, and so answer no pings.
const SETTINGS: &str = "limits.unpaid_handshakes = 1000\nlimits.handshakes_per_minute = 1000
                        timeouts.stall = 86400\ntimeouts.idle = 86400";

#[tokio::main]
async fn main() {
    if !cfg!(target_os = "linux") {
        return println!("The load benchmark reads /proc, so it runs only on Linux.");
    }
    let stack = Stack::new(None, SETTINGS).await;
    stack.site.run(&["keys", "credit", "agent", "1000"]);
    let node = stack.site.serve().await;
    let (short, long) =
        (stack.chat(&"word ".repeat(200), true), stack.chat(&"word ".repeat(20_000), true));
    println!("Server at rest: {:.0} MB", resident_mb(&node));

    let (mut lines, start) = (Vec::new(), cpu_ms(&node));
    for _ in 0..CONNECTIONS {
        let mut line = stack.connect(&node, &short).await;
        line.prepare().await.unwrap();
        lines.push(line);
    }
    let each = (cpu_ms(&node) - start) / CONNECTIONS as f64;
    println!(
        "{CONNECTIONS} warm connections: {:.0} MB, {each:.0} ms of CPU for each handshake",
        resident_mb(&node)
    );

    let rounds = CALLS / SAMPLES / CONNECTIONS;
    for sample in 1..=SAMPLES {
        let each = run(&node, &mut lines, &short, rounds).await;
        println!(
            "After {:4} calls of 1 KB: {:.0} MB, {each:.1} ms of CPU for each",
            sample * CALLS / SAMPLES,
            resident_mb(&node)
        );
    }
    let each = run(&node, &mut lines, &long, 1).await;
    println!(
        "After {CONNECTIONS} more of 100 KB: {:.0} MB, {each:.1} ms of CPU for each",
        resident_mb(&node)
    );
    assert_eq!(stack.site.json(&["usage", "--by", "key"])[0]["calls"], CALLS + CONNECTIONS);
    assert_eq!(stack.ledger.unbalanced().await.unwrap(), [""; 0]);
}

/// Gives the server's CPU time for one call, with its proof, its ledger entries and the OTs for the next.
async fn run(
    node: &Process,
    lines: &mut [Box<Line>],
    call: &ari_template::Filled,
    rounds: usize,
) -> f64 {
    let start = cpu_ms(node);
    for _ in 0..rounds {
        for line in &mut *lines {
            pay(line, call).await;
            line.prepare().await.unwrap();
        }
    }
    (cpu_ms(node) - start) / (rounds * lines.len()) as f64
}

fn resident_mb(node: &Process) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", node.id())).unwrap();
    let kib =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next());
    kib.unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
}

/// User and system time, which Linux reports in hundredths of a second.
fn cpu_ms(node: &Process) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", node.id())).unwrap();
    let fields = stat.rsplit_once(')').unwrap().1.split_whitespace();
    fields.skip(11).take(2).map(|ticks| ticks.parse::<f64>().unwrap() * 10.0).sum()
}
