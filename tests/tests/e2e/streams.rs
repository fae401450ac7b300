//! Replies that are long, odd, abandoned or broken.

use std::io::Write;

use ari_protocol::agent::{Settlement, Ticket};
use ari_protocol::{Code, Mode};
use ari_server::ledger::State;
use ari_stand_in::{Ending, Framing, Script};
use ari_template::Request;
use ari_tests::harness::{CREDIT, MODES, Proof, Stack, chat, eventually};
use flate2::write::GzEncoder;

use crate::{assert_billed, assert_error, assert_forfeit, assert_unproven, completion, ledger};

const BOTH_FRAMINGS: [Mode; 2] = [Mode::Joint, Mode::HandoverH2];
const OUTPUT: &str = "data: {\"choices\":[{\"delta\":{\"content\":\"Hi\"}}],\"usage\":null}\n\n";

#[tokio::test]
async fn a_stream_that_the_caller_leaves_still_settles() {
    for mode in BOTH_FRAMINGS {
        let stack = Stack::start(mode).await;
        let mut agent = stack.agent().await;
        stack.provider.script(Script { pace_ms: 10, ..Script::default() });
        let call = agent.fill("openai.chat", &chat("Count to 20.", true)).unwrap();
        let connection = agent.connect(&call).await.unwrap();
        connection.begin(&call, None).await.unwrap();
        connection.send(&call).await.unwrap();
        connection.chunk().await.unwrap().unwrap();

        let Ok(Settlement::Settled(receipt)) = connection.settle(|_| false).await else {
            panic!("{mode:?}")
        };
        assert_eq!(receipt.usage["output"], stack.provider.calls()[0].usage.unwrap().output);
        assert!(connection.reusable());
    }
}

#[tokio::test]
async fn an_agent_that_lost_its_connection_settles_from_stored_ciphertext() {
    for mode in BOTH_FRAMINGS {
        let stack = Stack::start(mode).await;
        let mut agent = stack.agent().await;
        assert_billed(&stack, &agent.call("openai.chat", &chat("Hello", false)).await);
        stack.provider.script(Script { pace_ms: 20, ..Script::default() });
        let call = agent.fill("openai.chat", &chat("Hello", true)).unwrap();
        let connection = agent.connect(&call).await.unwrap();
        let stored = connection.begin(&call, None).await.unwrap().to_json();
        connection.send(&call).await.unwrap();
        connection.head().await.unwrap();
        agent.hang_up();

        let ticket = Ticket::from_json(&stored).unwrap();
        let job = eventually("the reply is stored", async || {
            Some(stack.session().await.recover(&ticket).await.unwrap())
                .filter(|s| !matches!(s, Settlement::Reading))
        });
        let settlement = agent.finish(job.await).await;
        let Ok(Settlement::Settled(receipt)) = settlement else {
            panic!("{mode:?}: {settlement:?}")
        };
        let reported = stack.provider.calls()[1].usage.unwrap();
        assert_eq!((&*receipt.proof, receipt.usage["output"]), ("plonky2", reported.output));
        assert_eq!(stack.account().await.held, 0);
    }
}

#[tokio::test]
async fn usage_and_identity_are_asked_for_whatever_the_caller_says() {
    for mode in MODES {
        let stack = Stack::start(mode).await;
        let mut agent = stack.agent().await;
        let body = chat("Hello", true).to_string();
        let request = Request {
            method: "POST",
            host: "api.openai.com",
            path: "/v1/chat/completions",
            query: "",
            headers: &[("Accept-Encoding".into(), "gzip".into())],
            body: body.as_bytes(),
        };
        let call = agent.catalog().route(&request, &stack.options).unwrap();
        assert!(call.added_usage);
        assert_billed(&stack, &agent.send(&call).await.unwrap());
        assert_eq!(stack.provider.calls()[0].header("accept-encoding"), Some("identity"));
    }
}

#[tokio::test]
async fn leading_comments_and_blank_lines_change_nothing() {
    for (mode, proof) in [
        (Mode::Joint, Proof::Plonky2),
        (Mode::Joint, Proof::Online),
        (Mode::HandoverH2, Proof::Online),
    ] {
        let stack = Stack::start(mode).await;
        let mut agent = stack.agent().await;
        agent.proof = proof;
        let usage = format!("data: {}\n\n", completion(""));
        let stream =
            [": keep-alive\n\n", ": it's \"busy {\n\n", OUTPUT, &usage, "data: [DONE]\n\n"];
        for (streamed, pieces) in
            [(true, &stream[..]), (false, &["\n", "\r\n \n", &completion("Hi")])]
        {
            stack.provider.script(Script::events(pieces.iter().copied()));
            let reply = agent.call("openai.chat", &chat("Hi", streamed)).await;
            assert_eq!((reply.text(), &*reply.receipt().charge), (pieces.concat(), "0.000021"));
        }
    }
}

