//! Connections that are reused, and providers that end them.

use std::future::pending;

use ari_protocol::{Code, Mode};
use ari_stand_in::{Ending, Script, StandIn};
use ari_tests::harness::{CREDIT, MODES, Stack, chat, eventually};

use crate::{assert_billed, assert_error};

async fn nothing_is_owed(stack: &Stack) {
    eventually("the hold is lifted", async || {
        (stack.account().await.available() == CREDIT).then_some(())
    })
    .await;
}

#[tokio::test]
async fn joint_calls_of_any_size_share_one_connection() {
    let stack = Stack::start(Mode::Joint).await;
    let mut agent = stack.agent().await;
    for (i, len) in [0, 1, 700, 31, 5000, 32].into_iter().enumerate() {
        let args = chat(&"x".repeat(len), i % 2 == 0);
        let call = agent.fill("openai.chat", &args).unwrap();
        if i % 3 > 0 {
            agent.connect(&call).await.unwrap().prepare().await.unwrap();
        }
        assert_billed(&stack, &agent.send(&call).await.unwrap());
        assert_eq!(stack.provider.calls()[i].json["messages"], args["messages"]);
    }
    assert_eq!(stack.provider.connections(), 1);
}

#[tokio::test]
async fn an_idle_close_is_noticed_before_the_next_call() {
    for (mode, close) in
        MODES.into_iter().zip([StandIn::close_idle, StandIn::cut, StandIn::go_away])
    {
        let stack = Stack::start(mode).await;
        let mut agent = stack.agent().await;
        let call = agent.fill("openai.chat", &chat("Hello", false)).unwrap();
        assert_billed(&stack, &agent.send(&call).await.unwrap());
        let connection = agent.connect(&call).await.unwrap();
        close(&stack.provider);
        assert_error(
            connection.idle(pending::<()>()).await.err().as_ref(),
            Code::ConnectionLost,
            "closed",
            false,
        );
        assert_billed(&stack, &agent.send(&call).await.unwrap());
        assert_eq!(stack.provider.calls().len(), 2);
    }
}

#[tokio::test]
async fn a_call_on_a_connection_that_has_just_closed_is_unsent_and_free() {
    for mode in MODES {
        let stack = Stack::start(mode).await;
        let mut agent = stack.agent().await;
        let call = agent.fill("openai.chat", &chat("Hello", false)).unwrap();
        let connection = agent.connect(&call).await.unwrap();
        connection.idle(tokio::time::sleep(std::time::Duration::from_millis(200))).await.unwrap();
        stack.provider.close_idle();
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;

        let error = agent.send(&call).await.map_or_else(Some, |reply| reply.failure);
        assert_error(error.as_ref(), Code::ConnectionLost, "", false);
        assert!(stack.provider.calls().is_empty());
        nothing_is_owed(&stack).await;
    }
}

#[tokio::test]
async fn a_request_that_gets_no_answer_counts_as_sent_and_costs_nothing() {
    for mode in MODES {
        let stack = Stack::start(mode).await;
        stack.provider.script(Script::ending(Ending::HangUp, None));
        let reply = stack.agent().await.call("openai.chat", &chat("Hello", false)).await;
        assert_error(reply.failure.as_ref(), Code::ConnectionLost, "closed", true);
        assert_eq!(stack.provider.calls().len(), 1);
        nothing_is_owed(&stack).await;
    }
}
