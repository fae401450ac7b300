//! Many calls at once on one connection.

use std::time::Duration;

use ari_protocol::Mode::HandoverH2;
use ari_protocol::agent::{CallHandle, Settlement, SharedConnection, Ticket};
use ari_protocol::receipt::Receipt;
use ari_server::client::{self, AgentSocket};
use ari_server::clock;
use ari_server::ledger::State;
use ari_stand_in::{Ending, Options, Script};
use ari_template::Filled;
use ari_tests::harness::{Stack, chat, eventually};
use ari_tests::servers::{FrontOptions, Software};
use futures_util::future::join_all;

type Connection = SharedConnection<AgentSocket>;
type Handle = CallHandle<AgentSocket>;

/// A connection, and streamed calls whose prompts and lengths all differ.
async fn connect(stack: &Stack, calls: usize) -> (Connection, Vec<Filled>) {
    let agent = stack.agent().await;
    let prompt = |i: usize| format!("I am call {i}.{}", " And more.".repeat(i));
    let fill = |i| agent.fill("openai.chat", &chat(&prompt(i), true)).unwrap();
    let calls: Vec<_> = (0..calls).map(fill).collect();
    let connection =
        Box::pin(client::connect(stack.session().await, &calls[0], &stack.trust)).await;
    (SharedConnection::new(connection.unwrap()), calls)
}

async fn send(connection: &Connection, call: &Filled) -> (Handle, Ticket) {
    let (handle, ticket) = Box::pin(connection.begin(call, None)).await.unwrap();
    Box::pin(handle.send(call)).await.unwrap();
    (handle, ticket)
}

async fn finish(handle: Handle) -> (String, Receipt) {
    let mut body = Vec::new();
    while let Some(chunk) = handle.chunk().await.unwrap() {
        body.extend(chunk);
    }
    Box::pin(handle.declare(|_| false)).await.unwrap();
    let Ok(Settlement::Settled(receipt)) = handle.await_bill().await else { panic!("not settled") };
    (String::from_utf8(body).unwrap(), *receipt)
}