#[tokio::test]
async fn a_reply_without_usage_is_delivered_and_left_for_review() {
    let mut gzip = GzEncoder::new(Vec::new(), flate2::Compression::default());
    gzip.write_all(completion("Hi").as_bytes()).unwrap();
    let gzip = gzip.finish().unwrap();
    let failed = [OUTPUT, "event: error\ndata: {\"error\":{\"message\":\"overloaded\"}}\n\n"];
    for mode in BOTH_FRAMINGS {
        let stack = Stack::start(mode).await;
        let mut agent = stack.agent().await;
        stack.provider.script(Script::events(failed));
        let reply = agent.call("openai.chat", &chat("Hi", true)).await;
        assert_eq!((reply.status, reply.text(), &reply.failure), (200, failed.concat(), &None));
        assert_forfeit(&reply);

        stack.provider.script(Script::events([OUTPUT]));
        assert_unproven(&agent.call("openai.chat", &chat("Hi", true)).await);

        let headers = vec![("content-encoding".into(), "gzip".into())];
        stack.provider.script(Script { headers, ..Script::json(200, gzip.clone()) });
        let reply = agent.call("openai.chat", &chat("Hi", false)).await;
        assert!(
            reply.body == gzip
                && reply.headers.contains(&("content-encoding".into(), "gzip".into()))
        );
        assert_unproven(&reply);

        assert_billed(&stack, &agent.call("openai.chat", &chat("Hi", false)).await);
        let calls = ledger(&stack).await;
        let held: Vec<_> = calls
            .iter()
            .filter(|call| call.state == State::Stored && call.reason.is_some())
            .collect();
        assert_eq!(
            (held.len(), stack.account().await.held),
            (2, held.iter().map(|call| call.hold).sum())
        );
        assert_eq!(stack.provider.connections(), 1);
    }
}

#[tokio::test]
async fn a_ten_megabyte_reply_streams_and_settles() {
    let body = completion(&"0123456789".repeat(1_000_000));
    for mode in BOTH_FRAMINGS {
        let stack = Stack::start(mode).await;
        let mut agent = stack.agent().await;
        stack.provider.script(Script::json(200, body.clone()));
        let call = agent.fill("openai.chat", &chat("Hi", false)).unwrap();
        let connection = agent.connect(&call).await.unwrap();
        connection.begin(&call, None).await.unwrap();
        connection.send(&call).await.unwrap();
        let mut rest = body.as_bytes();
        while let Some(chunk) = connection.chunk().await.unwrap() {
            assert!(chunk.len() <= ari_protocol::MAX_FRAME, "more than one message was buffered");
            rest = rest.strip_prefix(&chunk[..]).expect("the body is as sent");
        }
        assert!(rest.is_empty());

        let mut instance_len = 0;
        let settlement = connection.settle(|instance| {
            instance_len = postcard::to_allocvec(instance).unwrap().len();
            false
        });
        let Ok(Settlement::Settled(receipt)) = settlement.await else { panic!("{mode:?}") };
        assert_eq!(receipt.charge, "0.000021");
        assert!((1..16_000).contains(&instance_len), "the proof speaks of {instance_len} bytes");
    }
}

#[tokio::test]
async fn a_cut_reply_is_an_error_even_after_its_usage() {
    let body = completion("Hi");
    for mode in BOTH_FRAMINGS {
        let stack = Stack::start(mode).await;
        let (mut agent, mut forfeits) = (stack.agent().await, 0);
        for (framing, ending) in [
            (Framing::Chunked, Ending::Cut),
            (Framing::Length, Ending::Reset),
            (Framing::UntilClose, Ending::Cut),
        ] {
            let pieces = Script::events([&body, "\n"]);
            stack.provider.script(Script {
                framing: Some(framing),
                ending,
                keep: Some(1),
                ..pieces
            });
            let reply = agent.call("openai.chat", &chat("Hi", false)).await;
            assert_error(reply.failure.as_ref(), Code::ConnectionLost, "", true);
            assert_eq!(reply.text(), body);
            if (mode, ending) == (Mode::HandoverH2, Ending::Reset) {
                forfeits += assert_forfeit(&reply).charge.parse::<ari_template::Money>().unwrap().0;
            } else {
                assert_unproven(&reply);
            }
        }
        let balance = stack.account().await.balance;
        assert_eq!((stack.provider.calls().len(), balance), (3, CREDIT - forfeits));
    }
}
