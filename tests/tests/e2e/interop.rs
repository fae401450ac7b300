//! Both lanes, against TLS and HTTP stacks that this project did not write.

use ari_protocol::agent::Settlement;
use ari_protocol::billing::{Binding, Outcome};
use ari_protocol::{Code, Mode};
use ari_stand_in::{API_KEY, CertificateOptions, ClientAuth, KeyKind, Lacks, Options, Script};
use ari_tests::harness::{MODES, Setup, Stack, chat, eventually};
use ari_tests::servers::{CLIENT_SUBJECT, FrontOptions, Software};
use ari_tls::Identity;
use serde_json::json;

use crate::{assert_billed, assert_error};

/// Plain and streamed calls in every mode, under ECDSA chains and a 12 KB RSA chain.
async fn carries_every_mode(software: Software) {
    for (mode, key) in MODES.into_iter().zip([KeyKind::Rsa, KeyKind::P384, KeyKind::P256]) {
        if (software, mode) == (Software::H2o, Mode::HandoverH1) {
            continue; // It always offers HTTP/2.
        }
        let chain_bytes = if key == KeyKind::Rsa { 12_000 } else { 0 };
        let certificate = CertificateOptions { key, chain_bytes, expired: false };
        let provider = Options { certificate, ..Options::default() };
        let front = Some((software, FrontOptions { certificate, ..FrontOptions::default() }));
        let stack = Stack::with(mode, Setup { provider, front, ..Setup::default() }).await;
        let mut agent = stack.agent().await;

        let call = agent.fill("openai.chat", &chat("Grüße, \"world\"", false)).unwrap();
        assert_eq!(agent.connect(&call).await.unwrap().mode(), mode);
        let reply = agent.send(&call).await.unwrap();
        assert_billed(&stack, &reply);
        assert!(reply.text().contains(r#"You said: Grüße, \"world\""#));
        assert_billed(&stack, &agent.call("openai.chat", &chat("Count to 300.", true)).await);

        if mode != Mode::Joint {
            for (len, stream) in [(100_000, true), (1_000_000, false)] {
                let image =
                    json!({ "url": format!("data:image/png;base64,{}", "A".repeat(len / 2)) });
                let content = json!([{ "type": "text", "text": "é".repeat(len / 4) }, { "type": "image_url", "image_url": image }]);
                let mut args = chat("", stream);
                args["messages"][0]["content"] = content;
                assert_billed(&stack, &agent.call("openai.chat", &args).await);
                assert!(stack.provider.calls().pop().unwrap().json["messages"] == args["messages"]);
            }
        }
        for seen in stack.provider.calls() {
            assert_eq!(seen.header("authorization"), Some(&*format!("Bearer {API_KEY}")));
            assert_eq!((&*seen.host, &seen.json["store"]), ("api.openai.com", &json!(false)));
        }
        if mode == Mode::HandoverH2 {
            carries_proven_requests(&stack).await;
        }
    }
}

/// With a body and without, and with lengths that take each size of an HPACK integer.
async fn carries_proven_requests(stack: &Stack) {
    let mut agent = stack.agent().await;
    let tools =
        [("github.search_issues", "q", "/items/0/body"), ("tavily.search", "query", "/query")];
    for (template, field, echo) in tools {
        for text in [3, 150, 250].map(|len| "x".repeat(len)) {
            let reply = agent.call(template, &json!({ field: text })).await;
            assert_eq!((reply.receipt().status, &*reply.receipt().lane), (Some(200), "handover"));
            let body: serde_json::Value = serde_json::from_slice(&reply.body).unwrap();
            assert_eq!(body.pointer(echo).unwrap(), &text);
        }
    }
}

#[tokio::test]
async fn nginx_carries_every_mode() {
    carries_every_mode(Software::Nginx).await;
}

#[tokio::test]
async fn caddy_carries_every_mode() {
    carries_every_mode(Software::Caddy).await;
}

#[tokio::test]
async fn node_carries_every_mode() {
    carries_every_mode(Software::Node).await;
}

#[tokio::test]
async fn h2o_carries_both_lanes() {
    carries_every_mode(Software::H2o).await;
}

#[tokio::test]
async fn haproxy_carries_every_mode() {
    carries_every_mode(Software::Haproxy).await;
}

#[tokio::test]
async fn a_server_that_keeps_its_header_table_serves_free_billed_and_late_calls_on_one_connection()
{
    let stack = Stack::behind(Mode::HandoverH2, Software::H2o, FrontOptions::default()).await;
    let mut agent = stack.agent().await;
    let call = agent.fill("openai.chat", &chat("Hello", true)).unwrap();
    for _ in 0..2 {
        let reply = agent.send(&call).await.unwrap();
        assert_billed(&stack, &reply);
        assert!(
            reply.headers.iter().any(|(name, value)| name == "server" && value.starts_with(b"h2o"))
        );
        stack.provider.script(Script::json(429, "{}"));
        let reply = agent.send(&call).await.unwrap();
        assert_eq!((reply.receipt().status, &*reply.receipt().charge), (Some(429), "0"));
    }

    // The stored reply refers to header blocks that are not stored with it.
    let connection = agent.connect(&call).await.unwrap();
    let ticket = connection.begin(&call, None).await.unwrap();
    connection.send(&call).await.unwrap();
    while connection.chunk().await.unwrap().is_some() {}
    agent.hang_up();
    let job = eventually("the reply is stored", async || {
        match stack.session().await.recover(&ticket).await.unwrap() {
            Settlement::Deferred(job) => Some(job),
            _ => None,
        }
    })
    .await;
    let Outcome::Proven { usage, .. } = job.statement.outcome else { panic!("no usage") };
    assert_eq!(usage["output"], stack.provider.calls().pop().unwrap().usage.unwrap().output);
    assert_eq!(
        Binding::from_bytes(&crate::ledger(&stack).await[4].terms).unwrap().stream,
        Some(0x41ff_0109)
    );
}

#[tokio::test]
async fn a_refusal_in_the_middle_of_an_upload_is_delivered_and_free() {
    for mode in [Mode::HandoverH1, Mode::HandoverH2] {
        let options = FrontOptions { max_body: 10_000, ..FrontOptions::default() };
        let stack = Stack::behind(mode, Software::Nginx, options).await;
        let mut agent = stack.agent().await;
        let reply = agent.call("openai.chat", &chat(&"x".repeat(1_000_000), false)).await;
        assert_eq!((reply.receipt().status, &*reply.receipt().charge), (Some(413), "0"));
        assert!(reply.text().contains("Too Large"));
        assert_billed(&stack, &agent.call("openai.chat", &chat("Hello", false)).await);
    }
}

#[tokio::test]
async fn a_certificate_request_is_answered_with_or_without_a_certificate() {
    for (software, mode) in [
        (Software::Nginx, Mode::HandoverH2),
        (Software::Caddy, Mode::Joint),
        (Software::Node, Mode::HandoverH1),
        (Software::Haproxy, Mode::HandoverH2),
    ] {
        let options = FrontOptions { client_auth: ClientAuth::Optional, ..FrontOptions::default() };
        let stack = Stack::behind(mode, software, options).await;
        let issued = stack.provider.authority().issue_client().unwrap();
        for identity in
            [None, Some(Identity::from_pem(&issued.chain_pem, &issued.key_pem).unwrap())]
        {
            let mut agent = stack.agent().await;
            agent.identity = identity;
            assert_billed(&stack, &agent.call("openai.chat", &chat("Hello", false)).await);
            let seen = stack.provider.calls().pop().unwrap();
            let presented =
                seen.header(CLIENT_SUBJECT).is_some_and(|name| name.contains("stand-in"));
            assert_eq!(presented, agent.identity.is_some(), "{software:?}");
        }
    }
}

#[tokio::test]
async fn a_missing_client_certificate_is_named() {
    for mode in MODES {
        let provider = Options { client_auth: ClientAuth::Required, ..Options::default() };
        let stack = Stack::with_provider(mode, provider).await;
        let mut agent = stack.agent().await;
        let call = agent.fill("openai.chat", &chat("Hello", false)).unwrap();
        let error = agent.send(&call).await.map_or_else(Some, |reply| reply.failure).unwrap();
        // On HTTP/2 the alert arrives during the hand-over.
        let code = if mode == Mode::HandoverH2 {
            Code::HandoverUnavailable
        } else {
            Code::ProviderIncompatible
        };
        assert_eq!(error.code, code, "{mode:?}: {error}");
        assert!(error.message.contains("certificate_required"), "{mode:?}: {error}");
        assert!(stack.provider.requests().is_empty());
    }
}

#[tokio::test]
async fn a_12_kb_chain_arrives_in_small_records() {
    let certificate =
        CertificateOptions { key: KeyKind::Ed25519, chain_bytes: 12_000, expired: false };
    let provider = Options { certificate, max_record: Some(200), ..Options::default() };
    for mode in [Mode::Joint, Mode::HandoverH2] {
        let stack = Stack::with_provider(mode, provider.clone()).await;
        assert_billed(&stack, &stack.agent().await.call("openai.chat", &chat("Hello", true)).await);
    }
}

#[tokio::test]
async fn an_incompatible_server_is_named_as_such() {
    let needs = [
        (Lacks::Tls13, "TLS 1.3"),
        (Lacks::Suite, "TLS_AES_128_GCM_SHA256"),
        (Lacks::P256, "P-256"),
    ];
    for software in Software::ALL {
        for (lacks, cause) in needs {
            if let (Software::Caddy, Lacks::Suite) | (Software::H2o, _) = (software, lacks) {
                continue; // They always have these.
            }
            let options = FrontOptions { lacks: Some(lacks), ..FrontOptions::default() };
            let stack = Stack::behind(Mode::HandoverH2, software, options).await;
            let mut agent = stack.agent().await;
            let call = agent.fill("openai.chat", &chat("Hello", false)).unwrap();
            assert_error(
                agent.send(&call).await.err().as_ref(),
                Code::ProviderIncompatible,
                cause,
                false,
            );
            assert!(crate::ledger(&stack).await.is_empty());
        }
    }
}
