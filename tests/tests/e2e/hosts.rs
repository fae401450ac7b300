//! Whole calls to hosts that are as strict as the real ones, at the prices of their own classes.

use ari_protocol::agent::audit;
use ari_protocol::{Code, Mode};
use ari_server::ledger::Policy;
use ari_stand_in::{Options, Script};
use ari_template::{Filled, Private, Provider, Template, preset_names};
use ari_tests::harness::{Agent, Proof, Setup, Stack};
use serde_json::{Value, json};

use crate::{assert_billed, assert_error, ledger};

const CLASSES: &str = r#"
[providers.openai.prices.gpt-4o-search-preview]
input = "1"
output = "10"
search = "0.025"

[providers.openai.prices.classy]
input = "1"
output = "10"
search = "0.01"
flex = { input = "0.5", output = "5" }

[providers.anthropic.prices.classy]
input = "3"
cached_input = "0.3"
cache_write = "3.75"
cache_write_1h = "6"
output = "15"
above = { tokens = 200000, input = "6", output = "22.5" }

[providers.gemini.prices.classy]
input = "0.3"
cached_input = "0.03"
audio_input = "1"
output = "2.5"
image_output = "30"
"#;

async fn stack(mode: Mode, config: &str) -> Stack {
    let provider = Options { wants_user_agent: true, ..Options::default() };
    Stack::with(mode, Setup { provider, config: config.into(), ..Setup::default() }).await
}

fn ask(model: &str, more: Value) -> Value {
    let mut args = json!({ "model": model, "messages": [{ "role": "user", "content": "Hi" }] });
    args.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    args
}

fn gemini(model: &str, config: Value) -> Value {
    let contents = json!([{ "parts": [{ "text": "Hi" }] }]);
    json!({ "model": model, "contents": contents, "generationConfig": config })
}

#[tokio::test]
async fn every_preset_is_accepted_and_billed_plain_and_streamed() {
    let table = |preset: &str| {
        let host = match preset {
            "azure" => "host = 'demo.openai.azure.com'",
            "vllm" | "llama.cpp" | "ollama" => "host = 'models.example'",
            _ => "",
        };
        let name = preset.replace('.', "_");
        let prices = "prices.m = { input = '1', output = '2' }";
        format!("[providers.the_{name}]\ncompatible_with = '{preset}'\n{host}\n{prices}\n")
    };
    let presets = || preset_names().filter(|&preset| preset != "voyage");
    let stack = stack(Mode::HandoverH2, &presets().map(table).collect::<String>()).await;
    let mut agent = stack.agent().await;
    for preset in presets() {
        for stream in [false, true] {
            let template = format!("the_{}.chat", preset.replace('.', "_"));
            let reply = agent.call(&template, &ask("m", json!({ "stream": stream }))).await;
            assert_billed(&stack, &reply);
        }
    }
}

/// The first revision's calls fail, which shows that the stand-in can tell.
#[tokio::test]
async fn a_strict_host_gets_a_user_agent_and_no_member_that_it_refuses() {
    let (strict, usual) =
        (stack(Mode::HandoverH2, CLASSES).await, Stack::start(Mode::HandoverH2).await);
    for (stack, template, model, fault) in [
        (&usual, "anthropic.messages", "claude-haiku-4-5", "speed"),
        (&strict, "openai.chat", "gpt-4o-mini", "User-Agent"),
    ] {
        let (mut agent, args) = (stack.agent().await, ask(model, json!({})));
        assert_billed(stack, &agent.call(template, &args).await);
        let old = as_first_revision(&agent, stack, template, &args);
        let reply = agent.send(&old).await.unwrap();
        assert!(reply.status >= 400 && reply.text().contains(fault), "{}", reply.text());
    }

    let mut agent = strict.agent().await;
    let reply = agent.call("openai.chat", &ask("gpt-4o-search-preview", json!({}))).await;
    assert_billed(&strict, &reply);
    assert_eq!(reply.receipt().usage["search"], 1);
    let asked = ask("gpt-4o-search-preview", json!({ "n": 1 }));
    assert_eq!(agent.call("openai.chat", &asked).await.status, 400);
}

