use ari_template::{
    Dialect, Error, Filled, LaneChoice::Auto, Money, Prices, Provider, StreamUsage, Usage,
};
use serde_json::{Value, json};

use crate::support::*;

fn charge(call: &Filled, reply: Value) -> String {
    Money(call.prices.charge(&usage(call, 200, &reply).unwrap()).unwrap() as i64).to_string()
}

fn model_call(url: &str, body: Value) -> Filled {
    post(&catalog(), url, body, &lane(Auto)).unwrap()
}

fn prices(table: Value) -> Prices {
    serde_json::from_value(table).unwrap()
}

#[test]
fn anthropics_cache_is_charged_once_plain_or_streamed() {
    for stream in [false, true] {
        let call = model_call(MESSAGES, chat("claude-haiku-4-5", json!({ "stream": stream })));
        assert_eq!(call.template.billing(&call.shape).unwrap().selector.events, stream);
        let written = json!({ "input_tokens": 3, "cache_creation_input_tokens": 12_304, "output_tokens": 550 });
        assert_eq!(charge(&call, json!({ "usage": written })), "0.018133");
        let read = json!({ "usage": { "input_tokens": 4, "cache_read_input_tokens": 2455, "output_tokens": 23 } });
        assert_eq!(charge(&call, read.clone()), "0.0003645");
        let counts = json!({ "input": 4, "cached_input": 2455, "cache_write": 0, "output": 23 });
        assert_eq!(json!(usage(&call, 200, &read).unwrap()), counts);
    }
}

#[test]
fn geminis_thoughts_are_output() {
    let counts =
        json!({ "promptTokenCount": 8, "candidatesTokenCount": 1, "thoughtsTokenCount": 98 });
    for url in [
        GEMINI.into(),
        GEMINI.replace(":g", ":streamG"),
        GEMINI.replace(":g", ":streamG") + "?alt=sse",
    ] {
        let call = model_call(&url, contents(json!({})));
        assert_eq!(call.template.is_streamed(&call.shape), url != GEMINI);
        assert_eq!(usage(&call, 200, &json!({ "usageMetadata": counts })).unwrap()["output"], 99);
    }
}

#[test]
fn openais_cached_tokens_are_part_of_the_prompt() {
    let call = model_call(CHAT, chat("gpt-4o-mini", json!({})));
    let reply = |cached: u64| {
        let details = json!({ "cached_tokens": cached });
        json!({ "usage": { "prompt_tokens": 1000, "prompt_tokens_details": details, "completion_tokens": 10 } })
    };
    assert_eq!(charge(&call, reply(800)), "0.000096");
    assert!(usage(&call, 200, &reply(1001)).unwrap_err().0.contains("`input` comes out negative"));

    let call = model_call(
        "api.openai.com/v1/responses",
        json!({ "model": "gpt-4o-mini", "input": "", "stream": true }),
    );
    let counts = json!({ "input_tokens": 1000, "input_tokens_details": { "cached_tokens": 800 }, "output_tokens": 10 });
    assert_eq!(charge(&call, json!({ "response": { "usage": counts } })), "0.000096");
}

#[test]
fn a_free_status_needs_no_values() {
    let call = model_call(CHAT, chat("gpt-4o-mini", json!({})));
    let error = json!({ "error": {} });
    for status in [400, 401, 429, 500, 529] {
        assert_eq!(usage(&call, status, &error), Ok(Usage::new()));
    }
    for status in [200, 418] {
        assert!(usage(&call, status, &error).unwrap_err().0.contains("has no `usage."));
    }
    assert!(call.template.billing(&call.shape).unwrap().usage(200, &[Some(1)]).is_err());
}

#[test]
fn groq_reports_usage_elsewhere_and_may_put_output_in_a_400() {
    let catalog = groq(Dialect { stream_usage: Some(StreamUsage::XGroq), ..Dialect::default() });
    let request = chat("gpt-4o-mini", json!({ "stream": true }));
    let call = post(&catalog, "api.groq.com/v1/chat/completions", request, &lane(Auto)).unwrap();
    let reply = json!({ "x_groq": { "usage": { "prompt_tokens": 100, "completion_tokens": 10 } } });
    assert_eq!(charge(&call, reply), "0.000021");
    assert!(usage(&call, 400, &json!({ "error": { "failed_generation": "text" } })).is_err());
}

