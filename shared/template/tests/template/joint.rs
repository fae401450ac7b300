use ari_template::{
    Error, Extent, Kind, LaneChoice::Joint, Owner, Provider, Request, Segment, Shape,
};
use serde_json::{Value, json};

use crate::support::*;

const ARI: [(&str, &str); 2] = [("store", "s-17"), ("coupon", "WINTER50")];

fn order(buyer: &str, addr: &str) -> String {
    json!({ "buyer": buyer, "addr": addr, "item": "SKU-0042" }).to_string()
}

#[test]
fn both_sides_fill_the_checkout() {
    let (catalog, options) = custom(CHECKOUT);
    let call = catalog.fill("shop.checkout", &order("Bob", "1 Main St"), &options).unwrap();
    assert_eq!(
        String::from_utf8(render(&call, &ARI)).unwrap(),
        "POST /v1/stores/s-17/checkout HTTP/1.1\r\nHost: shop.example\r\nAccept-Encoding: identity\r\n\
         Authorization: Bearer sk-0123456789abcdef\r\nContent-Type: application/json\r\nContent-Length: 72\r\n\r\n\
         {\"addr\":\"1 Main St\",\"buyer\":\"Bob\",\"coupon\":\"WINTER50\",\"item\":\"SKU-0042\"}"
    );

    let segments = call.template.layout(&call.host, &call.shape, KEY.len()).unwrap().segments;
    for (name, owner, kind, size, hidden) in [
        ("coupon", Owner::Ari, Kind::JsonString, 32, true),
        ("secret", Owner::Ari, Kind::HeaderValue, KEY.len(), false),
        ("buyer", Owner::Agent, Kind::JsonString, 16, true),
        ("item", Owner::Agent, Kind::JsonString, 8, false),
    ] {
        assert!(
            segments.contains(&Segment::Private { name: name.into(), owner, kind, size, hidden }),
            "{name}"
        );
    }

    let other = catalog.fill("shop.checkout", &order("Alexandra", "Dock 9"), &options).unwrap();
    assert_eq!(other.shape, call.shape);
    assert!(!format!("{other:?}").contains("Alexandra"));
}

