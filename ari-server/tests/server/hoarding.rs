//! Case 45: an agent parks OTs and unfinished messages, so that the node dies and releases its calls.

use std::fs;
use std::process::Command;

use ari_protocol::agent::Session;
use ari_protocol::{Channel, Code, MAX_FRAME};
use ari_server::client;
use ari_server::ledger::{Nanos, State};

use crate::site::{Process, assert_has, until};
use crate::stack::{CREDIT, Shared, Stack, charge, pay, settle};

/// Has the kernel refuse the node more than `mib` of memory beyond what it has.
fn cap_memory(node: &Process, mib: u64) {
    let status = fs::read_to_string(format!("/proc/{}/status", node.id())).unwrap();
    let used = status.lines().find_map(|line| line.strip_prefix("VmData:")).unwrap();
    let used: u64 = used.trim().trim_end_matches(" kB").parse().unwrap();
    let (pid, data) = (node.id(), (used << 10) + (mib << 20));
    let limit = [format!("--pid={pid}"), format!("--data={data}")];
    assert!(Command::new("prlimit").args(limit).status().unwrap().success());
}

#[tokio::test(flavor = "multi_thread")]
async fn case_45_a_key_cannot_fill_a_nodes_memory() {
    let limits = "limits = { memory_mib_per_key = 24, connections_per_key = 1000 }
                  timeouts.stall = 600";
    let stack = Stack::new(None, limits).await;
    let (node, call) = (stack.site.serve().await, stack.chat("hello", false));
    let (mut running, ticket) = stack.send(&node, &call).await;
    cap_memory(&node, 128);

    let mut parked = Vec::new();
    let refusal = loop {
        assert!(parked.len() < 24, "every connection's OTs were taken");
        let stocked = async {
            let mut line = Box::new(stack.try_connect(&node, &call).await?);
            Box::pin(line.prepare()).await.map(|()| line)
        };
        match Box::pin(stocked).await {
            Ok(line) => parked.push(line),
            Err(error) => break error,
        }
    };
    assert_eq!(refusal.code, Code::RateLimited, "{refusal}");
    assert_has(&refusal.message, "24 MiB of this node's memory");

    // Together these would take more than the node may have. A frame that ends in 0 promises more.
    let mut unfinished = Vec::new();
    for _ in 0..400 {
        let mut socket = Shared::new(client::dial(&node.url).await.unwrap());
        Session::open(socket.clone(), &stack.key).await.unwrap();
        for _ in 0..3 {
            _ = socket.send(vec![0; MAX_FRAME]).await;
        }
        unfinished.push(socket);
    }

    let other = client::open(&node.url, &stack.site.key("other", "1")).await.unwrap();
    let mut other = Box::pin(client::connect(other, &call, &stack.trust)).await.unwrap();
    let cost = pay(&mut other, &call).await;
    assert_eq!(stack.ledger.call(ticket.id()).await.unwrap().state, State::Sent);
    stack.assert_funds(CREDIT, call.hold as Nanos).await;

    // What is given back can be used again.
    drop((parked, unfinished));
    let free = async || stack.try_connect(&node, &call).await.ok().map(drop);
    Box::pin(until("the key's memory to be free", free)).await;
    assert_eq!(charge(settle(&mut running).await.unwrap()), cost);
}