#[test]
fn tools_are_priced_by_call_success_credit_and_byte() {
    let call =
        |name, arguments: Value| catalog().fill(name, &arguments.to_string(), &lane(Auto)).unwrap();
    let slack = call("slack.post_message", json!({ "channel": "a", "text": "b" }));
    assert_eq!([true, false].map(|ok| charge(&slack, json!({ "ok": ok }))), ["0.001", "0"]);
    assert_eq!(slack.hold, 1_000_000);

    let tavily = call("tavily.search", json!({ "query": "a" }));
    assert_eq!(
        (&*charge(&tavily, json!({ "usage": { "credits": 1 } })), tavily.hold),
        ("0.0081", 16_100_000)
    );

    let bigquery = call(
        "bigquery.query",
        json!({ "project": "p", "query": "q", "maximumBytesBilled": 1u64 << 40 }),
    );
    assert_eq!(bigquery.hold, 6_250_000_000);
    // 10 MiB at $6.25 for a TiB is 59,604.64 nanodollars.
    assert_eq!(charge(&bigquery, json!({ "totalBytesBilled": "10485760" })), "0.000059605");

    let unpriced = call("github.search_issues", json!({ "q": "a" }));
    assert_eq!((&*charge(&unpriced, Value::Null), unpriced.hold), ("0", 0));
}

#[test]
fn a_hold_covers_the_padded_prompt_at_its_dearest_and_every_answer() {
    let call = model_call(MESSAGES, chat("claude-haiku-4-5", json!({ "max_tokens": 100 })));
    assert_eq!(call.hold, (512 + 1024) * 1_250 + 100 * 5_000);
    let call = model_call(CHAT, chat("gpt-4o-mini", json!({ "max_tokens": 100, "n": 3 })));
    assert_eq!(call.hold, (512 + 1024) * 150 + 300 * 600);
    let huge = chat("gpt-4o-mini", json!({ "max_tokens": 1, "messages": "x".repeat(3_000_000) }));
    assert_eq!(model_call(CHAT, huge).hold, 1_100_000 * 150 + 600);
}

#[test]
fn a_charge_is_rounded_up_once_and_never_wraps() {
    let prices = prices(json!({ "input": "0.0004", "output": "0.0004", "call": "9000000000" }));
    let charge = |counts: Value| prices.charge(&serde_json::from_value(counts).unwrap());
    assert_eq!(charge(json!({ "input": 1, "output": 1 })), Ok(1));
    assert_eq!(charge(json!({ "input": 1, "output": 1, "cached_input": 1 })), Ok(2));
    refused(charge(json!({ "call": u64::MAX, "input": u64::MAX })), Error::TooLarge, "beyond");
}

#[test]
fn money_is_exact() {
    for (text, nanos) in
        [("0", 0), ("5", 5_000_000_000), ("0.000000001", 1), ("-10.5", -10_500_000_000)]
    {
        assert_eq!((text.parse(), &*Money(nanos).to_string()), (Ok(Money(nanos)), text));
    }
    assert_eq!(" 5.0000000000 ".parse(), Ok(Money(5_000_000_000)));
    assert_eq!(Money(i64::MIN).to_string().parse(), Ok(Money(i64::MIN)));
    for text in ["", ".", "-", "1e3", "+1", "1,5", "$1", "1.2.3", "0.0000000001", "9223372037", "١"]
    {
        assert!(text.parse::<Money>().is_err(), "{text}");
    }
    assert!(serde_json::from_str::<Money>("0.15").unwrap_err().to_string().contains("in quotes"));
}

#[test]
fn prices_that_could_never_apply_are_refused() {
    let check = |provider, key: &str, table| {
        Provider {
            prices: [(key.into(), prices(table))].into(),
            ..Provider::builtin(provider).unwrap()
        }
        .check()
    };
    refused(
        check("openai", "m", json!({ "inptu": "1" })),
        Error::Invalid,
        "`inptu` is not a price",
    );
    refused(check("openai", "m", json!({ "input": "-1" })), Error::Invalid, "negative");
    refused(
        check("anthropic", "m", json!({ "input": "1" })),
        Error::Invalid,
        "no price for `output`",
    );
    refused(
        check("slack", "post_message", json!({ "call": "1" })),
        Error::Invalid,
        "slack.post_message",
    );
    refused(
        check("slack", "slack.post_message", json!({ "credit": "1" })),
        Error::Invalid,
        "never counted",
    );

    let embedding = post(&catalog(), CHAT, chat("text-embedding-3-small", json!({})), &lane(Auto));
    refused(embedding, Error::NotOffered, "no price for `output`");
}
