//! The providers' price classes: tiers, long prompts, and what only some calls count.

use ari_template::{Error, Filled, LaneChoice::Auto, Money, Prices, Provider};
use serde_json::{Value, json};

use crate::support::*;

const RESPONSES: &str = "api.openai.com/v1/responses";

fn rates(input: &str, output: &str) -> Value {
    json!({ "input": input, "output": output })
}

/// Standard rates of $1 and $10, and `more`.
fn table(more: Value) -> Value {
    let mut table = rates("1", "10");
    table.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    table
}

fn openai(prices: Value, more: Value) -> Result<Filled, Error> {
    post(&with_prices("openai", "m", table(prices)), CHAT, chat("m", more), &lane(Auto))
}

fn dollars(call: &Filled, counts: Value) -> String {
    let charge = call.prices.charge(&serde_json::from_value(counts).unwrap());
    Money(charge.unwrap() as i64).to_string()
}

#[test]
fn a_tier_has_its_own_prices_or_else_the_standard_ones() {
    let tiers =
        json!({ "cached_input": "0.1", "flex": rates("0.5", "5"), "priority": rates("2", "20") });
    let million = json!({ "input": 1_000_000, "cached_input": 1_000_000, "output": 1_000_000 });
    let on = |prices, tier| openai(prices, json!({ "service_tier": tier }));
    for (tier, due) in
        [("default", "11.1"), ("flex", "5.6"), ("priority", "22.1"), ("fast", "22.1")]
    {
        let call = on(tiers.clone(), tier).unwrap();
        assert_eq!(
            (&*dollars(&call, million.clone()), &body(&call)["service_tier"]),
            (due, &json!(tier))
        );
    }
    assert_eq!(dollars(&on(json!({}), "flex").unwrap(), million), "12");
    refused(on(json!({}), "priority"), Error::NotOffered, "on the tier `priority`");
}

#[test]
fn a_long_prompt_raises_the_price_of_the_whole_call() {
    let above = json!({ "tokens": 200_000, "input": "2", "output": "15" });
    let prices = json!({ "cached_input": "0.1", "above": above, "priority": rates("3", "12") });
    let call = openai(prices.clone(), json!({ "max_tokens": 1000 })).unwrap();
    let with = |input: u64| json!({ "input": input, "cached_input": 100_000, "output": 1000 });
    assert_eq!(dollars(&call, with(100_000)), "0.12");
    assert_eq!(dollars(&call, with(100_001)), "0.225002");
    assert_eq!(call.hold, (512 + 1024) * 1000 + 1000 * 10_000);

    let long = json!({ "max_tokens": 1000, "messages": "x".repeat(250_000) });
    assert_eq!(openai(prices.clone(), long).unwrap().hold, (262_144 + 1024) * 2000 + 1000 * 15_000);
    let urgent = openai(prices, json!({ "service_tier": "priority" })).unwrap();
    assert_eq!(dollars(&urgent, with(200_000)), "0.625");
}

#[test]
fn a_rise_for_long_prompts_alone_is_a_rise() {
    let above = |tokens: u64, input| -> Prices {
        let above = json!({ "above": { "tokens": tokens, "input": input } });
        serde_json::from_value(table(above)).unwrap()
    };
    let quoted = above(100, "2");
    let now = [above(100, "2"), above(101, "2"), above(99, "2"), above(100, "3")];
    assert_eq!(now.map(|prices| prices.exceed(&quoted)), [false, false, true, true]);
}

#[test]
fn a_models_limits_bound_the_hold() {
    let huge = json!({ "max_tokens": 900_000, "n": 2, "messages": "x".repeat(1_000_000) });
    let call = openai(json!({ "context": 128_000, "max_output": 16_000 }), huge).unwrap();
    assert_eq!(call.hold, 128_000 * 1000 + 2 * 16_000 * 10_000);
}

#[test]
fn audio_is_shown_and_charged_apart_only_where_it_has_a_price() {
    let reply = |cached: u64| {
        json!({ "usage": {
            "prompt_tokens": 100, "prompt_tokens_details": { "audio_tokens": 60, "cached_tokens": cached },
            "completion_tokens": 50, "completion_tokens_details": { "audio_tokens": 45 },
        } })
    };
    let plain = openai(json!({}), json!({})).unwrap();
    let counts = json!({ "input": 100, "cached_input": 0, "cache_write": 0, "output": 50 });
    assert_eq!(json!(usage(&plain, 200, &reply(0)).unwrap()), counts);

    let call = openai(json!({ "audio_input": "30", "audio_output": "60" }), json!({})).unwrap();
    assert_eq!(dollars(&call, json!(usage(&call, 200, &reply(0)).unwrap())), "0.00459");
    let overlapping = usage(&call, 200, &reply(70)).unwrap();
    assert_eq!(["input", "audio_input", "cached_input"].map(|c| overlapping[c]), [0, 30, 70]);
    assert_eq!(call.hold, (512 + 1024) * 30_000 + 4096 * 60_000);
}

