//! What each host is sent, and how its usage is read.

use ari_template::{
    Catalog, Dialect, Error, Filled, Lane, LaneChoice::Auto, Options, Provider, Request, TokenCap,
    preset_names,
};
use serde_json::{Value, json};

use crate::support::*;

/// A provider as a configuration without presets names it: by its host alone.
fn at_host(host: &str) -> Catalog {
    priced(Provider::compatible("p", "openai", Some(host), Dialect::default()).unwrap())
}

fn ask(url: &str, more: Value) -> Result<Filled, Error> {
    let url = format!("{url}/chat/completions");
    post(&at_host(at(&url).host), &url, chat("gpt-4o-mini", more), &lane(Auto))
}

/// The members that were added to a plain chat, apart from those of every host.
fn added(url: &str) -> Value {
    let mut sent = body(&ask(url, json!({ "stream": false })).unwrap());
    let ours = ["model", "messages", "stream"];
    sent.as_object_mut().unwrap().retain(|name, _| !ours.contains(&name.as_str()));
    sent
}

#[test]
fn every_preset_loads_and_applies_only_where_it_is_safe() {
    assert_eq!(preset_names().count(), 15);
    for preset in preset_names() {
        let name = &*preset.replace('.', "_");
        let anywhere = || Provider::preset(name, preset, Some("own.example"), Dialect::default());
        let provider = Provider::preset(name, preset, None, Dialect::default());
        let provider = provider.or_else(|_| anywhere()).unwrap();
        assert_eq!((provider.preset_name(), provider.templates.len()), (Some(preset), 3));
        // An ARI may claim such a preset for any host, so none may drop the caller's protection.
        if let Ok(provider) = anywhere() {
            let options = Options {
                hosts: [(
                    name.into(),
                    format!("own.example{}", provider.dialect.path_prefix.as_deref().unwrap_or("")),
                )]
                .into(),
                ..Options::default()
            };
            let arguments = chat("gpt-4o-mini", json!({})).to_string();
            let call = priced(provider).fill(&format!("{name}.chat"), &arguments, &options);
            assert_eq!(body(&call.unwrap())["store"], false, "{name}");
        }
    }
    for (preset, host) in [("mistral", "own.example"), ("vllm", "api.mistral.ai")] {
        let claimed = Provider::preset("p", preset, Some(host), Dialect::default());
        refused(claimed, Error::Invalid, "is not for");
    }
    let claimed = Provider::preset("p", "vllm", Some("api.openai.com"), Dialect::default());
    refused(claimed, Error::Invalid, "other than its own");
}

#[test]
fn a_host_gets_only_members_that_it_is_known_to_accept() {
    assert_eq!(
        added("api.mistral.ai/v1"),
        json!({ "max_tokens": 4096, "n": 1, "service_tier": null })
    );
    assert_eq!(
        added("api.cerebras.ai/v1"),
        json!({ "max_completion_tokens": 4096, "n": 1, "service_tier": null })
    );
    assert_eq!(
        added("generativelanguage.googleapis.com/v1beta/openai"),
        json!({ "max_tokens": 4096 })
    );
    assert_eq!(added("unknown.example/v1"), json!({ "max_tokens": 4096, "store": false }));

    let streamed = body(&ask("api.mistral.ai/v1", json!({ "stream": true })).unwrap());
    assert_eq!(streamed.get("stream_options"), None);
    let request = json!({ "model": "gpt-4o-mini", "input": "a" });
    let call = post(&at_host("a.example"), "a.example/v1/responses", &request, &lane(Auto));
    let mut expected = json!({ "max_output_tokens": 8192, "store": false, "stream": false });
    expected.as_object_mut().unwrap().extend(request.as_object().unwrap().clone());
    assert_eq!(body(&call.unwrap()), expected);
}

