//! Google's Gemini API: one reply, an event stream, or a streamed JSON array.

use serde_json::{Value, json};

use super::model::{Answer, Choice, Prompt};
use super::schema::Schema::{self, *};
use super::{Call, Endpoint, Service, items, text};
use crate::reply::Reply;

const SERVICE: Service = Service {
    auth: &[("x-goog-api-key", "")],
    headers: &[],
    aliases: true,
    // Gemini answers a wrong key as it does any other bad argument.
    error: |_, message| google_error(400, message),
};

const fn endpoint(path: &'static str, answer: fn(&Call<'_>) -> Result<Reply, String>) -> Endpoint {
    Endpoint { method: "POST", path, service: &SERVICE, schema: REQUEST, answer }
}

pub(super) const ENDPOINTS: &[Endpoint] = &[
    endpoint("/v1beta/models/*:generateContent", plain),
    endpoint("/v1beta/models/*:streamGenerateContent", stream),
];

const PART: Schema = Open(&[
    ("text", Str),
    ("inlineData", Open(&[("mimeType!", Str), ("data!", Str)])),
    ("functionCall", Open(&[("name!", Str), ("args", Schema::OBJECT)])),
    ("functionResponse", Open(&[("name!", Str), ("response!", Schema::OBJECT)])),
]);

const REQUEST: Schema = Closed(&[
    (
        "contents!",
        Several(&Closed(&[("role", OneOf(&["user", "model"])), ("parts!", Several(&PART))])),
    ),
    ("cachedContent", Str),
    (
        "generationConfig",
        Open(&[("maxOutputTokens", Schema::COUNT), ("candidateCount", Int(1, 8))]),
    ),
    ("model", Str),
    ("safetySettings", List(&Schema::OBJECT)),
    ("serviceTier", Str),
    ("store", Bool),
    ("systemInstruction", Open(&[("parts!", Several(&PART))])),
    ("toolConfig", Schema::OBJECT),
    ("tools", List(&Open(&[("functionDeclarations", List(&Open(&[("name!", Str)])))]))),
]);

pub(super) fn google_error(status: u16, message: &str) -> Reply {
    let name = if status == 401 { "UNAUTHENTICATED" } else { "INVALID_ARGUMENT" };
    let error = json!({ "code": status, "message": message, "status": name });
    Reply { status, ..Reply::pretty(&json!({ "error": error })) }
}

fn answer(call: &Call<'_>) -> Answer {
    let request = call.input;
    let contents = items(&request["contents"]);
    let last = &contents[contents.len() - 1]["parts"];
    let functions =
        items(&request["tools"]).iter().flat_map(|tool| items(&tool["functionDeclarations"]));
    let tools = functions.map(|function| {
        let schema = function.get("parametersJsonSchema").unwrap_or(&function["parameters"]);
        (text(&function["name"]), schema)
    });
    let calling = &request["toolConfig"]["functionCallingConfig"];
    let prompt = Prompt {
        input: [&request["contents"], &request["systemInstruction"], &request["tools"]],
        last,
        after_tool: items(last).iter().any(|part| part.get("functionResponse").is_some()),
        tools: tools.collect(),
        choice: Choice::new(&calling["mode"], &calling["allowedFunctionNames"][0]),
        max_tokens: request["generationConfig"]["maxOutputTokens"].as_u64(),
    };
    // Only the first candidate is shown, and all are billed.
    let mut answer = prompt.answer(call);
    answer.usage.output *= request["generationConfig"]["candidateCount"].as_u64().unwrap_or(1);
    answer
}

/// A reply that holds `text`, or the call of a tool. Only the `last` has the count of output.
fn chunk(call: &Call<'_>, answer: &Answer, text: &str, last: bool) -> Value {
    let part = match &answer.call {
        Some((name, args)) => json!({ "functionCall": { "name": name, "args": args } }),
        None => json!({ "text": text }),
    };
    let mut candidate = json!({ "content": { "parts": [part], "role": "model" } });
    let mut usage = json!({ "promptTokenCount": answer.usage.input });
    if last {
        candidate["finishReason"] = answer.reason("STOP", "MAX_TOKENS", "STOP").into();
        usage["candidatesTokenCount"] = answer.usage.output.into();
    }
    candidate["index"] = 0.into();
    usage["totalTokenCount"] =
        (answer.usage.input + if last { answer.usage.output } else { 0 }).into();
    usage["promptTokensDetails"] =
        json!([{ "modality": "TEXT", "tokenCount": answer.usage.input }]);
    usage["serviceTier"] = "standard".into();
    json!({
        "candidates": [candidate],
        "usageMetadata": usage,
        "modelVersion": call.wildcard,
        "responseId": "standin0000000000000000",
    })
}

fn plain(call: &Call<'_>) -> Result<Reply, String> {
    let answer = answer(call);
    Ok(Reply::pretty(&chunk(call, &answer, &answer.text(), true)).billing(answer.usage))
}

fn stream(call: &Call<'_>) -> Result<Reply, String> {
    let answer = answer(call);
    let batch = if answer.call.is_some() { answer.tokens.len() } else { 3 };
    let count = answer.tokens.len().div_ceil(batch);
    let batches = answer.tokens.chunks(batch).enumerate();
    let chunks =
        batches.map(|(i, tokens)| (i, chunk(call, &answer, &tokens.concat(), i + 1 == count)));
    let reply = if call.query["alt"] == "sse" {
        Reply::events(chunks.map(|(_, chunk)| format!("data: {}\r\n\r\n", spaced(&chunk))))
    } else {
        let elements =
            chunks.map(|(i, chunk)| format!("{}{chunk:#}\n", if i == 0 { "[" } else { ",\r\n" }));
        Reply::new("application/json", elements.chain(["]".into()]))
    };
    Ok(reply.billing(answer.usage))
}

/// Pretty JSON on one line, which leaves a space after each colon.
fn spaced(value: &Value) -> String {
    format!("{value:#}").lines().map(str::trim_start).collect()
}
