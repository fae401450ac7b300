//! Every built-in template, the sample, and one for a protocol that is not HTTP.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::Arc;

use ari_protocol::{Code, Mode};
use ari_stand_in::{API_KEY, Authority, KeyKind, Options, Script, server_config};
use ari_template::{Provider, builtin_names};
use ari_tests::harness::{Setup, Stack};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use crate::{assert_billed, assert_error};

/// Text that would break out of a JSON string, a query or a header if it were not kept as text.
const AWKWARD: &str = "a \"quote\", a \\, é🙂 & b=c/../#%41+\r\n}";

fn model_calls() -> Vec<(&'static str, Value)> {
    let schema = json!({ "type": "object", "properties": { "city": { "type": "string" } } });
    let messages = json!([
        { "role": "user", "content": AWKWARD },
        { "role": "assistant", "content": "Yes?" },
        { "role": "user", "content": "And the weather?" },
    ]);
    let gemini =
        json!({ "model": "gemini-2.5-flash", "contents": [{ "parts": [{ "text": AWKWARD }] }] });
    let mut gemini_events = gemini.clone();
    gemini_events["alt"] = "sse".into();
    let mut calls = vec![
        ("gemini.generate_content", gemini.clone()),
        ("gemini.stream_generate_content", gemini),
        ("gemini.stream_generate_content", gemini_events),
        ("groq.chat", json!({ "model": "llama", "messages": messages })),
        (
            "openai.embeddings",
            json!({ "model": "text-embedding-3-small", "input": [AWKWARD], "dimensions": 512 }),
        ),
    ];
    for stream in [false, true] {
        let function = json!({ "type": "function", "function": { "name": "get_weather", "parameters": schema } });
        calls.extend([
            ("openai.chat", json!({ "model": "gpt-4o-mini", "messages": messages, "tools": [function], "stream": stream })),
            ("openai.responses", json!({ "model": "gpt-4o-mini", "input": "Count to 2000.", "stream": stream })),
        ]);
    }
    for stream in [false, true] {
        let tool = json!({ "name": "get_weather", "input_schema": schema });
        let args = json!({ "model": "claude-haiku-4-5", "messages": messages, "tools": [tool], "stream": stream });
        calls.push(("anthropic.messages", args));
    }
    calls
}

/// Each call, its charge, and where the reply repeats the awkward text.
fn tool_calls() -> Vec<(&'static str, Value, &'static str, Option<&'static str>)> {
    vec![
        (
            "github.search_issues",
            json!({ "q": AWKWARD, "per_page": 5 }),
            "0.001",
            Some("/items/0/body"),
        ),
        ("bigquery.query", json!({ "project": "demo", "query": "SELECT 1" }), "0.000059605", None),
        (
            "bigquery.get_query_results",
            json!({ "project": "demo", "jobId": "job_standin" }),
            "0",
            None,
        ),
        ("gmail.get_message", json!({ "id": "18c0ffee" }), "0", None),
        (
            "qdrant.query_points",
            json!({ "collection": "docs", "query": [0.5, -1e-3], "limit": 3 }),
            "0.002",
            None,
        ),
        (
            "jira.search_issues",
            json!({ "jql": AWKWARD }),
            "0.003",
            Some("/issues/0/fields/description"),
        ),
        (
            "slack.post_message",
            json!({ "channel": "C1", "text": AWKWARD }),
            "0.004",
            Some("/message/text"),
        ),
        (
            "gmail.list_messages",
            json!({ "userId": "a.b@example.com", "q": AWKWARD }),
            "0.005",
            None,
        ),
        (
            "tavily.search",
            json!({ "query": AWKWARD, "search_depth": "advanced" }),
            "0.016",
            Some("/query"),
        ),
        (
            "firecrawl.search",
            json!({ "query": AWKWARD, "limit": 25 }),
            "0.0042",
            Some("/data/web/24/description"),
        ),
    ]
}

#[test]
fn no_built_in_template_is_left_out() {
    let models = model_calls().into_iter().map(|call| call.0);
    let tested: BTreeSet<_> = models.chain(tool_calls().into_iter().map(|call| call.0)).collect();
    for name in builtin_names() {
        let provider =
            Provider::compatible(name, name, Some("example.com"), Default::default()).unwrap();
        for template in &provider.templates {
            assert!(tested.contains(template.name()), "{} has no test", template.name());
        }
    }
}

#[tokio::test]
async fn every_model_template_is_billed_on_both_lanes() {
    for (mode, lane) in [(Mode::Joint, "joint"), (Mode::HandoverH2, "handover")] {
        let stack = Stack::start(mode).await;
        let mut agent = stack.agent().await;
        for (template, args) in model_calls() {
            let reply = agent.call(template, &args).await;
            assert_billed(&stack, &reply);
            assert_eq!((&*reply.receipt().template, &*reply.receipt().lane), (template, lane));
            assert_eq!(reply.text().contains("get_weather"), args.get("tools").is_some());
            let stores = !template.starts_with("anthropic") && !template.ends_with("embeddings");
            assert_eq!(
                stack.provider.calls().pop().unwrap().json["store"],
                json!(stores.then_some(false))
            );
        }
    }
}