#[test]
fn the_aris_fields_are_held_to_their_kinds() {
    let (catalog, _) = custom(CHECKOUT);
    let fields = catalog.providers[0].templates[0].fields();
    assert_eq!(*fields["coupon"].encode("coupon", "a\",\"b").unwrap(), br#"a\",\"b"#);
    refused(fields["coupon"].encode("coupon", &"x".repeat(33)), Error::TooLarge, "`coupon`");
    refused(fields["store"].encode("store", "../admin"), Error::Invalid, "`store`");
}

#[test]
fn a_line_protocol_is_a_template_too() {
    let (catalog, options) = custom(LOOKUP);
    let call = catalog.fill("directory.lookup", r#"{"term":"a\"\r\nQUIT"}"#, &options).unwrap();
    assert_eq!(render(&call, &[]), b"LOOKUP \"a\\\"\\r\\nQUIT\" KEY sk-0123456789abcdef\r\n");
    assert_eq!(call.template.reply_delimiter(), Some(&b"\r\n"[..]));
    assert_eq!(call.template.billing(&call.shape).unwrap().usage(0, &[]).unwrap()["call"], 1);
}

#[test]
fn no_text_leaves_its_field() {
    let pieces = [
        "\"", "\\", "}", "{", ",", "\r\n", "\0", "&", "=", "#", "%", "+", " ", "/../", "é", "😀",
        "a",
    ];
    let (catalog, options) = (catalog(), lane(Joint));
    let mut rng = fastrand::Rng::with_seed(2);
    for _ in 0..100 {
        let text: String =
            (0..rng.usize(..24)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
        let message = json!({ "channel": text, "text": text, "blocks": [{ &text: text }] });
        let call = catalog.fill("slack.post_message", &format!("{message:#}"), &options).unwrap();
        assert_eq!(body(&call), message);

        let call = catalog
            .fill("github.search_issues", &json!({ "q": text }).to_string(), &options)
            .unwrap();
        let line = parse(&render(&call, &[])).line;
        let value = line.strip_prefix("GET /search/issues?q=").unwrap();
        assert!(!value.contains(['&', '#', '+']));
        assert_eq!(percent_encoding::percent_decode_str(value).decode_utf8().unwrap(), text);
    }
}

#[test]
fn each_tool_sends_its_documented_request() {
    let (catalog, options) = (catalog(), lane(Joint));
    let sent = |name, arguments: Value| {
        let call = catalog.fill(name, &arguments.to_string(), &options).unwrap();
        let request = parse(&render(&call, &[]));
        assert!(request.headers.contains(&("accept-encoding".into(), "identity".into())));
        let (header, value) =
            request.headers.iter().find(|(_, value)| value.ends_with(KEY)).unwrap();
        (
            format!("{} {} {header}:{}", call.host, request.line, value.replace(KEY, "")),
            request.body,
        )
    };
    let bearer = |line: &str, body| (format!("{line} authorization:Bearer "), body);

    assert_eq!(
        sent("github.search_issues", json!({ "q": "is:open a", "per_page": 5 })),
        bearer("api.github.com GET /search/issues?per_page=5&q=is%3Aopen%20a", Value::Null)
    );
    assert_eq!(
        sent("gmail.list_messages", json!({})),
        bearer("gmail.googleapis.com GET /gmail/v1/users/me/messages", Value::Null)
    );
    assert_eq!(
        sent("jira.search_issues", json!({ "jql": "a=b" })),
        (
            "jira.example GET /rest/api/3/search/jql?jql=a%3Db authorization:Basic ".into(),
            Value::Null
        )
    );
    assert_eq!(
        sent("qdrant.query_points", json!({ "collection": "docs", "query": [0.5, 1], "limit": 3 })),
        (
            "qdrant.example POST /collections/docs/points/query api-key:".into(),
            json!({ "query": [0.5, 1], "limit": 3 })
        )
    );
    assert_eq!(
        sent("bigquery.query", json!({ "project": "p-1", "query": "SELECT 1" })),
        bearer(
            "bigquery.googleapis.com POST /bigquery/v2/projects/p-1/queries",
            json!({ "query": "SELECT 1", "useLegacySql": false, "maximumBytesBilled": "1073741824", "timeoutMs": 60000 })
        )
    );
    assert_eq!(
        sent("tavily.search", json!({ "query": "a", "topic": null })),
        bearer("api.tavily.com POST /search", json!({ "query": "a", "include_usage": true }))
    );
    assert_eq!(
        sent("firecrawl.search", json!({ "query": "a" })),
        bearer("api.firecrawl.dev POST /v2/search", json!({ "query": "a", "limit": 5 }))
    );
}

#[test]
fn a_url_is_matched_to_its_template() {
    let (catalog, options) = (catalog(), lane(Joint));
    let headers = [
        ("Accept-Encoding".into(), "gzip".into()),
        ("Authorization".into(), "Bearer unused".into()),
    ];
    let url =
        "Gmail.googleapis.com:443/gmail/v1/users/a%40b.example/messages?q=from%3Aa+b&maxResults=7";
    let call = catalog.route(&Request { headers: &headers, ..at(url) }, &options).unwrap();
    let request = parse(&render(&call, &[]));
    assert_eq!(
        request.line,
        "GET /gmail/v1/users/a@b.example/messages?maxResults=7&q=from%3Aa%20b"
    );
    let values: Vec<_> = request.headers.iter().map(|(_, value)| value.as_str()).collect();
    assert_eq!(
        values,
        ["gmail.googleapis.com", "identity", "Bearer sk-0123456789abcdef", "trusted-ari"]
    );

    let route = |url| catalog.route(&at(url), &options);
    refused(
        route("api.github.com/search/code?q=a"),
        Error::NotOffered,
        "GET api.github.com/search/code",
    );
    refused(route("api.github.com/search/issues?q=a&token=b"), Error::Invalid, "parameter `token`");
    refused(route("api.github.com/search/issues?q=a&q=b"), Error::Invalid, "`q` is given twice");
    refused(
        route("gmail.googleapis.com/gmail/v1/users/%2E%2E/messages"),
        Error::Invalid,
        "`userId`",
    );
    refused(
        route("gmail.googleapis.com/gmail/v1/users/a/b/messages"),
        Error::NotOffered,
        "no template",
    );
}

#[test]
fn a_bad_argument_is_refused_by_name_and_not_quoted() {
    let (catalog, options) = custom(CHECKOUT);
    let fill = |arguments: &str| catalog.fill("shop.checkout", arguments, &options);
    let with = |name: &str, value: Value| {
        let mut arguments: Value = order("Bob", "x").parse().unwrap();
        arguments[name] = value;
        fill(&arguments.to_string())
    };
    refused(
        with("buyer", "x".repeat(65).into()),
        Error::TooLarge,
        "`buyer` takes 65 bytes, and its limit is 64",
    );
    refused(with("buyer", 7.into()), Error::Invalid, "`buyer` must be a string");
    refused(
        with("item", "SKU".into()),
        Error::Invalid,
        "`item` takes 3 bytes, and must take exactly 8",
    );
    refused(with("addr", Value::Null), Error::Invalid, "`addr` is missing");
    refused(with("coupon", "FREE".into()), Error::Invalid, "the ARI supplies `coupon`");
    refused(with("gift", true.into()), Error::Invalid, "member `gift`");
    refused(fill(r#"{"buyer":"a","b\u0075yer":"b"}"#), Error::Invalid, "`buyer` appears twice");
    for malformed in ["\"private\"", "{\"buyer\":private}", "{} private", ""] {
        let message = fill(malformed).unwrap_err().to_string();
        assert!(message.contains("JSON object") && !message.contains("private"), "{message}");
    }

    let catalog = crate::support::catalog();
    for page in [json!(-1), json!(1.5), json!("07"), json!([1]), json!("1&a=b")] {
        let arguments = json!({ "q": "a", "page": page }).to_string();
        assert!(
            catalog
                .fill("github.search_issues", &arguments, &options)
                .unwrap_err()
                .to_string()
                .contains("`page`")
        );
    }
}

#[test]
fn a_small_chat_fits_640_bytes_under_the_longest_key() {
    let request = chat("gpt-4o-mini", json!({ "stream": true }));
    let call = post(&catalog(), CHAT, request, &lane(Joint)).unwrap();
    assert!(call.template.layout(&call.host, &call.shape, 167).unwrap().size() <= 640);
}

#[test]
fn a_joint_request_fits_one_record() {
    let (catalog, options) = (catalog(), lane(Joint));
    let prompt = |length| json!({ "model": "gpt-4o-mini", "messages": "x".repeat(length) });
    post(&catalog, CHAT, prompt(15_000), &options).unwrap();
    refused(
        post(&catalog, CHAT, prompt(16_000), &options),
        Error::TooLarge,
        "the largest field is `messages`",
    );
    refused(post(&catalog, CHAT, prompt(100_000), &options), Error::TooLarge, "`messages`");
}

#[test]
fn a_provider_without_a_key_gets_no_header_for_it() {
    let call = post(
        &groq(Default::default()),
        "api.groq.com/v1/chat/completions",
        chat("gpt-4o-mini", json!({})),
        &lane(Joint),
    );
    assert!(
        parse(&render(&call.unwrap(), &[])).headers.iter().all(|(name, _)| name != "authorization")
    );
}

#[test]
fn the_ari_refuses_a_shape_that_no_call_has() {
    let catalog = catalog();
    let openai = catalog.provider("openai").unwrap();
    let honest = post(&catalog, CHAT, chat("gpt-4o-mini", json!({})), &lane(Joint)).unwrap().shape;
    let quote = |shape: &Shape| openai.quote("openai.chat", shape);
    let public = |name: &str, value: &str| {
        let mut shape = honest.clone();
        shape.public.insert(name.into(), value.into());
        quote(&shape)
    };
    let extent = |extent| quote(&Shape { extent, ..honest.clone() });
    let sizes = |sizes: &[(&str, usize)]| {
        extent(Extent::Joint {
            sizes: sizes.iter().map(|&(name, size)| (name.into(), size)).collect(),
        })
    };
    let handover = |body_len, open: &[&str]| Extent::Handover {
        body_len,
        open: open.iter().map(|&o| o.into()).collect(),
    };

    quote(&honest).unwrap();
    refused(public("model", "gpt-4o-mini\",\"store\":true,\"x\":\""), Error::Invalid, "`model`");
    refused(public("model", "o1-pro"), Error::NotOffered, "no price for the model `o1-pro`");
    refused(public("max_tokens", "0"), Error::Invalid, "`max_tokens` must be from 1");
    refused(public("max_tokens", "1e9"), Error::Invalid, "`max_tokens`");
    refused(public("stream", "1"), Error::Invalid, "`stream` must be one of");
    refused(public("messages", "[]"), Error::Invalid, "`messages` is not a public field");
    refused(
        quote(&Shape { public: Default::default(), ..honest.clone() }),
        Error::Invalid,
        "is missing",
    );
    refused(sizes(&[]), Error::Invalid, "`messages` is missing");
    refused(sizes(&[("messages", 33)]), Error::Invalid, "not a padded size");
    refused(sizes(&[("messages", 0)]), Error::Invalid, "not a padded size");
    refused(sizes(&[("messages", usize::MAX)]), Error::TooLarge, "`messages`");
    refused(sizes(&[("messages", 8192), ("tools", 8192)]), Error::TooLarge, "16384");
    refused(
        sizes(&[("messages", 32), ("secret", 32)]),
        Error::Invalid,
        "`secret` is not a private field",
    );
    refused(extent(handover(1 << 24, &[])), Error::TooLarge, "16 MiB");
    refused(extent(handover(20, &[])), Error::Invalid, "no room for its pins");
    refused(extent(handover(512, &["model"])), Error::Invalid, "`model` is not an open member");

    let joint_only = Provider { handover: false, ..openai.clone() };
    let shape = Shape { extent: handover(512, &[]), ..honest.clone() };
    refused(joint_only.quote("openai.chat", &shape), Error::NotOffered, "hand-over");
}

#[test]
fn the_schema_shows_the_agents_fields_and_their_limits() {
    let (catalog, _) = custom(CHECKOUT);
    let schema = catalog.providers[0].templates[0].input_schema();
    assert_eq!(schema["required"], json!(["addr", "buyer", "item"]));
    assert_eq!(schema["properties"].as_object().unwrap().len(), 3);
    assert_eq!(
        schema["properties"]["buyer"],
        json!({
            "type": "string", "maxLength": 64, "x-kind": "json_string", "x-max-bytes": 64,
            "description": "The buyer's full name. At most 64 bytes once escaped.",
        })
    );
}
