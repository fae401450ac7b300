//! What a call may cost before its usage is known: holds, forfeits, worst cases and default caps.

use ari_template::{
    Catalog, Dialect, Filled, Forfeit,
    LaneChoice::{Auto, Joint},
    Options, Prices, Provider,
};
use serde_json::{Value, json};

use crate::support::*;

const CENT: u64 = 10_000_000;
const DOLLAR: u64 = 100 * CENT;

/// Claude Haiku's prices, with these `limits`.
fn haiku(limits: Value) -> Catalog {
    let mut table = json!({ "input": "1", "cache_write": "1.25", "output": "5", "search": "0.01" });
    table.as_object_mut().unwrap().extend(limits.as_object().unwrap().clone());
    with_prices("anthropic", "m", table)
}

fn message(catalog: &Catalog, more: Value) -> Filled {
    post(catalog, MESSAGES, chat("m", more), &lane(Auto)).unwrap()
}

fn forfeit(call: &Filled, elapsed_ms: u64) -> Forfeit {
    call.template.forfeit(&call.shape, &call.prices, elapsed_ms).unwrap()
}

fn worst_case(call: &Filled) -> u64 {
    call.template.worst_case(&call.shape, &call.prices).unwrap()
}

#[test]
fn a_call_that_breaks_off_at_once_forfeits_less_than_a_cent() {
    let call = message(&haiku(json!({})), json!({ "max_tokens": 64_000, "stream": true }));
    let early = forfeit(&call, 500);
    assert_eq!(json!(early.counts), json!({ "cache_write": 1536, "output": 500 }));
    assert_eq!(early.amount, 1536 * 1250 + 500 * 5000);
    assert!(early.amount < CENT && call.hold > 32 * CENT);

    let amounts = [0, 1, 999, 1000, 5000, 63_999, 64_000, u64::MAX].map(|ms| forfeit(&call, ms));
    assert!(amounts.is_sorted_by_key(|forfeit| forfeit.amount));
    assert_eq!([amounts[6].amount, amounts[7].amount], [call.hold; 2]);
}

#[test]
fn a_forfeit_counts_every_answer() {
    let request = chat("gpt-4o-mini", json!({ "n": 3, "max_tokens": 1000 }));
    let call = post(&catalog(), CHAT, request, &lane(Auto)).unwrap();
    assert_eq!([1, 100, 401].map(|ms| forfeit(&call, ms).counts["output"]), [9, 750, 3000]);

    // The agent writes an open `generationConfig` itself, and may ask for eight.
    let open = contents(json!({ "stopSequences": ["x"], "maxOutputTokens": 10 }));
    let call = post(&catalog(), GEMINI, open, &lane(Auto)).unwrap();
    assert_eq!(forfeit(&call, 100).counts["output"], 8 * 250);
}

#[test]
fn without_output_or_a_rate_the_forfeit_is_the_hold() {
    let search = catalog().fill("tavily.search", r#"{"query":"a"}"#, &lane(Auto)).unwrap();
    assert_eq!((forfeit(&search, 0).amount, worst_case(&search)), (search.hold, search.hold));

    let mut call = message(&haiku(json!({})), json!({}));
    let stored = r#"{"input":"1","output":"5"}"#;
    call.prices = serde_json::from_str(stored).unwrap();
    assert_eq!(serde_json::to_string(&call.prices).unwrap(), stored);
    assert_eq!(forfeit(&call, 0).amount, 1536 * 1000 + 4096 * 5000);
}

#[test]
fn the_rate_goes_by_the_host_and_its_rise_is_a_rise_of_prices() {
    let rate = |host| {
        let provider = Provider::compatible("p", "openai", Some(host), Dialect::default());
        provider.unwrap().tokens_per_second.unwrap()
    };
    let hosts = ["api.openai.com", "api.groq.com", "api.cerebras.ai", "unknown.example"];
    assert!(hosts.map(rate).is_sorted_by(|slower, faster| slower < faster));

    let quoted = message(&haiku(json!({})), json!({})).prices;
    let at = |tokens_per_second| Prices { tokens_per_second, ..quoted.clone() }.exceed(&quoted);
    assert_eq!([Some(999), Some(1000), Some(1001), None].map(at), [false, false, true, true]);
}

#[test]
fn the_worst_case_fills_the_context_and_counts_tools_that_the_agent_can_hide() {
    let short = json!({ "max_tokens": 100 });
    let rest = 100 * 5000 + 5 * CENT;
    assert_eq!(worst_case(&message(&haiku(json!({})), short.clone())), 1_000_000 * 1250 + rest);
    let long = json!({ "context": 300_000, "above": { "tokens": 200_000, "input": "2" } });
    assert_eq!(worst_case(&message(&haiku(long), short)), 300_000 * 2000 + rest);

    let prices = json!({ "input": "1", "output": "5", "search": "0.01", "context": 10_000 });
    let request = json!({ "model": "m", "input": "a", "max_output_tokens": 100 });
    let catalog = with_prices("openai", "m", prices);
    let call = post(&catalog, "api.openai.com/v1/responses", request, &lane(Auto)).unwrap();
    assert_eq!((call.hold, worst_case(&call)), (1536 * 1000 + 100 * 5000, 10_000 * 1000 + rest));
}

#[test]
fn an_image_of_a_megabyte_is_held_for_no_more_than_the_context() {
    let image = json!({ "messages": [{ "role": "user", "content": "A".repeat(1_000_000) }] });
    assert!(message(&haiku(json!({})), image.clone()).hold > DOLLAR);
    let hold = message(&haiku(json!({ "context": 200_000 })), image).hold;
    assert_eq!(hold, 200_000 * 1250 + 4096 * 5000 + 5 * CENT);
}

#[test]
fn a_request_without_a_cap_gets_the_most_that_the_model_and_the_limit_allow() {
    let cap = |limits: Value, more: Value, spending_limit| {
        let options = Options { spending_limit, ..lane(Auto) };
        let call = post(&haiku(limits), MESSAGES, chat("m", more), &options).unwrap();
        body(&call)["max_tokens"].as_u64().unwrap()
    };
    let large = || json!({ "max_output": 64_000 });
    assert_eq!(cap(large(), json!({}), DOLLAR), 64_000);
    assert_eq!(cap(large(), json!({}), 1536 * 1250 + 5 * CENT + 6000 * 5000), 6000);
    assert_eq!(cap(large(), json!({}), 0), 4096);
    assert_eq!(cap(large(), json!({ "max_tokens": 4096 }), DOLLAR), 4096);
    assert_eq!(cap(json!({}), json!({}), DOLLAR), 4096);
    assert_eq!(cap(json!({ "max_output": 2048 }), json!({}), DOLLAR), 2048);
    let shared = json!({ "max_output": 32_768, "context": 32_768 });
    assert_eq!(cap(shared, json!({}), DOLLAR), 32_768 - 1536);
}

#[test]
fn a_raised_cap_keeps_the_hold_within_the_limit_at_any_length() {
    let catalog = haiku(json!({ "max_output": 128_000 }));
    for (choice, length) in [Auto, Joint].into_iter().flat_map(|l| (380..460).map(move |n| (l, n)))
    {
        let options = Options { spending_limit: 60 * CENT, ..lane(choice) };
        let request = chat("m", json!({ "system": "x".repeat(length) }));
        let hold = post(&catalog, MESSAGES, request, &options).unwrap().hold;
        assert!((59 * CENT..=60 * CENT).contains(&hold), "{hold}");
    }
}
