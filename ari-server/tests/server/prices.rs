//! `prices_file` and `markup`, and the providers that a configuration can name.

use serde_json::{Value, json};

use crate::site::{Site, assert_has};

const PROVIDERS: &str = "listen = '127.0.0.1:0'\nprices_file = 'list.json'\n{markup}\n\
    [providers.openai]\nsecret_file = 'key'\n{own}\n\
    [providers.claude]\ncompatible_with = 'anthropic'\nsecret_file = 'key'\n\
    [providers.together]\nsecret_file = 'key'\n";

/// A list in LiteLLM's format. Its models and prices are made up.
fn list() -> Value {
    let model = |provider: &str, more: Value| {
        let mut entry = json!({
            "litellm_provider": provider, "mode": "chat",
            "input_cost_per_token": 1.1e-6, "output_cost_per_token": 1e-5,
        });
        entry.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        entry
    };
    json!({
        "sample_spec": { "litellm_provider": "one of many", "max_input_tokens": "a number" },
        "big": model("openai", json!({
            "cache_read_input_token_cost": 1.0000000000000002e-7, "input_cost_per_token_batches": 5e-7,
            "input_cost_per_token_above_272k_tokens": 2e-6, "input_cost_per_token_flex": 5e-7,
            "input_cost_per_token_above_272k_tokens_flex": 1e-6, "output_cost_per_token_priority": 2e-5,
            "max_input_tokens": 400_000.0, "max_output_tokens": 128_000,
            "search_context_cost_per_query": { "search_context_size_medium": 0.01 },
        })),
        "small": model("OpenAI ", json!({ "cache_read_input_token_cost": 1e-7 })),
        "vectors": model("openai", json!({ "mode": "embedding", "output_cost_per_token": 0.0 })),
        "poet": model("anthropic", json!({
            "cache_creation_input_token_cost_above_1hr": 6e-6, "input_cost_per_audio_token": 1e-5,
        })),
        "together_ai/org/model": model("together_ai", json!({})),
        "elsewhere": model("bedrock", json!({ "mode": "rerank" })),
        "painter": model("openai", json!({ "mode": "image_generation" })),
        "wordy": model("openai", json!({ "input_cost_per_token": "0.000001" })),
        "negative": model("openai", json!({ "output_cost_per_token": -1e-6 })),
        "half": model("openai", json!({ "output_cost_per_token": null })),
        "gratis": model("openai", json!({ "input_cost_per_token": 0, "output_cost_per_token": 0 })),
        "stray": model("", json!({})),
        "stepped": model("openai", json!({ "tiered_pricing": [] })),
    })
}

fn site(markup: &str, own: &str) -> Site {
    let site = Site::new(&PROVIDERS.replace("{markup}", markup).replace("{own}", own));
    site.write("list.json", format!("\u{feff}{:#}", list()));
    site.write("key", "sk-0123456789");
    site
}

fn prices(site: &Site, provider: &str) -> Value {
    json!(site.config().providers[provider].provider.prices)
}

#[test]
fn the_list_prices_each_providers_models_with_their_classes() {
    let site = site("", "");
    let big = json!({
        "input": "1.1", "cached_input": "0.1", "output": "10", "search": "0.01",
        "above": { "tokens": 272_000, "input": "2" },
        "flex": { "input": "0.5", "above": { "tokens": 272_000, "input": "1" } },
        "priority": { "output": "20" }, "context": 400_000, "max_output": 128_000,
    });
    let small = json!({ "input": "1.1", "cached_input": "0.1", "output": "10" });
    assert_eq!(
        prices(&site, "openai"),
        json!({ "big": big, "small": small, "vectors": { "input": "1.1" } })
    );
    let poet = json!({ "input": "1.1", "cache_write_1h": "6", "output": "10" });
    assert_eq!(prices(&site, "claude"), json!({ "poet": poet }));
    assert_eq!(
        prices(&site, "together"),
        json!({ "org/model": { "input": "1.1", "output": "10" } })
    );
}

