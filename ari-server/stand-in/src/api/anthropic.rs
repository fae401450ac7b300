//! Anthropic's Messages API.

use serde_json::{Value, json};

use super::model::{Answer, Choice, Prompt};
use super::schema::Schema::{self, *};
use super::{BEARER, Call, Endpoint, Service, items, text};
use crate::reply::Reply;

const SERVICE: Service = Service {
    auth: &[("x-api-key", ""), BEARER],
    headers: &["anthropic-version"],
    aliases: false,
    error,
};

pub(super) const ENDPOINTS: &[Endpoint] = &[Endpoint {
    method: "POST",
    path: "/v1/messages",
    service: &SERVICE,
    schema: REQUEST,
    answer,
}];

const BLOCK: Schema = Open(&[
    ("type!", Str),
    ("text", Str),
    ("source", Open(&[("type!", Str), ("media_type", Str), ("data", Str)])),
    ("input", Schema::OBJECT),
    ("tool_use_id", Str),
]);
const CONTENT: Schema = Either(&Str, &List(&BLOCK));

const REQUEST: Schema = Closed(&[
    ("model!", Str),
    ("max_tokens!", Schema::COUNT),
    (
        "messages!",
        Several(&Closed(&[
            ("role!", OneOf(&["user", "assistant", "system"])),
            ("content!", CONTENT),
            ("clear_at", OneOf(&["next_user_message", "never"])),
            ("output_config", Schema::OBJECT),
        ])),
    ),
    ("cache_control", Schema::OBJECT),
    ("container", Any),
    ("context_management", Schema::OBJECT),
    ("diagnostics", Any),
    ("inference_geo", Str),
    ("mcp_servers", List(&Schema::OBJECT)),
    ("metadata", Closed(&[("user_id", Str)])),
    ("output_config", Schema::OBJECT),
    ("output_format", Schema::OBJECT),
    ("service_tier", OneOf(&["auto", "standard_only"])),
    ("speed", Str),
    ("stop_sequences", Schema::STRINGS),
    ("stream", Bool),
    ("system", CONTENT),
    ("temperature", Number),
    ("thinking", Open(&[("type!", Str)])),
    ("tool_choice", Open(&[("type!", OneOf(&["auto", "any", "tool", "none"]))])),
    ("tools", List(&Open(&[("name!", Str), ("input_schema", Open(&[("type!", Str)]))]))),
    ("top_k", Int(0, u64::MAX)),
    ("top_p", Number),
]);

/// The members that are unknown, even as `null`, to a request without one of their betas.
const BEHIND_BETAS: [(&str, &[&str]); 3] = [
    ("context_management", &["context-management-", "compact-"]),
    ("mcp_servers", &["mcp-client-"]),
    ("speed", &["fast-mode-"]),
];

/// The same for the members of a message, which only one of the role `system` may have.
const OF_SYSTEM_MESSAGES: [(&str, &[&str]); 2] = [
    ("clear_at", &["mid-conversation-system-clear-at-"]),
    ("output_config", &["per-turn-control-", "mid-conversation-output-config-"]),
];

fn error(status: u16, message: &str) -> Reply {
    let kind = if status == 401 { "authentication_error" } else { "invalid_request_error" };
    let error = json!({ "type": kind, "message": message });
    Reply {
        status,
        ..Reply::compact(&json!({ "type": "error", "error": error, "request_id": "req_standin" }))
    }
}