#[test]
fn an_agent_cannot_leave_out_a_class_that_has_a_price() {
    let catalog = with_prices("openai", "m", table(json!({ "audio_input": "30" })));
    let provider = &catalog.providers[0];
    let honest = post(&catalog, CHAT, chat("m", json!({})), &lane(Auto)).unwrap().shape;
    let declaring = |items: Option<&str>| {
        let mut shape = honest.clone();
        shape.public.remove("$items").unwrap();
        shape.public.extend(items.map(|items| ("$items".into(), items.into())));
        shape
    };
    for items in [None, Some("audio_output")] {
        refused(provider.quote("openai.chat", &declaring(items)), Error::Invalid, "`audio_input`");
    }
    for items in ["", "audio_input,audio_input", "audio_input,other"] {
        let quote = provider.quote("openai.chat", &declaring(Some(items)));
        refused(quote, Error::Invalid, "is not an item");
    }
    let old = provider.superseded.iter().find(|old| old.name() == "openai.chat").unwrap();
    let quote = provider.quote_revision("openai.chat", old.digest(), &declaring(None));
    refused(quote, Error::NotOffered, "revision 1 of `openai.chat` does not count");
}

#[test]
fn hosted_searches_are_counted_for_the_calls_that_can_have_them() {
    let fee = table(json!({ "search": "0.01" }));
    let respond = |tools: Value| {
        let request = json!({ "model": "m", "input": "a", "tools": tools });
        post(&with_prices("openai", "m", fee.clone()), RESPONSES, request, &lane(Auto))
    };
    let reply = json!({
        "tool_usage": { "web_search": { "num_requests": 3 } },
        "usage": { "input_tokens": 1, "output_tokens": 1 },
    });
    let searches = |call: Filled, reply| usage(&call, 200, reply).unwrap().get("search").copied();
    let function =
        json!({ "type": "function", "name": "web_search", "description": "x".repeat(7000) });
    let hosted = json!({ "type": "web_search_preview" });
    assert_eq!(searches(respond(json!([hosted])).unwrap(), &reply), Some(3));
    assert_eq!(searches(respond(json!([function])).unwrap(), &reply), None);
    refused(respond(json!([hosted, function])), Error::TooLarge, "shorten `tools`");

    let reply = json!({ "usage": { "prompt_tokens": 1, "completion_tokens": 1 } });
    let catalog = with_prices("openai", "openai.chat", fee.clone());
    let by = |model| {
        searches(post(&catalog, CHAT, chat(model, json!({})), &lane(Auto)).unwrap(), &reply)
    };
    assert_eq!(["gpt-4o-search-preview", "gpt-4o"].map(by), [Some(1), None]);

    let reply = json!({ "usageMetadata": { "promptTokenCount": 1 } });
    let catalog = with_prices("gemini", "gemini-2.5-flash", fee);
    let with = |tool: &str| {
        let request = json!({ "contents": [], "tools": [{ tool: {} }] });
        searches(post(&catalog, GEMINI, request, &lane(Auto)).unwrap(), &reply)
    };
    assert_eq!(
        ["googleSearch", "google_search", "codeExecution"].map(with),
        [Some(1), Some(1), None]
    );
}