#[test]
fn what_cannot_be_pinned_is_still_refused() {
    refused(ask("api.mistral.ai/v1", json!({ "store": true })), Error::Invalid, "`store`");
    let tier = json!({ "service_tier": "priority" });
    refused(ask("unknown.example/v1", tier), Error::Invalid, "`service_tier`");
    let three = ask("unknown.example/v1", json!({ "n": 3, "store": false })).unwrap();
    assert!(three.private.body().unwrap().ends_with(br#""n":3,"store":false,"stream":false}"#));
}

#[test]
fn anthropic_gets_no_speed_and_a_search_model_no_n() {
    let claude = |more| post(&catalog(), MESSAGES, chat("claude-haiku-4-5", more), &lane(Auto));
    let sent = body(&claude(json!({})).unwrap());
    assert_eq!((sent.get("speed"), sent.get("inference_geo")), (None, None));
    assert_eq!(body(&claude(json!({ "speed": "standard" })).unwrap())["speed"], "standard");

    let catalog = with_prices("openai", "openai.chat", json!({ "input": "1", "output": "1" }));
    let n = |model| {
        body(&post(&catalog, CHAT, chat(model, json!({})), &lane(Auto)).unwrap()).get("n").cloned()
    };
    let models = ["gpt-4o-search-preview", "gpt-5-search-api", "gpt-4o"];
    assert_eq!(models.map(n), [None, None, Some(json!(1))]);
}

#[test]
fn no_member_picks_another_model_or_stored_input() {
    let router = |more| ask("openrouter.ai/api/v1", more);
    refused(router(json!({ "models": ["dear"] })), Error::Invalid, "`models`: another model");
    let call = router(json!({ "models": [] })).unwrap();
    let pins = call.template.handover(&call.host, &call.shape).unwrap().last;
    assert!(String::from_utf8(pins).unwrap().contains(r#""models":["gpt-4o-mini"]"#));

    for name in ["cachedContent", "cached_content", "CachedContent"] {
        let request = json!({ "contents": [], name: "cachedContents/a" });
        refused(
            post(&catalog(), GEMINI, request, &lane(Auto)),
            Error::Invalid,
            "send its contents",
        );
    }
    let respond = |input: Value| {
        let request = json!({ "model": "gpt-4o-mini", "input": input });
        post(&catalog(), "api.openai.com/v1/responses", request, &lane(Auto))
    };
    let cited = json!([{ "type": "item_reference", "id": "rs_1" }]);
    refused(respond(cited), Error::Invalid, "send the item itself");
    respond(json!([{ "role": "user", "content": "What is an item_reference?" }])).unwrap();
}

#[test]
fn usage_is_read_under_each_hosts_own_names() {
    let counts = |url, more: Value| {
        let mut reported = json!({ "prompt_tokens": 10, "completion_tokens": 2 });
        reported.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let used = usage(&ask(url, json!({})).unwrap(), 200, &json!({ "usage": reported }));
        let used = used.unwrap();
        ["input", "cached_input", "cache_write", "output"].map(|class| used[class])
    };
    for (url, name) in [
        ("api.mistral.ai/v1", "num_cached_tokens"),
        ("api.deepseek.com", "prompt_cache_hit_tokens"),
        ("api.together.xyz/v1", "cached_tokens"),
    ] {
        let twice = json!({ name: 8, "prompt_tokens_details": { "cached_tokens": 8 } });
        for url in [url, "unknown.example/v1"] {
            assert_eq!(counts(url, json!({ name: 8 })), [2, 8, 0, 2], "{url}");
            assert_eq!(counts(url, twice.clone()), [2, 8, 0, 2], "{url}");
        }
    }
    let total = json!({ "total_tokens": 52 });
    assert_eq!(counts("api.x.ai/v1", total.clone()), [10, 0, 0, 42]);
    assert_eq!(counts("api.mistral.ai/v1", total), [50, 0, 0, 2]);
    let both = json!({ "prompt_tokens_details": { "cached_tokens": 7, "cache_write_tokens": 7 } });
    assert_eq!(counts("openrouter.ai/api/v1", both), [3, 7, 7, 2]);

    let request = json!({ "model": "gpt-4o-mini", "input": "a" });
    let voyage = at_host("api.voyageai.com");
    let call = post(&voyage, "api.voyageai.com/v1/embeddings", request, &lane(Auto)).unwrap();
    assert_eq!(usage(&call, 200, &json!({ "usage": { "total_tokens": 3 } })).unwrap()["input"], 3);
}

#[test]
fn an_error_is_free_only_where_it_cannot_quote_the_model() {
    let free = |url| {
        let call = ask(url, json!({})).unwrap();
        [400, 500, 503].map(|status| call.template.billing(&call.shape).unwrap().is_free(status))
    };
    assert_eq!(free("api.deepseek.com/v1"), [true, true, true]);
    assert_eq!(free("api.groq.com/openai/v1"), [false, true, true]);
    assert_eq!(free("ollama.com/v1"), [true, false, true]);
    assert_eq!(free("unknown.example/v1"), [false, true, true]);
}

#[test]
fn a_preset_knows_its_path_and_needs_no_hosts_option() {
    let path = |url| {
        let call = ask(url, json!({})).unwrap();
        call.template.handover(&call.host, &call.shape).unwrap().path
    };
    assert_eq!(path("api.deepseek.com"), "/v1/chat/completions");
    assert_eq!(path("api.groq.com/openai/v1"), "/openai/v1/chat/completions");
    refused(ask("api.groq.com/other", json!({})), Error::NotOffered, "no template");

    let call = |name: &str, preset, host| {
        let catalog = priced(Provider::preset(name, preset, host, Dialect::default()).unwrap());
        let arguments = chat("gpt-4o-mini", json!({ "service_tier": null })).to_string();
        catalog.fill(&format!("{name}.chat"), &arguments, &Options::default())
    };
    assert_eq!(body(&call("groq", "groq", None).unwrap())["service_tier"], "on_demand");
    refused(call("openai", "deepseek", None), Error::Untrusted, "api.deepseek.com");
    refused(call("azure", "azure", Some("aris.openai.azure.com")), Error::Untrusted, "`hosts`");
}

#[test]
fn llama_cpp_gets_one_answer_and_the_cap_under_each_of_its_names() {
    let server = Provider::preset("own", "llama.cpp", Some("a.example"), Dialect::default());
    let catalog = priced(server.unwrap());
    let call = |more| {
        post(&catalog, "a.example/v1/chat/completions", chat("gpt-4o-mini", more), &lane(Auto))
    };
    let sent = body(&call(json!({ "n_predict": 7 })).unwrap());
    let names = ["max_tokens", "n_predict", "max_completion_tokens", "n", "n_cmpl"];
    assert_eq!(json!(names.map(|name| &sent[name])), json!([7, 7, null, 1, 1]));
    refused(call(json!({ "n_cmpl": 2 })), Error::Invalid, "`n` must be from 1 to 1");
}

#[test]
fn an_operator_can_vouch_for_both_names_of_the_cap() {
    let dialect = Dialect { token_cap: Some(TokenCap::MaxTokens), ..Dialect::default() };
    let catalog = priced(Provider::compatible("p", "openai", Some("a.example"), dialect).unwrap());
    let request = chat("gpt-4o-mini", json!({}));
    let call = post(&catalog, "a.example/v1/chat/completions", request, &lane(Auto)).unwrap();
    assert_eq!(body(&call).get("max_completion_tokens"), Some(&Value::Null));
}

#[test]
fn a_refused_beta_is_named_and_an_operator_can_allow_it() {
    let call = |allowed: &[&str], betas: &str| {
        let betas_of = allowed.iter().map(|&beta| beta.into()).collect();
        let dialect = Dialect { betas: betas_of, ..Dialect::default() };
        let catalog = priced(Provider::compatible("anthropic", "anthropic", None, dialect)?);
        let (headers, body) =
            ([("anthropic-beta".into(), betas.into())], chat("gpt-4o-mini", json!({})));
        let body = body.to_string();
        let request =
            Request { method: "POST", headers: &headers, body: body.as_bytes(), ..at(MESSAGES) };
        catalog.route(&request, &lane(Auto))
    };
    call(&[], "web-fetch-2025-09-10, context-management-2025-06-27").unwrap();
    for dear in ["advisor-tool-2026-03-01", "context-1m-2025-08-07"] {
        let error = call(&[], &format!("pdfs-2024-09-25,{dear}")).unwrap_err().to_string();
        assert!(error.contains(dear) && error.contains("operator") && !error.contains("pdfs"));
        assert_eq!(call(&[dear], dear).unwrap().lane, Lane::Handover);
    }
    refused(call(&["a,b"], "a"), Error::Invalid, "not the name of one beta");
}

#[test]
fn every_built_in_template_names_its_user_agent() {
    for provider in catalog().providers {
        for template in &provider.templates {
            assert_eq!(json!(template)["http"]["headers"]["User-Agent"], "trusted-ari");
        }
    }
}

#[test]
fn responses_pin_the_tier_and_the_list_of_models_too() {
    for (url, member, pinned) in [
        ("api.x.ai/v1", "service_tier", Value::Null),
        ("openrouter.ai/api/v1", "service_tier", Value::Null),
        ("a.openai.azure.com/openai/v1", "service_tier", Value::Null),
        ("api.perplexity.ai/v1", "models", json!(["gpt-4o-mini"])),
    ] {
        let (url, request) =
            (format!("{url}/responses"), json!({ "model": "gpt-4o-mini", "input": "a" }));
        let call = post(&at_host(at(&url).host), &url, request, &lane(Auto)).unwrap();
        let pins = call.template.handover(&call.host, &call.shape).unwrap().last;
        assert!(
            String::from_utf8(pins).unwrap().contains(&format!("\"{member}\":{pinned}")),
            "{url}"
        );
    }
}

#[test]
fn token_cap_pins_the_other_name_unless_the_host_is_known_to_refuse_it() {
    let pins_both = |host| {
        let dialect = Dialect { token_cap: Some(TokenCap::MaxTokens), ..Dialect::default() };
        let provider = Provider::compatible("p", "openai", Some(host), dialect).unwrap();
        json!(provider.template("p.chat").unwrap())["handover"]["off"][0] == "max_completion_tokens"
    };
    assert_eq!(["api.deepseek.com", "api.mistral.ai"].map(pins_both), [true, false]);
}

#[test]
fn a_claimed_preset_moves_no_path_without_the_caller() {
    let hosts = [("p".into(), "own.example".into())].into();
    let (options, arguments) =
        (Options { hosts, ..Options::default() }, chat("gpt-4o-mini", json!({})));
    let call = |provider| priced(provider).fill("p.chat", &arguments.to_string(), &options);
    let claimed = Dialect { preset: Some("azure".into()), ..Dialect::default() };
    let sent = call(Provider::compatible("p", "openai", Some("own.example"), claimed).unwrap());
    assert_eq!(json!(sent.unwrap().template)["http"]["path"], "/v1/chat/completions");
    let moved = Provider::preset("p", "azure", Some("own.example"), Dialect::default());
    refused(call(moved.unwrap()), Error::Untrusted, "own.example/openai/v1");
}

#[test]
fn openrouter_is_not_asked_for_work_that_its_usage_leaves_out() {
    let catalog = at_host("openrouter.ai");
    let ask = |more| {
        post(
            &catalog,
            "openrouter.ai/api/v1/chat/completions",
            chat("gpt-4o-mini", more),
            &lane(Auto),
        )
    };
    let advisor = json!({ "tools": [{ "type": "openrouter:advisor" }] });
    refused(ask(advisor), Error::Invalid, "`openrouter:advisor` in `tools`: other models");
    let web = json!({ "plugins": [{ "id": "web" }] });
    refused(ask(web), Error::Invalid, "use the tool `openrouter:web_search`");
    let parser = |engine| json!({ "id": "file-parser", "pdf": { "engine": engine } });
    refused(ask(json!({ "plugins": [parser("mistral-ocr")] })), Error::Invalid, "its pages");
    let counted = json!({
        "tools": [{ "type": "openrouter:web_search" }],
        "plugins": [{ "id": "response-healing" }, parser("native")],
    });
    assert_eq!(body(&ask(counted.clone()).unwrap())["plugins"], counted["plugins"]);
}

#[test]
fn openrouters_shell_and_online_models_have_their_fees() {
    let mut catalog = at_host("openrouter.ai");
    let prices = json!({ "input": "1", "output": "1", "search": "1", "code_execution": "1" });
    catalog.providers[0].prices.insert("m*".into(), serde_json::from_value(prices).unwrap());
    let reply = json!({ "usage": { "prompt_tokens": 1, "completion_tokens": 1 } });
    let fees = |request| {
        let call = post(&catalog, "openrouter.ai/api/v1/chat/completions", request, &lane(Auto));
        let counts = usage(&call.unwrap(), 200, &reply).unwrap();
        ["search", "code_execution"].map(|class| counts.get(class).copied().unwrap_or(0))
    };
    assert_eq!(fees(chat("m", json!({}))), [0, 0]);
    assert_eq!(fees(chat("m:online", json!({}))), [1, 0]);
    assert_eq!(fees(chat("m", json!({ "tools": [{ "type": "openrouter:shell" }] }))), [0, 1]);
}