fn answer(call: &Call<'_>) -> Result<Reply, String> {
    let request = call.input;
    let has_any = |betas: &[&str]| betas.iter().any(|beta| call.betas.contains(beta));
    for (member, betas) in BEHIND_BETAS {
        if request.get(member).is_some() && !has_any(betas) {
            return Err(format!("{member}: Extra inputs are not permitted"));
        }
    }
    let messages = items(&request["messages"]);
    let results =
        |i: usize| items(&messages[i]["content"]).iter().filter(|b| b["type"] == "tool_result");
    for (i, message) in messages.iter().enumerate() {
        for (member, betas) in OF_SYSTEM_MESSAGES {
            if message.get(member).is_some() && !(message["role"] == "system" && has_any(betas)) {
                return Err(format!("messages.{i}.{member}: Extra inputs are not permitted"));
            }
        }
        let before = i.checked_sub(1).map_or(&[][..], |i| items(&messages[i]["content"]));
        if results(i).any(|result| before.iter().all(|block| block["id"] != result["tool_use_id"]))
        {
            return Err(format!(
                "request.messages[{i}] has a tool_result with no tool_use before it."
            ));
        }
    }

    let last = messages.iter().rposition(|message| message["role"] != "system");
    let last = last.ok_or("messages: at least one user message is required")?;
    let prompt = Prompt {
        input: [&request["messages"], &request["system"], &request["tools"]],
        last: &messages[last]["content"],
        after_tool: results(last).next().is_some(),
        tools: items(&request["tools"])
            .iter()
            .map(|t| (text(&t["name"]), &t["input_schema"]))
            .collect(),
        choice: Choice::new(&request["tool_choice"]["type"], &request["tool_choice"]["name"]),
        max_tokens: request["max_tokens"].as_u64(),
    };
    let answer = prompt.answer(call);
    let reply = match request["stream"] == true {
        true => stream(request, &answer),
        false => Reply::compact(&message(request, &answer, true)),
    };
    Ok(reply.billing(answer.usage))
}

fn stop_reason(answer: &Answer) -> &'static str {
    answer.reason("end_turn", "max_tokens", "tool_use")
}

/// The one block of content, when it is `done` or when it is opened.
fn block(answer: &Answer, done: bool) -> Value {
    match &answer.call {
        Some((name, input)) => {
            let input = if done { input } else { &json!({}) };
            json!({ "type": "tool_use", "id": "toolu_standin00000000000000000", "name": name, "input": input })
        }
        None => json!({ "type": "text", "text": if done { answer.text() } else { String::new() } }),
    }
}

fn message(request: &Value, answer: &Answer, done: bool) -> Value {
    json!({
        "model": request["model"],
        "id": "msg_standin00000000000000000",
        "type": "message",
        "role": "assistant",
        "content": done.then(|| block(answer, true)).into_iter().collect::<Value>(),
        "stop_reason": done.then(|| stop_reason(answer)),
        "stop_sequence": null,
        "usage": {
            "input_tokens": answer.usage.input,
            "cache_creation_input_tokens": 0,
            "cache_read_input_tokens": 0,
            "cache_creation": { "ephemeral_5m_input_tokens": 0, "ephemeral_1h_input_tokens": 0 },
            "output_tokens": if done { answer.usage.output } else { 1 },
            "service_tier": "standard",
            "inference_geo": "not_available",
        },
    })
}

fn stream(request: &Value, answer: &Answer) -> Reply {
    let mut events = vec![
        json!({ "type": "message_start", "message": message(request, answer, false) }),
        json!({ "type": "content_block_start", "index": 0, "content_block": block(answer, false) }),
        json!({ "type": "ping" }),
    ];
    events.extend(answer.tokens.iter().map(|token| {
        let delta = match answer.call {
            Some(_) => json!({ "type": "input_json_delta", "partial_json": token }),
            None => json!({ "type": "text_delta", "text": token }),
        };
        json!({ "type": "content_block_delta", "index": 0, "delta": delta })
    }));
    events.push(json!({ "type": "content_block_stop", "index": 0 }));
    events.push(json!({
        "type": "message_delta",
        "delta": { "stop_reason": stop_reason(answer), "stop_sequence": null },
        "usage": {
            "input_tokens": answer.usage.input,
            "cache_creation_input_tokens": 0,
            "cache_read_input_tokens": 0,
            "output_tokens": answer.usage.output,
        },
    }));
    events.push(json!({ "type": "message_stop" }));

    // The real service hides lengths with up to 15 spaces before each event's last brace.
    Reply::events(events.iter().enumerate().map(|(i, event)| {
        let mut data = event.to_string();
        data.insert_str(data.len() - 1, &" ".repeat(i * 5 % 16));
        format!("event: {}\ndata: {data}\n\n", text(&event["type"]))
    }))
}