/// The call of an agent that has only the first revision of `template`.
fn as_first_revision(agent: &Agent<'_>, stack: &Stack, template: &str, args: &Value) -> Filled {
    let path = format!("../shared/template/builtin/revision-1/{template}.json");
    let old = Template::from_json(&std::fs::read_to_string(path).unwrap()).unwrap();
    let mut catalog = agent.catalog().clone();
    catalog.providers.retain(|provider| provider.template(template).is_ok());
    let provider = catalog.providers.remove(0);
    catalog.providers = vec![Provider { templates: vec![old], superseded: Vec::new(), ..provider }];
    catalog.fill(template, &args.to_string(), &stack.options).unwrap()
}

#[tokio::test]
async fn each_class_is_charged_at_its_own_price_under_both_proofs() {
    let events = |events: Value| {
        Script::events(events.as_array().unwrap().iter().map(|event| format!("data: {event}\n\n")))
    };
    let plain = |body: Value| Script::json(200, format!("{body:#}"));
    let start = json!({
        "input_tokens": 10, "cache_creation_input_tokens": 3000, "output_tokens": 1,
        "cache_creation": { "ephemeral_5m_input_tokens": 1000, "ephemeral_1h_input_tokens": 2000 },
    });
    let iterations = json!([
        { "input_tokens": 50_000, "output_tokens": 100, "type": "compaction" },
        { "input_tokens": 200, "output_tokens": 8, "type": "message" },
    ]);
    let of = |modality, count| json!({ "modality": modality, "tokenCount": count });
    let heard = json!({
        "promptTokenCount": 1000, "promptTokensDetails": [of("TEXT", 100), of("AUDIO", 900)],
        "candidatesTokenCount": 1300, "candidatesTokensDetails": [of("IMAGE", 1290)],
    });
    let searched = json!({ "type": "response.completed", "response": {
        "tool_usage": { "web_search": { "num_requests": 2 } }, "tools": [{ "type": "web_search" }],
        "usage": { "input_tokens": 1000, "output_tokens": 100 },
    } });
    let search = json!({ "model": "classy", "input": "Hi", "tools": [{ "type": "web_search" }], "stream": true });
    let rows = [
        (
            "anthropic.messages",
            ask("classy", json!({})),
            plain(json!({ "usage": { "input_tokens": 300_000, "output_tokens": 1000 } })),
            "1.8225",
        ),
        (
            "anthropic.messages",
            ask("classy", json!({ "stream": true })),
            events(
                json!([{ "message": { "usage": start } }, { "usage": { "output_tokens": 100 } }]),
            ),
            "0.01728",
        ),
        (
            "anthropic.messages",
            ask("claude-haiku-4-5", json!({ "betas": "compact-2026-01-12" })),
            plain(
                json!({ "usage": { "input_tokens": 200, "output_tokens": 8, "iterations": iterations } }),
            ),
            "0.05074",
        ),
        (
            "gemini.generate_content",
            gemini("classy", json!({})),
            plain(json!({ "usageMetadata": heard })),
            "0.039655",
        ),
        (
            "openai.chat",
            ask("classy", json!({ "service_tier": "flex" })),
            plain(json!({ "usage": { "prompt_tokens": 1000, "completion_tokens": 100 } })),
            "0.001",
        ),
        ("openai.responses", search, events(json!([searched])), "0.022"),
    ];
    let stack = stack(Mode::HandoverH2, CLASSES).await;
    let mut agent = stack.agent().await;
    // A late proof is priced from what the ledger kept, and lists are read by its circuit too.
    let late = [&rows[0], &rows[3]].map(|row| (Proof::Plonky2, row));
    for (proof, (template, args, script, due)) in
        rows.iter().map(|row| (Proof::Online, row)).chain(late)
    {
        agent.proof = proof;
        stack.provider.script(script.clone());
        let reply = agent.call(template, args).await;
        assert_eq!(reply.receipt().charge, *due, "{template} {proof:?}");
        audit(&reply.receipt().to_json(), None).unwrap();
    }
    let calls = ledger(&stack).await;
    for long in [&calls[0].receipt, &calls[rows.len()].receipt] {
        assert_eq!(
            (&*long.prices["input"], &*long.prices["output"], &long.above),
            ("6", "22.5", &None)
        );
    }
}

