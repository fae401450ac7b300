//! The hand-over lane on one long-lived HTTP/2 connection.

use std::time::Duration;

use ari_protocol::agent::Settlement;
use ari_protocol::{Code, Mode::HandoverH2};
use ari_stand_in::{Ending, Options, Script};
use ari_template::{LaneChoice, MAX_HANDOVER_BODY, Money};
use ari_tests::harness::{CREDIT, Stack, chat, eventually};
use ari_tests::servers::{FrontOptions, Software};
use tokio::time::sleep;

use crate::{assert_billed, assert_error, assert_forfeit};

#[tokio::test]
async fn two_hundred_calls_share_one_connection() {
    let stack = Stack::start(HandoverH2).await;
    let (mut agent, mut spent) = (stack.agent().await, 0);
    for i in 0..200 {
        let reply = agent.call("openai.chat", &chat(&format!("Count to {i}."), i % 2 == 1)).await;
        assert_billed(&stack, &reply);
        spent += reply.receipt().charge.parse::<Money>().unwrap().0;
    }
    assert_eq!((stack.provider.connections(), stack.provider.calls().len()), (1, 200));
    let account = stack.account().await;
    assert_eq!((account.balance, account.held), (CREDIT - spent, 0));
}

#[tokio::test]
async fn an_upload_waits_for_a_narrow_window() {
    let provider = Options { stream_window: Some(1000), ..Options::default() };
    let stack = Stack::with_provider(HandoverH2, provider).await;
    let args = chat(&"word ".repeat(10_000), false);
    assert_billed(&stack, &stack.agent().await.call("openai.chat", &args).await);
    assert!(stack.provider.calls()[0].json["messages"] == args["messages"]);
}

#[tokio::test]
async fn pings_are_answered_while_idle_and_while_waiting() {
    // The stand-in hangs up on a client that leaves a PING unanswered for three seconds.
    let stack =
        Stack::with_provider(HandoverH2, Options { ping_ms: Some(300), ..Options::default() })
            .await;
    let mut agent = stack.agent().await;
    let call = agent.fill("openai.chat", &chat("Hello", true)).unwrap();
    agent.connect(&call).await.unwrap().idle(sleep(Duration::from_secs(4))).await.unwrap();
    stack.provider.script(Script { delay_ms: 4000, ..Script::default() });
    assert_billed(&stack, &agent.send(&call).await.unwrap());
    assert_eq!(stack.provider.connections(), 1);
}

#[tokio::test]
async fn a_call_outlives_a_goaway_and_the_next_takes_a_new_connection() {
    let stack = Stack::start(HandoverH2).await;
    let mut agent = stack.agent().await;
    stack.provider.script(Script::ending(Ending::GoAway, None));
    for connections in [1, 2] {
        assert_billed(&stack, &agent.call("openai.chat", &chat("Hello", true)).await);
        assert_eq!(stack.provider.connections(), connections);
    }

    // nginx counts the priming request, and closes as soon as it has answered its last.
    let options = FrontOptions { max_requests: 3, ..FrontOptions::default() };
    let stack = Stack::behind(HandoverH2, Software::Nginx, options).await;
    let mut agent = stack.agent().await;
    for _ in 0..3 {
        assert_billed(&stack, &agent.call("openai.chat", &chat("Hello", false)).await);
    }
    assert_eq!(stack.provider.requests().iter().filter(|seen| seen.method == "HEAD").count(), 2);
}

#[tokio::test]
async fn a_refused_stream_is_free_and_a_reset_one_is_an_error() {
    let stack = Stack::start(HandoverH2).await;
    let mut agent = stack.agent().await;
    stack.provider.script(Script::ending(Ending::Refuse, None));
    let reply = agent.call("openai.chat", &chat("Hello", true)).await;
    assert_error(reply.failure.as_ref(), Code::ConnectionLost, "REFUSED_STREAM", false);
    assert!(matches!(reply.settlement, Ok(Settlement::Released)), "{reply:?}");
    eventually("the hold is lifted", async || {
        (stack.account().await.available() == CREDIT).then_some(())
    })
    .await;

    stack.provider.script(Script::ending(Ending::Reset, Some(3)));
    let reply = agent.call("openai.chat", &chat("Hello", true)).await;
    assert_error(reply.failure.as_ref(), Code::ConnectionLost, "INTERNAL_ERROR", true);
    assert!(reply.text().contains("This "));
    assert_forfeit(&reply);
    assert_billed(&stack, &agent.call("openai.chat", &chat("Hello", true)).await);
}

#[tokio::test]
async fn a_header_table_must_have_room_for_the_key() {
    let with_table = |size| Options { header_table_size: Some(size), ..Options::default() };
    let stack = Stack::with_provider(HandoverH2, with_table(256)).await;
    let mut agent = stack.agent().await;
    for _ in 0..2 {
        assert_billed(&stack, &agent.call("openai.chat", &chat("Hello", false)).await);
    }

    let mut stack = Stack::with_provider(HandoverH2, with_table(64)).await;
    let mut agent = stack.agent().await;
    let call = agent.fill("openai.chat", &chat("Hello", false)).unwrap();
    let error = agent.send(&call).await.err();
    assert_error(error.as_ref(), Code::HandoverUnavailable, "header table holds 64 bytes", false);
    stack.options.lane = LaneChoice::Joint;
    assert_billed(&stack, &stack.agent().await.call("openai.chat", &chat("Hello", false)).await);
}

#[tokio::test]
async fn a_request_just_under_the_limit_is_carried() {
    let stack = Stack::start(HandoverH2).await;
    let args = chat(&"x".repeat(MAX_HANDOVER_BODY - 1000), false);
    assert_billed(&stack, &stack.agent().await.call("openai.chat", &args).await);
}

#[tokio::test]
async fn a_request_over_the_limit_goes_nowhere() {
    let stack = Stack::start(HandoverH2).await;
    let error =
        stack.agent().await.fill("openai.chat", &chat(&"x".repeat(MAX_HANDOVER_BODY), false)).err();
    assert_error(error.as_ref(), Code::TooLarge, "", false);
    assert_eq!(stack.provider.connections(), 0);
}
