//! The providers whose templates ship with both the agent and the ARI.

use serde::{Deserialize, Serialize};

use crate::{
    Error, Pins, Result, Template,
    error::shown,
    format::{Definition, is_default},
    pattern::Pattern,
};

/// The files of `builtin/`, each by its name and as JSON.
const TEMPLATES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/builtin.rs"));

/// Each provider with its host, unless every customer has their own.
const PROVIDERS: [(&str, Option<&str>); 11] = [
    ("anthropic", Some("api.anthropic.com")),
    ("bigquery", Some("bigquery.googleapis.com")),
    ("firecrawl", Some("api.firecrawl.dev")),
    ("gemini", Some("generativelanguage.googleapis.com")),
    ("github", Some("api.github.com")),
    ("gmail", Some("gmail.googleapis.com")),
    ("jira", None),
    ("openai", Some("api.openai.com")),
    ("qdrant", None),
    ("slack", Some("slack.com")),
    ("tavily", Some("api.tavily.com")),
];

/// The names of the built-in providers.
pub fn builtin_names() -> impl Iterator<Item = &'static str> {
    PROVIDERS.iter().map(|&(name, _)| name)
}

/// How a host differs from the built-in provider that it is compatible with.
///
/// The agent takes this from the ARI. So nothing here may send a caller's data elsewhere, have it
/// stored, or have more of a reply proven: the choices are closed, and the caller confirms the path.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dialect {
    /// The path of the base URL that the provider's own SDK would be given, such as `/openai/v1`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path_prefix: Option<String>,
    /// The member from which an OpenAI-compatible host reads a chat's token cap.
    #[serde(default, skip_serializing_if = "is_default")]
    pub token_cap: TokenCap,
    /// Where an OpenAI-compatible host reports the usage of a streamed chat.
    #[serde(default, skip_serializing_if = "is_default")]
    pub stream_usage: StreamUsage,
    /// Where the pins go, if not where the built-in templates put them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pins: Option<Pins>,
}

/// The name of a chat's token cap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TokenCap {
    /// `max_tokens`, which nearly every host reads.
    #[default]
    MaxTokens,
    /// `max_completion_tokens`, as at OpenAI.
    MaxCompletionTokens,
}

/// The place of a streamed chat's usage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StreamUsage {
    /// `usage`, as at OpenAI.
    #[default]
    Usage,
    /// `x_groq.usage`.
    XGroq,
}

/// The host of a built-in provider, if it has just one.
pub(crate) fn host(builtin: &str) -> Result<Option<&'static str>> {
    PROVIDERS.iter().find(|&&(name, _)| name == builtin).map(|&(_, host)| host).ok_or_else(|| {
        let names: Vec<_> = builtin_names().collect();
        Error::Invalid(format!(
            "{} is not a built-in provider; those are {}",
            shown(builtin),
            names.join(", ")
        ))
    })
}

/// The part of a built-in provider's paths that its SDK counts as the base URL.
pub(crate) fn base_path(builtin: &str) -> &'static str {
    if builtin == "openai" { "/v1" } else { "" }
}

/// The templates of `builtin`, for a provider that goes by `name` and answers at `at`.
pub(crate) fn templates(
    builtin: &str,
    name: &str,
    at: &str,
    dialect: &Dialect,
) -> Result<Vec<Template>> {
    let original = host(builtin)? == Some(at);
    let imitates_openai = builtin == "openai" && !original;
    if !imitates_openai && (!is_default(&dialect.token_cap) || !is_default(&dialect.stream_usage)) {
        return Err(Error::Invalid(
            "`token_cap` and `stream_usage` are for hosts compatible with OpenAI".into(),
        ));
    }
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte);
    if let Some(prefix) = &dialect.path_prefix
        && (prefix.ends_with('/')
            || !prefix.bytes().all(plain)
            || !(prefix.is_empty() || prefix.starts_with('/')))
    {
        return Err(Error::Invalid(format!(
            "{} is not a path prefix such as `/openai/v1`",
            shown(prefix)
        )));
    }

    let mut templates = Vec::new();
    for &(full_name, json) in TEMPLATES {
        let Some(call) = full_name.strip_prefix(builtin).and_then(|rest| rest.strip_prefix('.'))
        else {
            continue;
        };
        let mut definition: Definition = serde_json::from_str(json)
            .and_then(serde_json::from_value)
            .map_err(|error| Error::Invalid(format!("{full_name}: {error}")))?;
        definition.name = format!("{name}.{call}");
        if imitates_openai {
            imitate_openai(&mut definition, call, dialect);
        }
        if let (Some(terms), Some(pins)) = (&mut definition.handover, dialect.pins) {
            terms.pins = pins;
        }
        if let (Some(http), Some(prefix)) = (&mut definition.http, &dialect.path_prefix) {
            let path = String::from(http.path.clone()).replacen(base_path(builtin), prefix, 1);
            http.path = Pattern::try_from(path).map_err(Error::Invalid)?;
        }
        templates.push(
            Template::new(definition)
                .map_err(|error| Error::Invalid(format!("{full_name}: {error}")))?,
        );
    }
    Ok(templates)
}

/// Sampling and template settings that open-model servers add to OpenAI's chat request.
const OPEN_MODEL_MEMBERS: [&str; 6] = [
    "top_k",
    "min_p",
    "repetition_penalty",
    "chat_template_kwargs",
    "thinking",
    "reasoning_format",
];

/// Fits one of OpenAI's templates to a host that only speaks its format.
fn imitate_openai(definition: &mut Definition, call: &str, dialect: &Dialect) {
    // Groq answers a failed tool call with a 400 that holds the generated text.
    definition.billing.free.retain(|status| status != "400" || call == "embeddings");
    let (Some(http), Some(terms)) = (&mut definition.http, &mut definition.handover) else {
        return;
    };
    let Some(body) = &mut http.body else { return };

    // Hosts name their tiers differently, so none is asked for.
    if body.remove("service_tier").is_some() {
        definition.fields.remove("service_tier");
        terms.off.push("service_tier".into());
    }
    if call != "chat" {
        return;
    }
    http.optional.extend(OPEN_MODEL_MEMBERS.map(String::from));
    if dialect.token_cap == TokenCap::MaxTokens {
        let cap = body.remove("max_completion_tokens");
        body.extend(cap.map(|cap| ("max_tokens".into(), cap)));
        http.aliases = [("max_completion_tokens".into(), "max_tokens".into())].into();
    }
    // OpenAI refuses a request with both names. Other hosts pick one, so the other is pinned off.
    terms.off.extend(http.aliases.keys().cloned());
    if let (Some(stream), StreamUsage::XGroq) = (&mut definition.stream, dialect.stream_usage) {
        stream.under = Some("x_groq".into());
    }
}