#[tokio::test]
async fn an_embedding_of_3072_numbers_reaches_qdrant() {
    let vector: Vec<_> = (0..3072).map(|n| f64::from(n) / 4096.0).collect();
    for mode in [Mode::HandoverH2, Mode::HandoverH1] {
        let stack = Stack::start(mode).await;
        let args = json!({ "collection": "docs", "query": vector });
        let reply = stack.agent().await.call("qdrant.query_points", &args).await;
        assert_eq!((reply.status, &*reply.receipt().charge), (200, "0.002"));
        assert_eq!(stack.provider.calls()[0].json, json!({ "query": vector }));
    }
}

/// Threat 42.
#[tokio::test]
async fn a_script_that_quotes_its_result_in_an_error_is_not_free() {
    let stack = Stack::start(Mode::Joint).await;
    let mut agent = stack.agent().await;
    let args =
        json!({ "project": "p", "query": "EXECUTE IMMEDIATE FORMAT('SELECT * FROM d.%s', x)" });
    let reply = agent.call("bigquery.query", &args).await;
    assert!(reply.status == 404 && reply.text().contains("made-up result"), "{}", reply.text());
    let receipt = reply.receipt();
    assert_eq!([&receipt.hold, &receipt.charge], ["0.006103516"; 2]);

    // The first revision took 404 for free, so a cheat would ask for that one.
    let old = as_first_revision(&agent, &stack, "bigquery.query", &args);
    assert!(old.template.billing(&old.shape).unwrap().is_free(404));
    let refusal = agent.send(&old).await.err();
    assert_error(refusal.as_ref(), Code::TemplateUntrusted, "does not serve the agent's", false);
    assert_eq!(stack.provider.calls().len(), 1);
}

/// Threat 43.
#[tokio::test]
async fn eight_candidates_declared_as_one_are_held_for_or_overridden() {
    const TEMPLATE: &str = "gemini.generate_content";
    let stack = Stack::start(Mode::HandoverH2).await;
    let smuggling = |mut call: Filled, after: &str, member: &str| {
        let body = String::from_utf8(call.private.body().unwrap().to_vec()).unwrap();
        let roomy = body.replacen(&" ".repeat(member.len()), "", 1);
        call.private = Private::Body(
            roomy.replacen(after, &format!("{after}{member}"), 1).into_bytes().into(),
        );
        call
    };
    let open = gemini("gemini-2.5-flash", json!({ "stopSequences": ["END"] }));
    let eight = |call| smuggling(call, r#""generationConfig":{"#, r#""candidateCount":8,"#);
    let candidates =
        || stack.provider.calls().pop().unwrap().json["generationConfig"]["candidateCount"].clone();

    // 50 cents cover the longest single answer three times over, but not eight of them.
    let (_, key) =
        stack.server.ledger().create_key("poor", 500_000_000, &Policy::default()).await.unwrap();
    let mut poor = Agent::new(&stack, key.expose()).await;
    let refusal = poor.send(&eight(poor.fill(TEMPLATE, &open).unwrap())).await.err();
    assert_eq!(refusal.map(|error| error.code), Some(Code::InsufficientCredit));
    let old = eight(as_first_revision(&poor, &stack, TEMPLATE, &open));
    let refusal = poor.send(&old).await.err();
    assert_error(refusal.as_ref(), Code::TemplateUntrusted, "does not serve the agent's", false);
    assert!(stack.provider.calls().is_empty());

    // Plain settings are pinned with the count, so their hold is small, and the pin wins.
    let pinned = poor.fill(TEMPLATE, &gemini("gemini-2.5-flash", json!({ "temperature": 0 })));
    let cheat = smuggling(pinned.unwrap(), "{", r#""generationConfig":{"candidateCount":8},"#);
    assert_billed(&stack, &poor.send(&cheat).await.unwrap());
    assert_eq!(candidates(), 1);

    let mut rich = stack.agent().await;
    let cheat = eight(rich.fill(TEMPLATE, &open).unwrap());
    assert!(cheat.hold > 8 * 65_536 * 2_500);
    assert_billed(&stack, &rich.send(&cheat).await.unwrap());
    assert_eq!(candidates(), 8);
}
