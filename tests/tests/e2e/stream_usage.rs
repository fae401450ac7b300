//! Streams that do not simply close with their usage, under both proofs.

use ari_protocol::{Mode, agent};
use ari_stand_in::Script;
use ari_tests::harness::{MODES, Proof, Setup, Stack, chat};
use serde_json::{Value, json};

use crate::assert_forfeit;

const FEED: &str = r#"
    format = 1
    name = "feed.read"
    http = { method = "GET", path = "/", headers = { Authorization = "Bearer {secret}" } }
    stream.start.fresh = "message.usage.input_tokens"
    billing.values = { fresh = "usage.input_tokens", generated = "usage.output_tokens" }
    billing.usage = { input = "fresh", output = "generated" }
    billing.hold = { input = "1000000", output = "1000" }"#;

fn script(events: &[Value], line_end: &str) -> Script {
    Script::events(events.iter().map(|event| format!("data: {event}{line_end}{line_end}")))
}

#[tokio::test]
async fn a_later_null_erases_nothing_whatever_ends_the_lines() {
    for (mode, line_end) in MODES.into_iter().zip(["\r\n", "\r", "\r"]) {
        let stack = Stack::start(mode).await;
        let events = [
            json!({ "choices": [{ "delta": { "content": "Teal." } }], "usage": null }),
            json!({ "choices": [], "usage": { "prompt_tokens": 100, "completion_tokens": 10 } }),
            json!({ "choices": [], "moderation": "x".repeat(3000), "usage": null }),
        ];
        stack.provider.script(script(&events, line_end));
        let reply = stack.agent().await.call("openai.chat", &chat("Hello", true)).await;
        assert_eq!(reply.receipt().charge, "0.000021", "{mode:?}");
    }
}

#[tokio::test]
async fn input_comes_from_the_start_only_if_the_end_lacks_it() {
    let config = "[providers.feed]\nhost = 'feed.example'\ntemplates = ['feed.toml']\n\
        prices.'feed.read' = { input = '1', output = '10' }";
    let setup = Setup {
        config: config.into(),
        files: vec![("feed.toml", FEED.into())],
        ..Setup::default()
    };
    let stack = Stack::with(Mode::Joint, setup).await;
    let mut agent = stack.agent().await;
    let ending_with = |last: Value| {
        let first = json!({ "message": { "usage": { "input_tokens": 2479, "output_tokens": 1 } } });
        stack
            .provider
            .script(script(&[first, json!({ "text": "x".repeat(40_000) }), last], "\r\n"));
    };

    ending_with(json!({ "usage": { "input_tokens": 404_500, "output_tokens": 20 } }));
    assert_eq!(agent.call("feed.read", &json!({})).await.receipt().charge, "0.4047");
    ending_with(json!({ "error": { "message": "Overloaded." } }));
    assert_forfeit(&agent.call("feed.read", &json!({})).await);

    for proof in [Proof::Online, Proof::Plonky2] {
        agent.proof = proof;
        ending_with(json!({ "usage": { "output_tokens": 20 } }));
        let reply = agent.call("feed.read", &json!({})).await;
        assert_eq!(reply.receipt().charge, "0.002679");
        let audited = agent::audit(&reply.receipt().to_json(), None).unwrap().proof;
        assert_eq!(
            audited.is_some_and(|task| task.instance.start.is_some()),
            proof == Proof::Plonky2
        );
    }
}
