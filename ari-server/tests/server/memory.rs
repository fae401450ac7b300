//! What a node's memory still holds of secrets that it is done with.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use ari_protocol::Code;
use ari_server::client;
use futures_util::future::join_all;

use crate::site::{Process, until};
use crate::stack::{Stack, pay, refused};

/// Whether `text` stands anywhere in the node's writable memory.
fn holds(node: &Process, text: &str) -> bool {
    let memory = File::open(format!("/proc/{}/mem", node.id())).unwrap();
    let maps = fs::read_to_string(format!("/proc/{}/maps", node.id())).unwrap();
    maps.lines().filter_map(|line| line.split_once(" rw-p ")?.0.split_once('-')).any(|range| {
        let [start, end] = [range.0, range.1].map(|at| u64::from_str_radix(at, 16).unwrap());
        let mut bytes = vec![0; (end - start) as usize];
        // A mapping may have gone since the list was read.
        _ = memory.read_exact_at(&mut bytes, start);
        String::from_utf8_lossy(&bytes).contains(text)
    })
}

async fn wiped(node: &Process, secret: &str) {
    until(&format!("{secret} to be wiped"), async || (!holds(node, secret)).then_some(())).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replaced_api_key_is_wiped() {
    const OLD: &str = "sk-first-0123456789abcdefghijklmnopqrstuvwxyz";
    const NEW: &str = "sk-second";
    let stack = Stack::with_keys(None, "", &[OLD, NEW]).await;
    let (node, call) = (stack.site.serve().await, stack.chat("hello", false));
    let mut line = stack.connect(&node, &call).await;
    pay(&mut line, &call).await;
    assert!(holds(&node, OLD));

    stack.site.write("secret", NEW);
    // An allocator keeps its lists in the first bytes of what is freed.
    wiped(&node, &OLD[16..]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_buffers_that_carried_an_agents_key_are_wiped() {
    const PART: &str = "not-a-key-of-this-ari-";
    let stack = Stack::new(None, "").await;
    let node = stack.site.serve().await;
    // Many and long, so that later allocations do not happen to overwrite them all.
    let key = PART.repeat(150);
    for session in join_all((0..32).map(|_| client::open(&node.url, &key))).await {
        refused(session, Code::Unauthorized);
    }
    wiped(&node, &PART.repeat(8)).await;
}
