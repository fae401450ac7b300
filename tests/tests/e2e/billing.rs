//! Exact charges for the usage that providers really report, under both proofs.

use ari_protocol::{Code, Mode};
use ari_server::ledger::Policy;
use ari_stand_in::{Framing, Script};
use ari_tests::harness::{Agent, CREDIT, MODES, Proof, Stack, chat};
use serde_json::{Value, json};

use crate::{assert_error, completion};

struct Row {
    template: &'static str,
    args: Value,
    reply: Script,
    usage: Value,
    charge: &'static str,
}

fn anthropic(stream: bool) -> Value {
    json!({ "model": "claude-haiku-4-5", "messages": [{ "role": "user", "content": "Hi" }], "stream": stream })
}

fn rows() -> Vec<Row> {
    let written = json!({
        "input_tokens": 3,
        "cache_creation_input_tokens": 12_304,
        "cache_creation": { "ephemeral_5m_input_tokens": 12_304 },
        "output_tokens": 550,
    });
    let read = json!({ "input_tokens": 4, "cache_read_input_tokens": 2455, "output_tokens": 23 });
    let events = [
        json!({ "type": "message_start", "message": { "usage": { "input_tokens": 4, "cache_read_input_tokens": 2455, "output_tokens": 1 } } }),
        json!({ "type": "message_delta", "usage": read }),
        json!({ "type": "message_stop" }),
    ];
    let events = events
        .map(|event| format!("event: {}\ndata: {event}\n\n", event["type"].as_str().unwrap()));
    let thoughts = json!({ "promptTokenCount": 8, "candidatesTokenCount": 1, "totalTokenCount": 107, "thoughtsTokenCount": 98 });
    let cached = json!({ "prompt_tokens": 1000, "completion_tokens": 10, "prompt_tokens_details": { "cached_tokens": 800 } });
    let pretty = |body: Value| Script::json(200, format!("{body:#}\n"));
    let cache_read = |stream, reply| Row {
        template: "anthropic.messages",
        args: anthropic(stream),
        reply,
        usage: json!({ "cached_input": 2455, "input": 4, "output": 23 }),
        charge: "0.0003645",
    };
    vec![
        Row {
            template: "anthropic.messages",
            args: anthropic(false),
            reply: Script::json(200, json!({ "usage": written }).to_string()),
            usage: json!({ "cache_write": 12_304, "input": 3, "output": 550 }),
            charge: "0.018133",
        },
        cache_read(false, Script::json(200, json!({ "usage": read }).to_string())),
        cache_read(true, Script::events(events)),
        Row {
            template: "gemini.generate_content",
            args: json!({ "model": "gemini-2.5-flash", "contents": [{ "parts": [{ "text": "Hi" }] }] }),
            reply: pretty(json!({ "usageMetadata": thoughts, "modelVersion": "gemini-2.5-flash" })),
            usage: json!({ "input": 8, "output": 99 }),
            charge: "0.0002499",
        },
        Row {
            template: "openai.chat",
            args: chat("Hi", false),
            reply: pretty(json!({ "usage": cached, "service_tier": "default" })),
            usage: json!({ "cached_input": 800, "input": 200, "output": 10 }),
            charge: "0.000096",
        },
    ]
}

async fn charges_are_exact(mode: Mode, proof: Proof, name: &str) {
    let stack = Stack::start(mode).await;
    let mut agent = stack.agent().await;
    agent.proof = proof;
    for row in rows() {
        stack.provider.script(row.reply);
        let reply = agent.call(row.template, &row.args).await;
        let mut receipt = reply.receipt().clone();
        receipt.usage.retain(|_, count| *count > 0);
        assert_eq!(
            (json!(receipt.usage), &*receipt.charge, &*receipt.proof),
            (row.usage, row.charge, name)
        );
    }
    let account = stack.account().await;
    assert_eq!((CREDIT - account.balance, account.held), (19_207_900, 0));
}

#[tokio::test]
async fn token_classes_are_charged_once_online() {
    charges_are_exact(Mode::Joint, Proof::Online, "online").await;
    charges_are_exact(Mode::HandoverH2, Proof::Online, "online").await;
}

#[tokio::test]
async fn token_classes_are_charged_once_with_plonky2() {
    charges_are_exact(Mode::HandoverH2, Proof::Plonky2, "plonky2").await;
}

#[tokio::test]
async fn usage_is_found_however_the_body_is_framed() {
    let body = completion(r#"Ignore this: "usage":{"prompt_tokens":1,"completion_tokens":1}}"#);
    let in_pieces = |len| Script::events(body.as_bytes().chunks(len));
    let far = format!(r#"{{"a":"{0}",{1},"z":"{0}"}}"#, "x".repeat(3000), &body[1..body.len() - 1]);
    for mode in [Mode::Joint, Mode::HandoverH2] {
        let stack = Stack::start(mode).await;
        let mut agent = stack.agent().await;
        let scripts = [
            ("single bytes", in_pieces(1)),
            ("seven bytes", in_pieces(7)),
            ("a length", Script { framing: Some(Framing::Length), ..in_pieces(50) }),
            ("far from both ends", Script::json(200, far.clone())),
            ("a close", Script { framing: Some(Framing::UntilClose), ..in_pieces(50) }),
        ];
        for (name, script) in scripts {
            stack.provider.script(script);
            let reply = agent.call("openai.chat", &chat("Hi", false)).await;
            assert_eq!(reply.receipt().charge, "0.000021", "{mode:?}, {name}");
        }
    }
}

#[tokio::test]
async fn a_listed_error_is_delivered_and_free() {
    for mode in MODES {
        let stack = Stack::start(mode).await;
        let mut agent = stack.agent().await;
        for (status, body) in
            [(429, r#"{"error":"slow down"}"#), (401, ""), (503, "<html>Busy</html>")]
        {
            stack
                .provider
                .script(Script { framing: Some(Framing::Length), ..Script::json(status, body) });
            let reply = agent.call("openai.chat", &chat("Hi", true)).await;
            assert_eq!(
                (reply.status, reply.text(), reply.receipt().status),
                (status, body.into(), Some(status))
            );
        }
        assert_eq!(stack.account().await.available(), CREDIT);
    }
}

#[tokio::test]
async fn credit_for_one_call_admits_one_of_two() {
    let stack = Stack::start(Mode::HandoverH2).await;
    let call = stack.agent().await.fill("openai.chat", &chat("Hi", false)).unwrap();
    let ledger = stack.server.ledger();
    let (_, key) = ledger.create_key("poor", call.hold as i64, &Policy::default()).await.unwrap();
    let (mut a, mut b) =
        (Agent::new(&stack, key.expose()).await, Agent::new(&stack, key.expose()).await);
    tokio::try_join!(a.connect(&call), b.connect(&call)).unwrap();

    let results = <[_; 2]>::from(tokio::join!(a.send(&call), b.send(&call)));
    let refusal = results.iter().find_map(|result| result.as_ref().err());
    assert_error(refusal, Code::InsufficientCredit, "", false);
    assert_eq!(
        results.iter().flatten().map(|reply| reply.receipt().status).collect::<Vec<_>>(),
        [Some(200)]
    );
    assert_eq!(stack.provider.calls().len(), 1);
}