#[test]
fn mistakes_in_a_price_table_are_named() {
    let check = |provider, more| {
        let prices = serde_json::from_value(table(more)).map_err(|error| error.to_string())?;
        let checked = Provider::builtin(provider).unwrap().check_prices("m", &prices);
        checked.map_err(|error| error.to_string())
    };
    for (provider, more, words) in [
        ("openai", json!({ "above": { "input": "2" } }), "needs `tokens`"),
        ("openai", json!({ "context": "128k" }), "a number of tokens"),
        ("openai", json!({ "flex": { "context": 5 } }), "belongs to the model"),
        ("openai", json!({ "flex": { "inptu": "1" } }), "`inptu` is not a price"),
        ("openai", json!({ "above": { "tokens": 1, "output": "-1" } }), "negative"),
        ("openai", json!({ "cache_write_1h": "1" }), "never counted"),
        ("anthropic", json!({ "flex": {} }), "cannot ask for `flex`"),
    ] {
        let error = check(provider, more).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn a_beta_that_lifts_the_limits_lifts_them_from_the_hold() {
    let catalog =
        with_prices("anthropic", "m", table(json!({ "context": 1000, "max_output": 10 })));
    let hold = |betas| {
        let arguments = chat("m", json!({ "max_tokens": 100, "betas": betas })).to_string();
        catalog.fill("anthropic.messages", &arguments, &lane(Auto)).unwrap().hold
    };
    assert_eq!(hold("pdfs-2024-09-25"), 1000 * 1000 + 10 * 10_000);
    assert_eq!(hold("output-128k-2025-02-19"), (512 + 1024) * 1000 + 100 * 10_000);
}

#[test]
fn a_model_goes_by_its_own_name_or_else_by_the_most_exact_pattern() {
    let keys = ["openai.chat", "gpt-*", "gpt-4o*", "gpt-4o-mini*", "*-mini-2024-07-18", "gpt-4o"];
    let prices = (1..).zip(keys).map(|(n, key)| (key, rates(&format!("{n}"), "1")));
    let prices = serde_json::from_value(Value::from_iter(prices)).unwrap();
    let mut catalog = with_prices("openai", "m", table(json!({})));
    catalog.providers[0].prices = prices;
    for (model, key) in [
        ("gpt-4o", "gpt-4o"),
        ("gpt-4o-2024-08-06", "gpt-4o*"),
        ("gpt-4o-mini", "gpt-4o-mini*"),
        ("gpt-4o-mini-2024-07-18", "*-mini-2024-07-18"),
        ("gpt-5", "gpt-*"),
        ("o3", "openai.chat"),
    ] {
        let call = post(&catalog, CHAT, chat(model, json!({})), &lane(Auto)).unwrap();
        assert_eq!(call.prices.rates, catalog.providers[0].prices[key].rates, "{model}");
    }
}

#[test]
fn a_hosted_tool_with_a_fee_that_no_reply_counts_is_charged_a_flat_price() {
    let reply = json!({ "usage": { "input_tokens": 0, "output_tokens": 0 } });
    let due = |call: &Filled| dollars(call, json!(usage(call, 200, &reply).unwrap()));
    let hosted_shell = json!({ "type": "shell", "environment": { "type": "container_auto" } });
    let claude = chat("m", json!({ "tools": [{ "type": "code_execution_20260120" }] }));
    let offering = |tool| json!({ "model": "m", "input": "a", "tools": [tool] });
    for (provider, url, request, class) in [
        ("openai", RESPONSES, offering(json!({ "type": "code_interpreter" })), "code_execution"),
        ("openai", RESPONSES, offering(hosted_shell), "code_execution"),
        ("openai", RESPONSES, offering(json!({ "type": "file_search" })), "file_search"),
        ("anthropic", MESSAGES, claude, "code_execution"),
    ] {
        let at = |fee| post(&with_prices(provider, "m", table(fee)), url, &request, &lane(Auto));
        let [paid, free] = [json!({ class: "0.03" }), json!({})].map(|fee| at(fee).unwrap());
        assert_eq!([due(&paid), due(&free)], ["0.03", "0"]);
        assert_eq!(paid.hold - free.hold, 30_000_000);
    }

    let fees = table(json!({ "code_execution": "1", "file_search": "1" }));
    let catalog = with_prices("openai", "m", fees);
    for own in [
        json!({ "type": "shell", "environment": { "type": "local" } }),
        json!({ "type": "function", "name": "file_search" }),
    ] {
        assert_eq!(due(&post(&catalog, RESPONSES, offering(own), &lane(Auto)).unwrap()), "0");
    }
}

#[test]
fn the_first_revision_has_the_prices_of_flex_too() {
    let mut catalog = with_prices("openai", "m", table(json!({ "flex": rates("0.5", "5") })));
    let provider = catalog.providers[0].clone();
    catalog.providers[0].withdraw("openai.chat", 2).unwrap();
    for (tier, due) in [("flex", "5"), ("default", "10")] {
        let request = chat("m", json!({ "service_tier": tier }));
        let call = post(&catalog, CHAT, request, &lane(Auto)).unwrap();
        assert_eq!(call.template.revision(), 1);
        let quote = provider.quote_revision("openai.chat", call.template.digest(), &call.shape);
        assert_eq!(json!(quote.unwrap().prices.rates["output"]), due);
    }
}
