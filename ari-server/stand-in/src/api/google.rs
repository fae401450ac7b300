//! BigQuery and Gmail. Their results are made up, and say so.

use base64::prelude::{BASE64_URL_SAFE, Engine};
use serde_json::{Value, json};

use super::gemini::google_error;
use super::schema::Schema::{self, *};
use super::tools::{BOOLEAN, NOTICE};
use super::{Call, Endpoint, Service, text};
use crate::reply::Reply;

const JOB: &str = "job_standin";
const MESSAGE: &str = "18c0ffee";
const SECOND_PAGE: &str = "BF2+/page2==";

const GOOGLE: Service = Service { aliases: true, error: google_error, ..Service::BEARER };

/// Google writes 64-bit integers as strings, and reads either form.
const INT64: Schema = Either(&Digits(0, u64::MAX), &Int(0, u64::MAX));

pub(super) const ENDPOINTS: &[Endpoint] = &[
    Endpoint {
        method: "POST",
        path: "/bigquery/v2/projects/*/queries",
        service: &GOOGLE,
        schema: Closed(&[
            ("query!", Str),
            ("defaultDataset", Schema::OBJECT),
            ("dryRun", Bool),
            ("formatOptions", Schema::OBJECT),
            ("jobCreationMode", Str),
            ("jobTimeoutMs", INT64),
            ("kind", Str),
            ("labels", Schema::OBJECT),
            ("location", Str),
            ("maxResults", Int(0, u32::MAX as u64)),
            ("maximumBytesBilled", INT64),
            ("parameterMode", OneOf(&["NAMED", "POSITIONAL"])),
            ("queryParameters", List(&Schema::OBJECT)),
            ("requestId", Str),
            ("timeoutMs", Int(0, u32::MAX as u64)),
            ("useLegacySql", Bool),
            ("useQueryCache", Bool),
        ]),
        answer: bigquery,
    },
    Endpoint {
        method: "GET",
        path: "/bigquery/v2/projects/*/queries/job_standin",
        service: &GOOGLE,
        schema: Closed(&[
            ("formatOptions.useInt64Timestamp", BOOLEAN),
            ("location", Str),
            ("maxResults", Digits(0, u32::MAX as u64)),
            ("pageToken", OneOf(&[SECOND_PAGE])),
            ("prettyPrint", BOOLEAN),
            ("timeoutMs", Digits(0, u32::MAX as u64)),
        ]),
        answer: query_results,
    },
    Endpoint {
        method: "GET",
        path: "/gmail/v1/users/*/messages",
        service: &GOOGLE,
        schema: Closed(&[
            ("alt", OneOf(&["json"])),
            ("includeSpamTrash", BOOLEAN),
            ("labelIds", Str),
            ("maxResults", Digits(1, 500)),
            ("pageToken", Str),
            ("prettyPrint", BOOLEAN),
            ("q", Str),
        ]),
        answer: gmail,
    },
    Endpoint {
        method: "GET",
        path: "/gmail/v1/users/*/messages/18c0ffee",
        service: &GOOGLE,
        schema: Closed(&[
            ("alt", OneOf(&["json"])),
            ("format", OneOf(&["full", "metadata", "minimal", "raw"])),
            ("metadataHeaders", Str),
            ("prettyPrint", BOOLEAN),
        ]),
        answer: message,
    },
];

fn bigquery(call: &Call<'_>) -> Result<Reply, String> {
    // The real service bills at least 10 MiB for a query.
    const BILLED: u64 = 10 << 20;
    let limit = &call.input["maximumBytesBilled"];
    if limit.as_u64().or(text(limit).parse().ok()).is_some_and(|limit| limit < BILLED) {
        return Err(format!("Query exceeded limit for bytes billed. {BILLED} or higher required."));
    }
    // A script's last statement can name a table after what the earlier ones found.
    if text(&call.input["query"]).contains("EXECUTE IMMEDIATE") {
        return Ok(google_error(404, &format!("Not found: Table {NOTICE}")));
    }
    let job = json!({ "projectId": call.wildcard, "jobId": JOB, "location": "US" });
    if call.input["timeoutMs"] == 0 {
        return Ok(google(call, &json!({ "jobReference": job, "jobComplete": false })));
    }
    let result = json!({
        "kind": "bigquery#queryResponse",
        "schema": { "fields": [{ "name": "notice", "type": "STRING", "mode": "NULLABLE" }] },
        "jobReference": job,
        "totalRows": "1",
        "rows": [{ "f": [{ "v": NOTICE }] }],
        "totalBytesProcessed": text(&call.input["query"]).len().to_string(),
        "jobComplete": true,
        "cacheHit": false,
        "queryId": JOB,
        "totalBytesBilled": BILLED.to_string(),
        "totalSlotMs": "12",
    });
    Ok(google(call, &result))
}

fn google(call: &Call<'_>, result: &Value) -> Reply {
    if call.query["prettyPrint"] == "false" {
        Reply::compact(result)
    } else {
        Reply::pretty(result)
    }
}

/// Two pages, of one row each.
fn query_results(call: &Call<'_>) -> Result<Reply, String> {
    let first = call.input["pageToken"].is_null();
    let row = json!({ "f": [{ "v": format!("{NOTICE}, row {}", if first { 1 } else { 2 }) }] });
    let mut page = json!({ "jobComplete": true, "totalRows": "2", "rows": [row] });
    if first {
        page["pageToken"] = SECOND_PAGE.into();
    }
    Ok(google(call, &page))
}

fn gmail(call: &Call<'_>) -> Result<Reply, String> {
    let message = json!({ "id": MESSAGE, "threadId": MESSAGE });
    Ok(google(call, &json!({ "messages": [message], "resultSizeEstimate": 1 })))
}

fn message(call: &Call<'_>) -> Result<Reply, String> {
    let body = json!({ "size": NOTICE.len(), "data": BASE64_URL_SAFE.encode(NOTICE) });
    let payload = json!({ "mimeType": "text/plain", "body": body });
    Ok(google(call, &json!({ "id": MESSAGE, "snippet": NOTICE, "payload": payload })))
}
