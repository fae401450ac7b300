//! OpenAI's chat completions and embeddings, under any prefix, as compatible hosts serve them.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::hosts::Host;
use super::model::{Answer, Choice, Prompt, count_tokens};
use super::schema::Schema::{self, *};
use super::{Call, Endpoint, Service, items, text};
use crate::Usage;
use crate::reply::Reply;

pub(super) const SERVICE: Service = Service { error, ..Service::BEARER };
pub(super) const CREATED: u64 = 1_767_225_600;
pub(super) const CALL_ID: &str = "call_standin00000000000000000";
pub(super) const TIER: Schema = OneOf(&["auto", "default", "flex", "scale", "priority", "fast"]);
const ID: &str = "chatcmpl-standin0000000000000000000000";
const FINGERPRINT: &str = "fp_standin000";

pub(super) const ENDPOINTS: &[Endpoint] = &[
    Endpoint {
        method: "POST",
        path: "*/chat/completions",
        service: &SERVICE,
        schema: CHAT,
        answer: chat,
    },
    Endpoint {
        method: "POST",
        path: "*/embeddings",
        service: &SERVICE,
        schema: EMBEDDINGS,
        answer: embed,
    },
];

const PART: Schema = Open(&[
    ("type!", OneOf(&["text", "image_url", "input_audio", "file", "refusal"])),
    ("text", Str),
    ("image_url", Open(&[("url!", Str)])),
]);

const MESSAGE: Schema = Open(&[
    ("role!", OneOf(&["system", "developer", "user", "assistant", "tool"])),
    ("content", Either(&Str, &Several(&PART))),
    (
        "tool_calls",
        List(&Open(&[("id!", Str), ("function!", Open(&[("name!", Str), ("arguments!", Str)]))])),
    ),
    ("tool_call_id", Str),
]);

/// Which further members a request may have depends on its [`Host`].
const CHAT: Schema = Open(&[
    ("model!", Str),
    ("messages!", Several(&MESSAGE)),
    ("audio", Schema::OBJECT),
    ("frequency_penalty", Number),
    ("function_call", Any),
    ("functions", List(&Schema::OBJECT)),
    ("logit_bias", Schema::OBJECT),
    ("logprobs", Bool),
    ("max_completion_tokens", Schema::COUNT),
    ("max_tokens", Schema::COUNT),
    ("metadata", Schema::OBJECT),
    ("modalities", Schema::STRINGS),
    ("moderation", Any),
    ("n", Int(1, 128)),
    ("parallel_tool_calls", Bool),
    ("prediction", Schema::OBJECT),
    ("presence_penalty", Number),
    ("prompt_cache_key", Str),
    ("prompt_cache_options", Schema::OBJECT),
    ("prompt_cache_retention", Str),
    ("reasoning_effort", Str),
    ("response_format", Open(&[("type!", Str)])),
    ("safety_identifier", Str),
    ("seed", Number),
    ("service_tier", Str),
    ("stop", Either(&Str, &Schema::STRINGS)),
    ("store", Bool),
    ("stream", Bool),
    ("stream_options", Closed(&[("include_usage", Bool), ("include_obfuscation", Bool)])),
    ("temperature", Number),
    ("tool_choice", Either(&OneOf(&["none", "auto", "required"]), &Schema::OBJECT)),
    ("tools", List(&Open(&[("type!", Str), ("function", Open(&[("name!", Str)]))]))),
    ("top_logprobs", Int(0, 20)),
    ("top_p", Number),
    ("user", Str),
    ("verbosity", Str),
    ("web_search_options", Schema::OBJECT),
    // What compatible hosts add.
    ("chat_template_kwargs", Schema::OBJECT),
    ("min_p", Number),
    ("reasoning_format", Str),
    ("repetition_penalty", Number),
    ("thinking", Any),
    ("top_k", Number),
]);

const EMBEDDINGS: Schema = Closed(&[
    ("model!", Str),
    ("input!", Either(&Str, &Several(&Any))),
    ("dimensions", Int(1, 3072)),
    ("encoding_format", OneOf(&["float", "base64"])),
    ("user", Str),
]);

fn error(status: u16, message: &str) -> Reply {
    let code = (status == 401).then_some("invalid_api_key");
    let error =
        json!({ "message": message, "type": "invalid_request_error", "param": null, "code": code });
    Reply { status, ..Reply::pretty(&json!({ "error": error })).sized() }
}

