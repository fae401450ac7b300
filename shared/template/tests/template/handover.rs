//! Model calls, which can take either lane.

use ari_template::{
    Dialect, Error, Filled, Handover, Lane,
    LaneChoice::{self, Auto, Joint},
    MAX_HANDOVER_BODY, Options, Pins, Request, TokenCap,
};
use serde_json::{Value, json};

use crate::support::*;

const LANES: [LaneChoice; 2] = [Joint, LaneChoice::Handover];
const GROQ: &str = "api.groq.com/v1/chat/completions";

/// The public parts of a call, once its body is seen to agree with them.
fn pins(call: &Filled) -> Handover {
    let handover = call.template.handover(&call.host, &call.shape).unwrap();
    let body = call.private.body().unwrap();
    assert!(body.starts_with(&handover.first) && body.ends_with(&handover.last));
    assert_eq!(body.len(), handover.body_len);
    handover
}

#[test]
fn what_a_caller_sends_arrives_in_both_lanes() {
    let image =
        json!({ "type": "image_url", "image_url": { "url": "data:image/png;base64,AAAA" } });
    let turns = json!([{ "role": "user", "content": [image] }, { "role": "assistant", "content": "a \" b\n" }]);
    let tools = json!([{ "type": "function", "function": { "name": "f", "parameters": { "model": "x" } } }]);
    let more = json!({ "messages": turns, "tools": tools, "temperature": 0.25, "stream": true });
    let config = json!({ "temperature": 0, "candidateCount": 2, "maxOutputTokens": 9, "thinkingConfig": { "thinkingBudget": 0 } });
    let responses = json!({ "model": "gpt-4o-mini", "input": "Hi", "instructions": "Be brief", "store": false });
    let embeddings =
        json!({ "model": "text-embedding-3-small", "input": ["a"], "encoding_format": "base64" });
    let catalog = catalog();
    for (url, request) in [
        (CHAT, chat("gpt-4o-mini", more.clone())),
        (MESSAGES, chat("claude-haiku-4-5", more)),
        ("api.openai.com/v1/responses", responses),
        ("api.openai.com/v1/embeddings", embeddings),
    ] {
        for choice in LANES {
            let sent = body(&post(&catalog, url, format!("{request:#}"), &lane(choice)).unwrap());
            for (name, value) in request.as_object().unwrap() {
                assert_eq!(sent[name], *value, "{url} {choice:?} {name}");
            }
        }
    }
    for choice in LANES {
        let sent = body(&post(&catalog, GEMINI, contents(config.clone()), &lane(choice)).unwrap());
        assert_eq!((&sent["generationConfig"], &sent["store"]), (&config, &json!(false)));
    }
}

#[test]
fn everything_that_sets_the_price_is_pinned_even_when_absent() {
    let call =
        post(&catalog(), CHAT, chat("gpt-4o-mini", json!({ "max_tokens": 50 })), &lane(Auto))
            .unwrap();
    let handover = pins(&call);
    assert_eq!((&*handover.method, &*handover.path), ("POST", "/v1/chat/completions"));
    assert_eq!(handover.secret_header, ("authorization".into(), "Bearer ".into()));
    assert!(handover.headers.contains(&("accept-encoding".into(), "identity".into())));
    assert_eq!(handover.first, b"{");
    assert_eq!(
        str::from_utf8(&handover.last).unwrap(),
        r#","max_completion_tokens":50,"model":"gpt-4o-mini","n":1,"service_tier":"default","store":false,"stream":false}"#
    );
}

#[test]
fn pins_go_where_the_provider_needs_them() {
    for (place, first, last) in
        [(Pins::First, true, false), (Pins::Last, false, true), (Pins::Both, true, true)]
    {
        let catalog = groq(Dialect { pins: Some(place), ..Dialect::default() });
        let call = post(&catalog, GROQ, chat("gpt-4o-mini", json!({})), &lane(Auto)).unwrap();
        let handover = pins(&call);
        assert_eq!(
            (handover.first.ends_with(b"false,"), handover.last.starts_with(b",\"")),
            (first, last)
        );
        assert_eq!(body(&call)["model"], "gpt-4o-mini");
    }
}

