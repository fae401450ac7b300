//! The tool services. Their results are made up, and say so.

use serde_json::{Value, json};

use super::schema::Schema::{self, *};
use super::{Call, Endpoint, Service, items, text};
use crate::reply::Reply;

pub(super) const NOTICE: &str = "A made-up result from a local stand-in";
pub(super) const BOOLEAN: Schema = OneOf(&["true", "false"]);

/// Slack reports failures with status 200.
const SLACK: Service = Service {
    error: |status, message| {
        let error = if status == 401 { "invalid_auth" } else { "invalid_arguments" };
        let details = json!({ "messages": [message] });
        Reply::compact(&json!({ "ok": false, "error": error, "response_metadata": details }))
    },
    ..Service::BEARER
};

const JIRA: Endpoint = Endpoint {
    method: "GET",
    path: "/rest/api/3/search/jql",
    service: &Service { auth: &[("authorization", "Basic ")], ..Service::BEARER },
    schema: Closed(&[
        ("jql!", Str),
        ("expand", Str),
        ("fields", Str),
        ("maxResults", Digits(1, 5000)),
        ("nextPageToken", Str),
    ]),
    answer: jira,
};

pub(super) const ENDPOINTS: &[Endpoint] = &[
    JIRA,
    // The gateway, which scoped tokens need.
    Endpoint { path: "/ex/jira/*/rest/api/3/search/jql", ..JIRA },
    Endpoint {
        method: "GET",
        path: "/search/issues",
        service: &Service { headers: &["user-agent"], ..Service::BEARER },
        schema: Closed(&[
            ("q!", Str),
            ("advanced_search", BOOLEAN),
            ("order", OneOf(&["asc", "desc"])),
            ("page", Digits(1, 1000)),
            ("per_page", Digits(1, 100)),
            ("sort", Str),
        ]),
        answer: github,
    },
    Endpoint {
        method: "POST",
        path: "/collections/*/points/query",
        service: &Service { auth: &[("api-key", "")], ..Service::BEARER },
        schema: Closed(&[
            ("filter", Schema::OBJECT),
            ("limit", Schema::COUNT),
            ("lookup_from", Schema::OBJECT),
            ("offset", Int(0, u64::MAX)),
            ("params", Schema::OBJECT),
            ("prefetch", Any),
            ("query", Any),
            ("score_threshold", Number),
            ("shard_key", Any),
            ("using", Str),
            ("with_payload", Any),
            ("with_vector", Any),
        ]),
        answer: qdrant,
    },
    Endpoint {
        method: "POST",
        path: "/api/chat.postMessage",
        service: &SLACK,
        schema: Closed(&[
            ("channel!", Str),
            ("text", Str),
            ("attachments", List(&Schema::OBJECT)),
            ("blocks", List(&Schema::OBJECT)),
            ("markdown_text", Str),
            ("mrkdwn", Bool),
            ("reply_broadcast", Bool),
            ("thread_ts", Str),
            ("unfurl_links", Bool),
            ("unfurl_media", Bool),
        ]),
        answer: slack,
    },
    Endpoint {
        method: "POST",
        path: "/search",
        service: &Service::BEARER,
        schema: Closed(&[
            ("query!", Str),
            ("auto_parameters", Bool),
            ("days", Schema::COUNT),
            ("exclude_domains", Schema::STRINGS),
            ("include_answer", Any),
            ("include_domains", Schema::STRINGS),
            ("include_images", Bool),
            ("include_raw_content", Any),
            ("include_usage", Bool),
            ("max_results", Int(0, 20)),
            ("search_depth", OneOf(&["basic", "advanced", "fast", "ultra-fast"])),
            ("time_range", Str),
            ("topic", OneOf(&["general", "news", "finance"])),
        ]),
        answer: tavily,
    },
    Endpoint {
        method: "POST",
        path: "/v2/search",
        service: &Service::BEARER,
        schema: Closed(&[
            ("query!", Str),
            ("country", Str),
            ("limit", Int(1, 100)),
            ("location", Str),
            ("origin", Str),
            ("sources", List(&Any)),
            ("tbs", Str),
            ("timeout", Schema::COUNT),
        ]),
        answer: firecrawl,
    },
    Endpoint {
        method: "POST",
        path: "/v1/stores/*/checkout",
        service: &Service::BEARER,
        schema: Closed(&[("buyer!", Str), ("addr!", Str), ("item!", Str), ("coupon", Str)]),
        answer: checkout,
    },
];