#[tokio::test]
async fn every_tool_template_is_billed_jointly() {
    bills_every_tool(Mode::Joint, "joint").await;
}

#[tokio::test]
async fn every_tool_template_is_billed_as_a_proven_request() {
    bills_every_tool(Mode::HandoverH2, "handover").await;
}

async fn bills_every_tool(mode: Mode, lane: &str) {
    let stack = Stack::start(mode).await;
    let mut agent = stack.agent().await;
    for (template, args, charge, echo) in tool_calls() {
        let reply = agent.call(template, &args).await;
        assert_eq!(
            (reply.status, &*reply.receipt().charge, &*reply.receipt().lane),
            (200, charge, lane),
            "{template}: {}",
            reply.text()
        );
        let body: Value = serde_json::from_slice(&reply.body).unwrap();
        assert_eq!(echo.and_then(|path| body.pointer(path)?.as_str()), echo.and(Some(AWKWARD)));
    }

    // Slack reports a failure with status 200, and is priced by success.
    stack.provider.script(Script::json(200, r#"{"ok":false,"error":"channel_not_found"}"#));
    let reply = agent.call("slack.post_message", &json!({ "channel": "C2", "text": "Hi" })).await;
    assert_eq!((reply.receipt().usage["success"], &*reply.receipt().charge), (0, "0"));
}

#[tokio::test]
async fn both_sides_fill_the_checkout() {
    let stack = Stack::start(Mode::Joint).await;
    let mut agent = stack.agent().await;
    let mut order = json!({ "buyer": "A. Buyer", "addr": AWKWARD, "item": "SKU-0042" });
    assert_eq!(agent.call("shop.checkout", &order).await.receipt().charge, "0.009");
    let seen = stack.provider.calls().remove(0);
    assert_eq!((&*seen.path, &seen.json["addr"]), ("/v1/stores/store-7/checkout", &order["addr"]));
    assert_eq!(seen.json["coupon"], "WINTER50");
    assert!(!agent.catalog().to_json().contains("WINTER50"));

    order["buyer"] = "x".repeat(65).into();
    assert_error(
        agent.fill("shop.checkout", &order).err().as_ref(),
        Code::TooLarge,
        "buyer",
        false,
    );
    order["buyer"] = json!(["a list"]);
    assert_error(
        agent.fill("shop.checkout", &order).err().as_ref(),
        Code::InvalidRequest,
        "buyer",
        false,
    );
}

const LOOKUP: &str = r#"
format = 1
name = "directory.lookup"
description = "Look up a term."
fields.term = { kind = "json_string", max_length = 128, description = "The term." }
line = { request = "LOOKUP \"{term}\" KEY {secret}\r\n", reply_ends = "\r\n" }
billing.usage = { call = "1" }
"#;

/// Serves one connection, and answers each line in two records that split its delimiter.
async fn serve_lines(listener: TcpListener, acceptor: TlsAcceptor) -> std::io::Result<()> {
    let mut stream = BufReader::new(acceptor.accept(listener.accept().await?.0).await?);
    let mut line = String::new();
    while stream.read_line(&mut line).await? > 0 {
        let term = line
            .strip_prefix("LOOKUP ")
            .and_then(|l| l.strip_suffix(&format!(" KEY {API_KEY}\r\n")));
        for piece in [&format!("FOUND {}\r", term.unwrap_or("nothing")), "\n"] {
            stream.write_all(piece.as_bytes()).await?;
            stream.flush().await?;
        }
        line.clear();
    }
    Ok(())
}

#[tokio::test]
async fn a_line_protocol_is_a_template_too() {
    let authority = Arc::new(Authority::new(KeyKind::P256).unwrap());
    let mut tls = server_config(&authority, &Options::default()).unwrap();
    // A server that speaks no HTTP refuses a client that offers nothing else.
    tls.alpn_protocols = vec![b"directory".to_vec()];
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let config = format!(
        r#"[providers.directory]
        host = "directory.example:7000"
        connect_to = "{}"
        templates = ["lookup.toml"]
        prices."directory.lookup" = {{ call = "0.01" }}"#,
        listener.local_addr().unwrap()
    );
    tokio::spawn(serve_lines(listener, Arc::new(tls).into()));
    let files = vec![("lookup.toml", LOOKUP.into()), ("ca.pem", authority.pem().into())];
    let stack = Stack::with(Mode::Joint, Setup { config, files, ..Setup::default() }).await;

    let mut agent = stack.agent().await;
    for term in ["", "tls", AWKWARD] {
        let reply = agent.call("directory.lookup", &json!({ "term": term })).await;
        assert_eq!(
            (reply.text(), &*reply.receipt().charge),
            (format!("FOUND {}\r\n", json!(term)), "0.01")
        );
    }
}