/// Asserts that a reply answers call `i`, and was charged the usage that it reports itself.
#[track_caller]
fn assert_own(i: usize, (text, receipt): &(String, Receipt)) {
    let (input, output) = (receipt.usage["input"], receipt.usage["output"]);
    let usage = format!(r#""prompt_tokens":{input},"completion_tokens":{output},"#);
    assert!(text.contains(&format!("{i}.")) && text.contains(&usage), "{receipt:?} for {text}");
}

async fn carries_twenty_streams(software: Software) {
    let stack = Stack::behind(HandoverH2, software, FrontOptions::default()).await;
    let (connection, calls) = connect(&stack, 20).await;
    for _ in &calls {
        stack.provider.script(Script { delay_ms: 500, pace_ms: 20, ..Script::default() });
    }
    // No call ends before all are sent.
    let sent = join_all(calls.iter().map(|call| send(&connection, call))).await;
    let replies = join_all(sent.into_iter().map(|(handle, _)| finish(handle))).await;
    replies.iter().enumerate().for_each(|(i, reply)| assert_own(i, reply));
    assert_eq!(stack.account().await.held, 0);
}

#[tokio::test]
async fn nginx_carries_twenty_streams() {
    carries_twenty_streams(Software::Nginx).await;
}

#[tokio::test]
async fn caddy_carries_twenty_streams() {
    carries_twenty_streams(Software::Caddy).await;
}

#[tokio::test]
async fn node_carries_twenty_streams() {
    carries_twenty_streams(Software::Node).await;
}

#[tokio::test]
async fn haproxy_carries_twenty_streams() {
    carries_twenty_streams(Software::Haproxy).await;
}

#[tokio::test]
async fn a_server_that_allows_fewer_streams_is_obeyed() {
    let options = Options { max_streams: Some(3), ..Options::default() };
    let stack = Stack::with_provider(HandoverH2, options).await;
    let (connection, calls) = connect(&stack, 8).await;
    assert_eq!(connection.with(async |connection| connection.capacity()).await, 3);
    for _ in &calls {
        stack.provider.script(Script { delay_ms: 500, ..Script::default() });
    }
    let call = async |call| finish(send(&connection, call).await.0).await;
    let replies = join_all(calls.iter().map(call)).await;
    replies.iter().enumerate().for_each(|(i, reply)| assert_own(i, reply));
}

#[tokio::test]
async fn long_requests_and_replies_pass_each_other_and_an_unread_one_holds_up_none() {
    let stack = Stack::start(HandoverH2).await;
    let (connection, calls) = connect(&stack, 2).await;
    let usage = r#"data: {"usage":{"prompt_tokens":7,"completion_tokens":9}}"#;
    let filler = format!("data: {{}}{}\n\n", " ".repeat(64 << 10));
    let long =
        || Script::events(vec![filler.clone(); 96].into_iter().chain([format!("{usage}\n\n")]));
    stack.provider.script(long());
    let (unread, _) = send(&connection, &calls[0]).await;
    eventually("the provider has the call", async || stack.provider.calls().pop()).await;

    let large =
        stack.agent().await.fill("openai.chat", &chat(&"x".repeat(3 << 20), false)).unwrap();
    let call = async |call| finish(send(&connection, call).await.0).await;
    let replies = join_all([&large, &calls[1], &large].map(call)).await;
    assert_own(1, &replies[1]);
    // This one's head lies in the middle of what the ARI has relayed, so only the ledger still has it.
    stack.provider.script(long());
    for (text, receipt) in [call(&calls[0]).await, finish(unread).await] {
        assert_eq!((text.len() >> 16, receipt.usage["output"]), (96, 9));
    }
}

#[tokio::test]
async fn calls_whose_agent_leaves_share_their_ciphertext_and_are_proven_late() {
    let stack = Stack::start(HandoverH2).await;
    let (connection, calls) = connect(&stack, 3).await;
    let mut sent = Vec::new();
    for call in &calls {
        stack.provider.script(Script { pace_ms: 100, ..Script::default() });
        sent.push(send(&connection, call).await);
        sent.last().unwrap().0.head().await.unwrap();
    }
    let tickets: Vec<_> = sent.into_iter().map(|(_, ticket)| ticket).collect();
    drop(connection);

    for ticket in &tickets {
        let job = eventually("the reply is stored", async || {
            match stack.session().await.recover(ticket).await.unwrap() {
                Settlement::Deferred(job) => Some(job),
                _ => None,
            }
        })
        .await;
        let settled = Box::pin(stack.session().await.prove(&job, [7; 32].into())).await;
        assert!(matches!(settled, Ok(Settlement::Settled(it)) if it.usage["output"] > 0));
    }
    assert_eq!(stack.account().await.held, 0);
}

#[tokio::test]
async fn a_cut_connection_is_one_strike_and_its_calls_are_charged_by_their_time() {
    let stack = Stack::start(HandoverH2).await;
    let (connection, calls) = connect(&stack, 3).await;
    let mut sent = Vec::new();
    for call in &calls {
        stack.provider.script(Script::ending(Ending::Stall, Some(1)));
        sent.push(send(&connection, call).await.0);
        sent.last().unwrap().head().await.unwrap();
    }
    stack.provider.cut();
    for handle in sent {
        Box::pin(handle.declare(|_| false)).await.unwrap();
        assert!(matches!(handle.await_bill().await, Ok(Settlement::Unproven(_))));
    }

    let (ledger, later) =
        (stack.server.ledger(), clock::after(clock::now(), Duration::from_secs(7200)));
    let swept = ledger.sweep(later).await.unwrap().calls;
    assert_eq!(swept.len(), 3);
    for call in swept {
        assert!(call.state == State::Unproven && call.receipt.elapsed_ms().is_some(), "{call:?}");
    }
    assert_eq!(ledger.strikes(&stack.account().await.id, later).await.unwrap().count, 1);
}
