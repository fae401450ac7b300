//! Tool calls as each service's official SDK makes them.

use ari_template::{Error, Filled, Lane, LaneChoice, LaneChoice::Auto, Request, Template};
use serde_json::{Value, json};

use crate::support::*;

const SLACK: &str = "slack.com/api/chat.postMessage";
const QDRANT: &str = "qdrant.example/collections/private/points/query";

fn form(url: &str, body: &str) -> Result<Filled, Error> {
    let media_type = "application/x-www-form-urlencoded; charset=utf-8";
    let headers = [("Content-Type".into(), media_type.into())];
    let request = Request { method: "POST", headers: &headers, body: body.as_bytes(), ..at(url) };
    catalog().route(&request, &lane(Auto))
}

#[test]
fn slacks_form_arrives_as_json_without_the_callers_token() {
    let given = "token=xoxb-own&channel=C1&text=1+%2B+%22%C3%A9%22&thread_ts=1.50\
        &blocks=%5B%7B%22type%22%3A%22divider%22%7D%5D&unfurl_links=false&parse=full";
    let expected = json!({
        "channel": "C1", "text": "1 + \"é\"", "thread_ts": "1.50",
        "blocks": [{ "type": "divider" }], "unfurl_links": false, "parse": "full",
    });
    assert_eq!(body(&form(SLACK, given).unwrap()), expected);
    assert_eq!(body(&form(SLACK, r#"{"channel":"C1"}"#).unwrap()), json!({ "channel": "C1" }));
    refused(form(SLACK, "channel=a&channel=b"), Error::Invalid, "appears twice");
    refused(form(SLACK, "channel=%FF"), Error::Invalid, "not UTF-8");
    refused(form(SLACK, "channel=a&username=b"), Error::Invalid, "`username`");
    refused(form("api.tavily.com/search", "query=a"), Error::Invalid, "a JSON object");
}

#[test]
fn the_members_that_an_sdk_adds_arrive() {
    let bigquery = json!({
        "query": "SELECT 1", "useLegacySql": false, "requestId": "0b7e", "timeoutMs": 10_000,
        "formatOptions": { "useInt64Timestamp": true }, "jobCreationMode": "JOB_CREATION_OPTIONAL",
    });
    for (url, request) in [
        ("api.tavily.com/search", json!({ "query": "a", "include_raw_content": false, "days": 7 })),
        (
            "api.firecrawl.dev/v2/search",
            json!({ "query": "a", "timeout": 300_000, "origin": "sdk" }),
        ),
        ("bigquery.googleapis.com/bigquery/v2/projects/p/queries?prettyPrint=false", bigquery),
        (QDRANT, json!({ "query": { "fusion": "rrf" }, "prefetch": [{ "query": [0.5] }] })),
        (QDRANT, json!({ "limit": 10, "with_vector": false, "with_payload": true })),
        (SLACK, json!({ "channel": "C1", "blocks": [{ "type": "divider" }] })),
    ] {
        let sent = parse(&render(&post(&catalog(), url, &request, &lane(Auto)).unwrap(), &[]));
        assert!(url.ends_with(sent.line.trim_start_matches("POST ")), "{}", sent.line);
        for (name, value) in request.as_object().unwrap() {
            assert_eq!(sent.body[name], *value, "{url} {name}");
        }
    }
    for url in [
        "api.github.com/search/issues?advanced_search=true&q=a",
        "gmail.googleapis.com/gmail/v1/users/me/messages?alt=json&includeSpamTrash=true",
        "gmail.googleapis.com/gmail/v1/users/me/messages/18c?alt=json&format=metadata",
        "bigquery.googleapis.com/bigquery/v2/projects/p/queries/job_1\
            ?formatOptions.useInt64Timestamp=true&location=US&pageToken=BF2%3D%3D&prettyPrint=false",
        "jira.example/rest/api/3/search/jql?expand=names&jql=a",
    ] {
        let sent = parse(&render(&catalog().route(&at(url), &lane(Auto)).unwrap(), &[]));
        assert!(url.ends_with(sent.line.trim_start_matches("GET ")), "{}", sent.line);
    }
}

#[test]
fn an_embedding_too_large_for_the_joint_lane_is_handed_over() {
    let query = |numbers| -> Value {
        json!({ "query": (1..=numbers).map(|n| 0.123_456_789 / f64::from(n)).collect::<Vec<_>>() })
    };
    for choice in [Auto, LaneChoice::Handover] {
        let short = post(&catalog(), QDRANT, query(8), &lane(choice)).unwrap();
        // It is a proven request, whose fields all stay private.
        assert_eq!((short.lane, short.shape.lane()), (Lane::Handover, Lane::Joint));
        assert!(short.shape.public.is_empty());
    }
    for numbers in [1536, 3072] {
        let call = post(&catalog(), QDRANT, query(numbers), &lane(Auto)).unwrap();
        let path = call.template.handover(&call.host, &call.shape).unwrap().path;
        assert!(QDRANT.ends_with(&path) && path.starts_with("/collections"));
        let sent = str::from_utf8(call.private.body().unwrap()).unwrap();
        assert_eq!(sent.replace(' ', ""), query(numbers).to_string());
    }

    let mut catalog = catalog();
    let joint = post(&catalog, QDRANT, query(1536), &lane(LaneChoice::Joint));
    refused(joint, Error::TooLarge, "`query`");
    catalog.providers.iter_mut().for_each(|provider| provider.handover = false);
    refused(post(&catalog, QDRANT, query(1536), &lane(Auto)), Error::TooLarge, "`query`");
}

#[test]
fn every_argument_has_a_type_and_every_array_its_items() {
    for template in catalog().providers.iter().flat_map(|provider| provider.revisions()) {
        for (name, schema) in template.input_schema()["properties"].as_object().unwrap() {
            let types = schema["type"].to_string();
            assert_ne!(types, "null", "{} {name}", template.name());
            assert_eq!(types.contains("array"), schema["items"].is_object(), "{name}");
        }
    }
}

#[test]
fn a_template_can_describe_its_arguments_and_failures() {
    let with = |table: &str| Template::from_toml(&format!("{CHECKOUT}\n{table}"));
    let template = with("[schema]\nbuyer.maxLength = 20\nitem = false\n[failure]\nok = 0").unwrap();
    let properties = &template.input_schema()["properties"];
    assert_eq!(properties["buyer"]["maxLength"], 20);
    assert_eq!(properties["item"]["type"], "string", "a required field cannot be hidden");
    assert_eq!(*template.failure(), json!({ "ok": 0 }));
    for table in ["[schema]\nbuyr = 'string'", "[schema]\nbuyer = 'text'", "[failure]\nok = []"] {
        let error = with(table).unwrap_err();
        assert_eq!(error.line, Some(CHECKOUT.lines().count() + 3), "{error}");
    }
}
