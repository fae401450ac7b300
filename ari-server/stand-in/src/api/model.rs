//! What stands in for a model: a reply that follows from the request, the same in every format.

use serde_json::{Value, json};

use super::{Call, items, text};
use crate::Usage;

/// The tokens that an image counts for.
const IMAGE_TOKENS: u64 = 85;
/// How much of the prompt a reply quotes.
const QUOTED_CHARS: usize = 200;
const MAX_COUNT: u64 = 100_000;

/// What matters of a request, whatever its format.
pub(super) struct Prompt<'a> {
    /// The parts of the request that count as input.
    pub input: [&'a Value; 3],
    /// The content of the last turn.
    pub last: &'a Value,
    /// Whether the last turn is a tool's result.
    pub after_tool: bool,
    /// The name and parameter schema of each tool.
    pub tools: Vec<(&'a str, &'a Value)>,
    pub choice: Choice<'a>,
    pub max_tokens: Option<u64>,
}

/// What a request says about calling tools.
pub(super) enum Choice<'a> {
    Auto,
    Never,
    Any,
    Named(&'a str),
}

impl<'a> Choice<'a> {
    pub fn new(mode: &Value, name: &'a Value) -> Self {
        match (text(mode).to_ascii_lowercase().as_str(), name.as_str()) {
            (_, Some(name)) => Self::Named(name),
            ("none", _) => Self::Never,
            ("any" | "required", _) => Self::Any,
            _ => Self::Auto,
        }
    }
}

pub(super) struct Answer {
    /// The text, or the JSON of a tool's arguments, one token at a time.
    pub tokens: Vec<String>,
    /// The tool that is called, and its arguments.
    pub call: Option<(String, Value)>,
    /// Whether the token cap ended the text.
    pub capped: bool,
    pub usage: Usage,
}

impl Answer {
    pub fn text(&self) -> String {
        self.tokens.concat()
    }

    /// Picks a format's name for the reason why the reply ended.
    pub fn reason(
        &self,
        done: &'static str,
        capped: &'static str,
        called: &'static str,
    ) -> &'static str {
        match (self.capped, &self.call) {
            (true, _) => capped,
            (_, Some(_)) => called,
            _ => done,
        }
    }
}

impl Prompt<'_> {
    pub fn answer(&self, call: &Call<'_>) -> Answer {
        let said = words(self.last);
        let tool = self.tool(&said.to_lowercase(), call.options.eager_tools);
        let call = tool.map(|(name, schema)| (name.to_owned(), example(schema)));
        let mut tokens: Vec<String> = match &call {
            Some((_, arguments)) => {
                arguments.to_string().split_inclusive(':').map(Into::into).collect()
            }
            None => self.reply(&said).split_inclusive(' ').map(Into::into).collect(),
        };
        let cap = self.max_tokens.map_or(usize::MAX, |cap| cap as usize);
        let capped = call.is_none() && tokens.len() > cap;
        if capped {
            tokens.truncate(cap);
        }
        let input = self.input.into_iter().map(count_tokens).sum();
        let usage = Usage { input, output: tokens.len().min(cap) as u64 };
        Answer { tokens, call, capped, usage }
    }

    fn tool(&self, said: &str, eager: bool) -> Option<(&str, &Value)> {
        let mentioned = |name: &str| {
            let name = name.to_lowercase();
            name.split(|c: char| !c.is_alphanumeric())
                .any(|word| word.len() > 3 && said.contains(word))
        };
        let named = self.tools.iter().find(|(name, _)| mentioned(name));
        match self.choice {
            _ if self.after_tool => None,
            Choice::Never => None,
            Choice::Named(wanted) => self.tools.iter().find(|(name, _)| *name == wanted),
            Choice::Auto if !eager && !said.contains("tool") => named,
            Choice::Auto | Choice::Any => named.or(self.tools.first()),
        }
        .copied()
    }

    fn reply(&self, said: &str) -> String {
        let speaker = if self.after_tool { "The tool" } else { "You" };
        let quoted: String = said.chars().take(QUOTED_CHARS).collect();
        let mut reply =
            format!("This is a local stand-in, not a real model. {speaker} said: {quoted}");
        if quoted.len() < said.len() {
            reply += &format!("… ({} bytes in all)", said.len());
        }
        let lowered = said.to_lowercase();
        let after = lowered.split_once("count to ").map_or("", |(_, after)| after);
        let digits = after.split(|c: char| !c.is_ascii_digit()).next().unwrap_or_default();
        reply.extend((1..=digits.parse().unwrap_or(0).min(MAX_COUNT)).map(|n| format!(" {n}")));
        reply
    }
}

/// The text in a turn's content, in any of the formats.
fn words(content: &Value) -> String {
    match content {
        Value::String(text) => text.clone(),
        Value::Array(parts) => {
            let texts = parts.iter().map(words).filter(|text| !text.is_empty());
            texts.collect::<Vec<_>>().join(" ")
        }
        Value::Object(part) => match part.get("functionResponse") {
            Some(result) => result["response"].to_string(),
            None => ["text", "content", "output"]
                .iter()
                .find_map(|k| part.get(*k))
                .map(words)
                .unwrap_or_default(),
        },
        _ => String::new(),
    }
}

/// One token for every four bytes of each string, and a flat count for each inline image.
pub(super) fn count_tokens(value: &Value) -> u64 {
    match value {
        Value::String(url) if url.starts_with("data:image/") => IMAGE_TOKENS,
        Value::String(text) => text.len().div_ceil(4) as u64,
        Value::Array(items) => items.iter().map(count_tokens).sum(),
        Value::Object(blob) if blob.get("data").is_some_and(Value::is_string) => IMAGE_TOKENS,
        Value::Object(members) => members.values().map(count_tokens).sum(),
        _ => 0,
    }
}

/// A value that fits a JSON Schema.
fn example(schema: &Value) -> Value {
    let given = [&schema["default"], &schema["examples"][0], &schema["enum"][0]];
    if let Some(given) = given.into_iter().find(|given| !given.is_null()) {
        return given.clone();
    }
    match text(&schema["type"]).to_ascii_lowercase().as_str() {
        "string" => {
            let most = schema["maxLength"].as_u64().unwrap_or(u64::MAX);
            "stand-in".chars().take(most as usize).collect::<String>().into()
        }
        "integer" | "number" => json!(schema["minimum"].as_u64().unwrap_or(1).max(1)),
        "boolean" => json!(true),
        "array" => json!([example(&schema["items"])]),
        _ => {
            let required = items(&schema["required"]);
            let members = schema["properties"].as_object().into_iter().flatten();
            let wanted = members
                .filter(|(name, _)| required.is_empty() || required.iter().any(|r| r == *name));
            wanted.map(|(name, schema)| (name.clone(), example(schema))).collect()
        }
    }
}
