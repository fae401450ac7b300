//! OpenAI's Responses API.

use serde_json::{Value, json};

use super::model::{Answer, Choice, Prompt};
use super::openai::{CALL_ID, CREATED, SERVICE, TIER};
use super::schema::Schema::{self, *};
use super::{Call, Endpoint, items, text};
use crate::Usage;
use crate::reply::Reply;

const ITEM_ID: &str = "item_standin000000000000000000000000000";

pub(super) const ENDPOINTS: &[Endpoint] =
    &[Endpoint { method: "POST", path: "*/responses", service: &SERVICE, schema: REQUEST, answer }];

const ITEM: Schema = Open(&[
    ("type", Str),
    ("role", OneOf(&["system", "developer", "user", "assistant"])),
    ("content", Either(&Str, &List(&Open(&[("type!", Str)])))),
]);

const REQUEST: Schema = Closed(&[
    ("model!", Str),
    ("input!", Either(&Str, &Several(&ITEM))),
    ("background", Bool),
    ("context_management", Any),
    ("conversation", Any),
    ("include", Schema::STRINGS),
    ("instructions", Str),
    ("max_output_tokens", Schema::COUNT),
    ("max_tool_calls", Int(0, u64::MAX)),
    ("metadata", Schema::OBJECT),
    ("moderation", Any),
    ("parallel_tool_calls", Bool),
    ("previous_response_id", Str),
    ("prompt", Schema::OBJECT),
    ("prompt_cache_key", Str),
    ("prompt_cache_options", Schema::OBJECT),
    ("prompt_cache_retention", Str),
    ("reasoning", Schema::OBJECT),
    ("safety_identifier", Str),
    ("service_tier", TIER),
    ("store", Bool),
    ("stream", Bool),
    ("stream_options", Closed(&[("include_obfuscation", Bool)])),
    ("temperature", Number),
    ("text", Schema::OBJECT),
    ("tool_choice", Either(&Str, &Schema::OBJECT)),
    ("tools", List(&Open(&[("type!", Str), ("name", Str)]))),
    ("top_logprobs", Int(0, 20)),
    ("top_p", Number),
    ("truncation", OneOf(&["auto", "disabled"])),
    ("user", Str),
]);

fn answer(call: &Call<'_>) -> Result<Reply, String> {
    let request = call.input;
    let last = items(&request["input"]).last().unwrap_or(&request["input"]);
    let prompt = Prompt {
        input: [&request["input"], &request["instructions"], &request["tools"]],
        last,
        after_tool: last["type"] == "function_call_output",
        tools: items(&request["tools"])
            .iter()
            .map(|t| (text(&t["name"]), &t["parameters"]))
            .collect(),
        choice: Choice::new(&request["tool_choice"], &request["tool_choice"]["name"]),
        max_tokens: request["max_output_tokens"].as_u64(),
    };
    let answer = prompt.answer(call);
    let reply = match request["stream"] == true {
        true => stream(request, &answer),
        false => Reply::pretty(&response(request, Some(&answer))),
    };
    Ok(reply.billing(answer.usage))
}

fn status(answer: Option<&Answer>) -> &'static str {
    answer.map_or("in_progress", |answer| answer.reason("completed", "incomplete", "completed"))
}

fn part(text: &str) -> Value {
    json!({ "type": "output_text", "annotations": [], "logprobs": [], "text": text })
}

/// The one item of output, when it is `done` or when it is opened.
fn item(answer: &Answer, done: bool) -> Value {
    let (status, text) = (status(done.then_some(answer)), done.then(|| answer.text()));
    match &answer.call {
        Some((name, _)) => json!({
            "id": ITEM_ID,
            "type": "function_call",
            "status": status,
            "arguments": text.unwrap_or_default(),
            "call_id": CALL_ID,
            "name": name,
        }),
        None => {
            let content: Value = text.iter().map(|text| part(text)).collect();
            json!({ "id": ITEM_ID, "type": "message", "status": status, "content": content, "role": "assistant" })
        }
    }
}

/// The caller's tools come just before the usage, and its metadata after, as in the real thing.
fn response(request: &Value, answer: Option<&Answer>) -> Value {
    let usage = answer.map(|&Answer { usage: Usage { input, output }, .. }| {
        json!({
            "input_tokens": input,
            "input_tokens_details": { "cached_tokens": 0 },
            "output_tokens": output,
            "output_tokens_details": { "reasoning_tokens": 0 },
            "total_tokens": input + output,
        })
    });
    let incomplete =
        answer.filter(|answer| answer.capped).map(|_| json!({ "reason": "max_output_tokens" }));
    json!({
        "id": "resp_standin000000000000000000000000000",
        "object": "response",
        "created_at": CREATED,
        "status": status(answer),
        "background": false,
        "error": null,
        "incomplete_details": incomplete,
        "instructions": request["instructions"],
        "max_output_tokens": request["max_output_tokens"],
        "model": request["model"],
        "output": answer.iter().map(|answer| item(answer, true)).collect::<Value>(),
        "parallel_tool_calls": true,
        "service_tier": "default",
        "store": request["store"] != false,
        "tool_choice": "auto",
        "tools": items(&request["tools"]),
        "top_p": 1.0,
        "truncation": "disabled",
        "usage": usage,
        "user": request["user"],
        "metadata": request["metadata"].as_object().cloned().unwrap_or_default(),
    })
}

fn stream(request: &Value, answer: &Answer) -> Reply {
    let within = |name: &str, value: Value| json!({ "item_id": ITEM_ID, "output_index": 0, "content_index": 0, name: value });
    let deltas =
        |kind| answer.tokens.iter().map(move |token| (kind, within("delta", json!(token))));
    let mut events = vec![
        ("created", json!({ "response": response(request, None) })),
        ("in_progress", json!({ "response": response(request, None) })),
        ("output_item.added", json!({ "output_index": 0, "item": item(answer, false) })),
    ];
    if answer.call.is_some() {
        events.extend(deltas("function_call_arguments.delta"));
        events.push(("function_call_arguments.done", within("arguments", answer.text().into())));
    } else {
        events.push(("content_part.added", within("part", part(""))));
        events.extend(deltas("output_text.delta"));
        events.push(("output_text.done", within("text", answer.text().into())));
        events.push(("content_part.done", within("part", part(&answer.text()))));
    }
    events.push(("output_item.done", json!({ "output_index": 0, "item": item(answer, true) })));
    events.push((status(Some(answer)), json!({ "response": response(request, Some(answer)) })));

    Reply::events(events.into_iter().enumerate().map(|(i, (kind, members))| {
        let members = &members.to_string()[1..];
        format!("event: response.{kind}\ndata: {{\"type\":\"response.{kind}\",\"sequence_number\":{i},{members}\n\n")
    }))
}