fn chat(call: &Call<'_>) -> Result<Reply, String> {
    let (request, host) = (call.input, Host::named(call.host));
    if let Some((status, message)) = host.refusal(request) {
        return Ok(error(status, &message));
    }
    let messages = items(&request["messages"]);
    for (i, message) in messages.iter().enumerate() {
        let calls = messages[..i].iter().flat_map(|earlier| items(&earlier["tool_calls"]));
        if message["role"] == "tool"
            && calls.clone().all(|call| call["id"] != message["tool_call_id"])
        {
            return Err(format!("request.messages[{i}] answers no earlier tool call."));
        }
    }
    let streamed = request["stream"] == true;
    if !streamed && !request["stream_options"].is_null() {
        return Err("request.stream_options is only allowed when stream is true.".into());
    }

    // Compatible hosts pick one of the two.
    let caps = ["max_completion_tokens", "max_tokens"].map(|name| request[name].as_u64());

    let last = &messages[messages.len() - 1];
    let functions = items(&request["tools"]).iter().map(|tool| &tool["function"]);
    let prompt = Prompt {
        input: [&request["messages"], &request["tools"], &Value::Null],
        last: &last["content"],
        after_tool: last["role"] == "tool",
        tools: functions.map(|f| (text(&f["name"]), &f["parameters"])).collect(),
        choice: Choice::new(&request["tool_choice"], &request["tool_choice"]["function"]["name"]),
        max_tokens: caps[0].or(caps[1]),
    };
    let answer = prompt.answer(call);
    let reply =
        if streamed { stream(request, &answer, &host) } else { plain(request, &answer, &host) };
    Ok(reply.billing(host.billed(answer.usage)))
}

fn finish_reason(answer: &Answer) -> &'static str {
    answer.reason("stop", "length", "tool_calls")
}

fn plain(request: &Value, answer: &Answer, host: &Host) -> Reply {
    let mut message =
        json!({ "role": "assistant", "content": null, "refusal": null, "annotations": [] });
    match &answer.call {
        Some((name, _)) => {
            let function = json!({ "name": name, "arguments": answer.text() });
            message["tool_calls"] =
                json!([{ "id": CALL_ID, "type": "function", "function": function }]);
        }
        None => message["content"] = answer.text().into(),
    }
    Reply::pretty(&json!({
        "id": ID,
        "object": "chat.completion",
        "created": CREATED,
        "model": request["model"],
        "choices": [{ "index": 0, "message": message, "logprobs": null, "finish_reason": finish_reason(answer) }],
        "usage": host.report(answer.usage),
        "service_tier": "default",
        "system_fingerprint": FINGERPRINT,
    }))
}

fn stream(request: &Value, answer: &Answer, host: &Host) -> Reply {
    let choice = |delta: Value, reason: Option<&str>| {
        let choice =
            json!({ "index": 0, "delta": delta, "logprobs": null, "finish_reason": reason });
        (json!([choice]), Value::Null)
    };
    let opening = match &answer.call {
        Some((name, _)) => {
            let function = json!({ "name": name, "arguments": "" });
            let call =
                json!({ "index": 0, "id": CALL_ID, "type": "function", "function": function });
            json!({ "role": "assistant", "content": null, "tool_calls": [call], "refusal": null })
        }
        None => json!({ "role": "assistant", "content": "", "refusal": null }),
    };
    let deltas = answer.tokens.iter().map(|token| match answer.call {
        Some(_) => json!({ "tool_calls": [{ "index": 0, "function": { "arguments": token } }] }),
        None => json!({ "content": token }),
    });
    let mut chunks: Vec<_> = [opening].into_iter().chain(deltas).map(|d| choice(d, None)).collect();
    chunks.push(choice(json!({}), Some(finish_reason(answer))));
    let options = &request["stream_options"];
    let with_usage = options["include_usage"] == true;
    chunks.extend(with_usage.then(|| (json!([]), host.report(answer.usage))));
    let last = chunks.len() - 1;

    let events = chunks.into_iter().enumerate().map(|(i, (choices, usage))| {
        let mut chunk = json!({
            "id": ID,
            "object": "chat.completion.chunk",
            "created": CREATED,
            "model": request["model"],
            "service_tier": "default",
            "system_fingerprint": FINGERPRINT,
            "choices": choices,
        });
        if with_usage {
            chunk["usage"] = usage;
        } else if host.always_reports && i == last {
            let place = if host.x_groq { &mut chunk["x_groq"] } else { &mut chunk };
            place["usage"] = host.report(answer.usage);
        }
        if options["include_obfuscation"] != false {
            chunk["obfuscation"] = "x".repeat(i * 7 % 16).into();
        }
        format!("data: {chunk}\n\n")
    });
    Reply::events(events.chain(["data: [DONE]\n\n".into()]))
}

fn embed(call: &Call<'_>) -> Result<Reply, String> {
    let request = call.input;
    let inputs = match &request["input"] {
        Value::Array(inputs) if !inputs[0].is_number() => inputs.as_slice(),
        single => std::slice::from_ref(single),
    };
    let data = inputs.iter().enumerate().map(|(index, input)| {
        let bytes = input.to_string().into_bytes().into_iter().cycle();
        let dimensions = request["dimensions"].as_u64().unwrap_or(8) as usize;
        let vector = bytes.take(dimensions).map(|byte| f32::from(byte) / 256.0);
        let embedding = match text(&request["encoding_format"]) {
            "base64" => {
                BASE64_STANDARD.encode(vector.flat_map(f32::to_le_bytes).collect::<Vec<_>>()).into()
            }
            _ => vector.collect::<Value>(),
        };
        json!({ "object": "embedding", "index": index, "embedding": embedding })
    });
    let input = count_tokens(&request["input"]).max(1);
    let reply = Reply::pretty(&json!({
        "object": "list",
        "data": data.collect::<Value>(),
        "model": request["model"],
        "usage": { "prompt_tokens": input, "total_tokens": input },
    }));
    Ok(reply.billing(Usage { input, output: 0 }))
}