#[test]
fn a_compatible_host_gets_one_cap_and_its_alias_pinned_off() {
    let names = ["max_tokens", "max_completion_tokens"];
    for (token_cap, expected) in [
        (TokenCap::MaxTokens, [json!(7), Value::Null]),
        (TokenCap::MaxCompletionTokens, [Value::Null, json!(7)]),
    ] {
        for given in names {
            let catalog = groq(Dialect { token_cap: Some(token_cap), ..Dialect::default() });
            let sent = body(
                &post(&catalog, GROQ, chat("gpt-4o-mini", json!({ given: 7 })), &lane(Auto))
                    .unwrap(),
            );
            assert_eq!(names.map(|name| sent.get(name).unwrap().clone()), expected);
        }
    }
}

#[test]
fn unknown_members_pass_through_unchanged_but_only_by_hand_over() {
    let request = r#"{"model":"gpt-4o-mini","messages":[],"new":{ "big": 12345678901234567890123, "e": "\u00e9" }}"#;
    let call = post(&catalog(), CHAT, request, &lane(Auto)).unwrap();
    let sent = str::from_utf8(call.private.body().unwrap()).unwrap();
    assert!(sent.contains(r#""new":{ "big": 12345678901234567890123, "e": "\u00e9" }"#), "{sent}");
    refused(post(&catalog(), CHAT, request, &lane(Joint)), Error::Invalid, "`new`");
}

#[test]
fn storage_and_dearer_service_are_refused_aloud() {
    let catalog = catalog();
    for choice in LANES {
        let openai = |more| post(&catalog, CHAT, chat("gpt-4o-mini", more), &lane(choice));
        refused(openai(json!({ "store": true })), Error::Invalid, "member `store`: the operator");
        refused(openai(json!({ "Store": true })), Error::Invalid, "`Store`");
        refused(
            openai(json!({ "service_tier": "priority" })),
            Error::NotOffered,
            "on the tier `priority`",
        );
        refused(
            openai(json!({ "service_tier": "auto" })),
            Error::Invalid,
            "`service_tier` must be one of",
        );
        refused(
            openai(json!({ "max_tokens": 1, "max_completion_tokens": 2 })),
            Error::Invalid,
            "given twice",
        );
        assert_eq!(body(&openai(json!({ "store": null, "n": null })).unwrap())["store"], false);

        let responses =
            json!({ "model": "gpt-4o-mini", "input": "a", "previous_response_id": "r" });
        let call = post(&catalog, "api.openai.com/v1/responses", responses, &lane(choice));
        refused(call, Error::Invalid, "`previous_response_id`");
        let fast = chat("claude-haiku-4-5", json!({ "speed": "fast" }));
        refused(post(&catalog, MESSAGES, fast, &lane(choice)), Error::Invalid, "`speed`");
    }
}

#[test]
fn the_callers_version_and_only_listed_betas_reach_anthropic() {
    let request = chat("claude-haiku-4-5", json!({})).to_string();
    let with = |betas: &str| {
        let headers = [
            ("Anthropic-Beta".into(), betas.into()),
            ("anthropic-version".into(), "2026-10-21".into()),
        ];
        let url = format!("{MESSAGES}?beta=true");
        catalog().route(
            &Request { method: "POST", headers: &headers, body: request.as_bytes(), ..at(&url) },
            &lane(Auto),
        )
    };
    let betas = "pdfs-2024-09-25, output-128k-2025-02-19";
    let handover = pins(&with(betas).unwrap());
    assert_eq!(handover.path, "/v1/messages?beta=true");
    assert!(handover.headers.contains(&("anthropic-beta".into(), betas.into())));
    assert!(handover.headers.contains(&("anthropic-version".into(), "2026-10-21".into())));
    refused(
        with("pdfs-2024-09-25,fast-mode-2026-02-01"),
        Error::Invalid,
        "not allow `fast-mode-2026-02-01`",
    );
}

#[test]
fn a_stream_reports_usage_whether_or_not_its_caller_asked() {
    for choice in LANES {
        for (options, added) in [
            (Value::Null, true),
            (json!({ "include_usage": false }), true),
            (json!({ "include_obfuscation": false }), true),
            (json!({ "include_usage": true }), false),
        ] {
            let request = chat("gpt-4o-mini", json!({ "stream": true, "stream_options": options }));
            let call = post(&catalog(), CHAT, request, &lane(choice)).unwrap();
            let sent = &body(&call)["stream_options"];
            assert_eq!((&sent["include_usage"], call.added_usage), (&json!(true), added));
            assert_eq!(sent["include_obfuscation"], options["include_obfuscation"]);
        }
        let plain = post(&catalog(), CHAT, chat("gpt-4o-mini", json!({})), &lane(choice)).unwrap();
        assert!(!plain.added_usage && body(&plain).get("stream_options").is_none());
    }
}

#[test]
fn geminis_cap_is_pinned_or_else_the_hold_does_not_rely_on_it() {
    let call = |config| post(&catalog(), GEMINI, contents(config), &lane(Auto)).unwrap();
    let pinned = call(json!({ "max_output_tokens": 10 }));
    let last = String::from_utf8(pins(&pinned).last).unwrap();
    assert!(
        last.contains(r#""generationConfig":{"candidateCount":1,"maxOutputTokens":10}"#),
        "{last}"
    );

    let sampled =
        json!({ "maxOutputTokens": 10, "temperature": 0.5, "responseModalities": ["TEXT"] });
    assert_eq!(call(sampled.clone()).hold, pinned.hold);
    let joint = post(&catalog(), GEMINI, contents(sampled), &lane(Joint)).unwrap();
    assert!(!joint.shape.public.contains_key("temperature"));

    let config = json!({ "maxOutputTokens": 10, "responseSchema": { "title": "private" }, "novel": 1, "temperature": 1 });
    let open = call(config.clone());
    assert!(!String::from_utf8(pins(&open).last).unwrap().contains("generationConfig"));
    assert_eq!(body(&open)["generationConfig"], config);
    assert!(!open.shape.public.contains_key("temperature"));
    assert_eq!(open.hold - pinned.hold, (8 * 65_536 - 10) * 2_500);
}

#[test]
fn bodies_are_padded_unless_the_caller_says_not_to() {
    let call = |length, padding| {
        let request = json!({ "model": "gpt-4o-mini", "messages": "x".repeat(length) });
        post(&catalog(), CHAT, request, &Options { padding, ..Options::default() })
    };
    let shape = |length, padding| call(length, padding).unwrap().shape;
    assert_eq!(shape(1, true), shape(300, true));
    assert_eq!(shape(99_000, true), shape(105_000, true));
    assert_ne!(shape(1, false), shape(2, false));
    assert!(!call(1, false).unwrap().private.body().unwrap().contains(&b' '));

    assert_eq!(pins(&call(MAX_HANDOVER_BODY - 1000, true).unwrap()).body_len, MAX_HANDOVER_BODY);
    refused(call(MAX_HANDOVER_BODY - 50, true), Error::TooLarge, "16 MiB");
    refused(call(MAX_HANDOVER_BODY, true), Error::TooLarge, "16 MiB");
}

#[test]
fn auto_takes_the_cheaper_lane_that_is_allowed() {
    let mut catalog = catalog();
    let request = |length| json!({ "model": "gpt-4o-mini", "messages": "x".repeat(length) });
    let http1 = Options { http1_only: ["openai".into()].into(), ..Options::default() };
    assert_eq!(post(&catalog, CHAT, request(10), &lane(Auto)).unwrap().lane, Lane::Handover);
    assert_eq!(post(&catalog, CHAT, request(10), &http1).unwrap().lane, Lane::Joint);
    assert_eq!(post(&catalog, CHAT, request(5000), &http1).unwrap().lane, Lane::Handover);
    let search = catalog.fill("tavily.search", r#"{"query":"a"}"#, &lane(LaneChoice::Handover));
    assert_eq!(search.unwrap().lane, Lane::Handover);
    let search = catalog.fill("tavily.search", r#"{"query":"a"}"#, &lane(LaneChoice::Joint));
    assert_eq!(search.unwrap().lane, Lane::Joint);

    catalog.providers.iter_mut().for_each(|provider| provider.handover = false);
    assert_eq!(post(&catalog, CHAT, request(5000), &lane(Auto)).unwrap().lane, Lane::Joint);
    refused(post(&catalog, CHAT, request(50_000), &lane(Auto)), Error::TooLarge, "`messages`");
    refused(
        post(&catalog, CHAT, request(10), &lane(LaneChoice::Handover)),
        Error::NotOffered,
        "hand-over",
    );
}