fn github(call: &Call<'_>) -> Result<Reply, String> {
    let issue = json!({ "number": 1, "title": NOTICE, "state": "open", "body": call.input["q"] });
    Ok(Reply::compact(&json!({ "total_count": 1, "incomplete_results": false, "items": [issue] }))
        .sized())
}

fn qdrant(call: &Call<'_>) -> Result<Reply, String> {
    let payload = json!({ "notice": NOTICE, "collection": call.wildcard });
    let point = json!({ "id": 1, "version": 0, "score": 0.5, "payload": payload });
    let hardware = json!({ "cpu": items(&call.input["query"]).len(), "vector_io_read": 0 });
    let usage = json!({ "hardware": hardware });
    let result =
        json!({ "result": { "points": [point] }, "status": "ok", "time": 0.0004, "usage": usage });
    Ok(Reply::compact(&result).sized())
}

fn jira(call: &Call<'_>) -> Result<Reply, String> {
    let fields = json!({ "summary": NOTICE, "description": call.input["jql"] });
    let issue = json!({ "id": "10001", "key": "DEMO-1", "fields": fields });
    Ok(Reply::compact(&json!({ "issues": [issue], "isLast": true })))
}

fn slack(call: &Call<'_>) -> Result<Reply, String> {
    const TS: &str = "1767225600.000100";
    let contents = ["text", "blocks", "attachments", "markdown_text"];
    if contents.iter().all(|name| call.input[name].is_null()) {
        return Err("no_text".into());
    }
    let message = json!({ "type": "message", "text": call.input["text"], "ts": TS });
    let channel = &call.input["channel"];
    Ok(Reply::compact(
        &json!({ "ok": true, "channel": channel, "ts": TS, "message": message, "warning": NOTICE }),
    ))
}

fn tavily(call: &Call<'_>) -> Result<Reply, String> {
    let request = call.input;
    let hit =
        json!({ "url": "https://example.com/", "title": NOTICE, "content": NOTICE, "score": 0.5 });
    let mut result =
        json!({ "query": request["query"], "images": [], "results": [hit], "response_time": 0.01 });
    if request["include_usage"] == true {
        result["usage"] =
            json!({ "credits": if request["search_depth"] == "advanced" { 2 } else { 1 } });
    }
    result["request_id"] = "00000000-0000-4000-8000-000000000000".into();
    Ok(Reply::compact(&result).sized())
}

fn firecrawl(call: &Call<'_>) -> Result<Reply, String> {
    let limit = call.input["limit"].as_u64().unwrap_or(5);
    let hit = |position| {
        let query = &call.input["query"];
        json!({ "url": "https://example.com/", "title": NOTICE, "description": query, "position": position })
    };
    let result = json!({
        "success": true,
        "data": { "web": (1..=limit).map(hit).collect::<Value>() },
        "creditsUsed": 2 * limit.div_ceil(10),
        "id": "00000000-0000-4000-8000-000000000000",
    });
    Ok(Reply::compact(&result).sized())
}

/// The shop of the sample template. It never repeats the coupon, which is the ARI's secret.
fn checkout(call: &Call<'_>) -> Result<Reply, String> {
    let discounted = !text(&call.input["coupon"]).is_empty();
    let order = json!({ "ok": true, "order_id": "stand-in-1", "item": call.input["item"], "discounted": discounted, "notice": NOTICE });
    Ok(Reply::compact(&order).sized())
}