#[test]
fn the_markup_is_on_the_lists_prices_and_not_on_the_operators() {
    let own = "prices.big = { input = '3', output = '4' }\nprices.small = { output = '7' }";
    let openai = prices(&site("markup = '0.05'", own), "openai");
    assert_eq!(openai["big"], json!({ "input": "3", "output": "4" }));
    assert_eq!(
        openai["small"],
        json!({ "input": "1.155", "cached_input": "0.105", "output": "7" })
    );
}

#[tokio::test]
async fn the_server_says_which_entries_it_skipped() {
    let site = site("", "");
    let log = site.serve().await.log();
    let skipped: Vec<_> = log.lines().filter(|line| line.contains("skipped")).collect();
    for (entry, reason) in [
        ("painter", "image_generation"),
        ("wordy", "`input_cost_per_token` is not a price"),
        ("negative", "`output_cost_per_token` is not a price"),
        ("half", "has no `output_cost_per_token`"),
        ("gratis", "cost nothing"),
        ("stray", "has no `litellm_provider`"),
        ("stepped", "`tiered_pricing`"),
    ] {
        assert!(skipped.iter().any(|line| line.contains(entry) && line.contains(reason)), "{log}");
    }
    assert_eq!(skipped.len(), 7, "{log}");
}

#[test]
fn faults_are_named() {
    for (markup, own, place, cause) in [
        ("markup = 0.05", "", "ari.toml:3:", "a fraction in quotes"),
        ("markup = '5%'", "", "ari.toml:3:", "a fraction in quotes"),
        ("markup = '-1'", "", "ari.toml:3:", "a fraction in quotes"),
        ("", "prices.new = { output = '1' }", "ari.toml:6:", "no price for `input`"),
        ("", "prices.big = { above = { input = '1' } }", "ari.toml:6:", "needs `tokens`"),
        ("", "withdrawn = ['openai.chat']", "ari.toml:6:", "openai.chat@1"),
        ("", "withdrawn = ['openai.chat@9']", "ari.toml:6:", "from 1 to 2"),
        ("", "betas = ['a']", "ari.toml:4:", "is for Anthropic"),
        ("", "[providers.vllm]", "ari.toml:6:", "its own `host`"),
    ] {
        let message = site(markup, own).fail(&["templates", "list"]);
        assert_has(&message, place);
        assert_has(&message, cause);
    }
    let site = site("", "");
    for (list, cause) in [("<html>", "list.json:1: is not a JSON"), (r#"{"a":{}}"#, "LiteLLM's")] {
        site.write("list.json", list);
        assert_has(&site.fail(&["templates", "list"]), cause);
    }
    site.write("ari.toml", "markup = '0.1'");
    assert_has(&site.fail(&["templates", "list"]), "only to the prices of `prices_file`");
}

#[test]
fn an_operator_withdraws_revisions() {
    let site =
        site("", "withdrawn = ['openai.chat@2', 'openai.responses@2', 'openai.responses@1']");
    let listed = site.run(&["templates", "list", "--all"]);
    let rows = listed.lines().filter(|line| line.starts_with("openai"));
    let rows =
        rows.map(|row| format!("{} {}", row.split(' ').next().unwrap(), &row[row.len() - 1..]));
    assert_eq!(
        rows.collect::<Vec<_>>(),
        ["openai.embeddings 2", "openai.chat 1", "openai.embeddings 1"]
    );
}

#[test]
fn a_provider_with_its_own_templates_only_shares_a_presets_name() {
    let site = Site::new("[providers.groq]\nhost = 'a.example'\ntemplates = ['lookup.toml']");
    site.write("lookup.toml", include_str!("../../../examples/templates/lookup.toml"));
    assert_eq!(site.config().providers["groq"].provider.templates.len(), 1);
}

#[test]
fn an_operator_can_state_how_fast_a_provider_generates() {
    let config = site("", "tokens_per_second = 300").config();
    let rate = |name: &str| config.providers[name].provider.tokens_per_second;
    assert_eq!(["openai", "claude"].map(rate), [Some(300), Some(1000)]);
}
