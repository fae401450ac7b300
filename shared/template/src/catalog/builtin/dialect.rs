//! What an operator may say of a host that takes a built-in provider's requests.

use serde::{Deserialize, Serialize};

use crate::{
    Error, Pins, Result,
    error::shown,
    format::{
        check::is_label,
        definition::{Definition, is_default},
    },
};

/// The field of Anthropic's template that lists betas.
const BETAS: &str = "betas";
const MAX_BETAS: usize = 64;

/// How a host differs from the built-in provider that it is compatible with.
///
/// The agent takes this from the ARI. So nothing here may send a caller's data elsewhere, have it
/// stored, or have more of a reply proven: the choices are closed, and the caller confirms the path.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dialect {
    /// The preset of a server that may run at any host, such as `vllm`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preset: Option<String>,
    /// The path of the base URL that the provider's own SDK would be given, such as `/openai/v1`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path_prefix: Option<String>,
    /// The member from which an OpenAI-compatible host reads a chat's token cap.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_cap: Option<TokenCap>,
    /// Where an OpenAI-compatible host reports the usage of a streamed chat.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream_usage: Option<StreamUsage>,
    /// Where the pins go, if not where the built-in templates put them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pins: Option<Pins>,
    /// Anthropic's betas that callers may ask for, besides the built-in ones.
    #[serde(default, skip_serializing_if = "is_default")]
    pub betas: Vec<String>,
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

impl Dialect {
    pub(super) fn check(&self, builtin: &str, imitates_openai: bool) -> Result<()> {
        let fault = |cause: &str| Err(Error::Invalid(cause.into()));
        let usual = is_default(&self.token_cap.unwrap_or_default())
            && is_default(&self.stream_usage.unwrap_or_default());
        if !imitates_openai && !usual {
            return fault("`token_cap` and `stream_usage` are for hosts compatible with OpenAI");
        }
        if !imitates_openai && self.preset.is_some() {
            return fault("a preset is for a host compatible with OpenAI, other than its own");
        }
        if !self.betas.is_empty() && builtin != "anthropic" {
            return fault("`betas` is for Anthropic, and for hosts compatible with it");
        }
        if self.betas.len() > MAX_BETAS {
            return fault(&format!("`betas` has at most {MAX_BETAS} names"));
        }
        if let Some(beta) = self.betas.iter().find(|beta| !is_label(beta)) {
            let example = "such as `advisor-tool-2026-03-01`";
            return fault(&format!("{} is not the name of one beta, {example}", shown(beta)));
        }
        let Some(prefix) = &self.path_prefix else { return Ok(()) };
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte);
        if prefix.ends_with('/')
            || !prefix.bytes().all(plain)
            || !(prefix.is_empty() || prefix.starts_with('/'))
        {
            return fault(&format!("{} is not a path prefix such as `/openai/v1`", shown(prefix)));
        }
        Ok(())
    }

    /// Adds the operator's betas, which then need no price of their own.
    pub(super) fn allow_betas(&self, definition: &mut Definition) {
        let Some(field) = definition.fields.get_mut(BETAS) else { return };
        for beta in &self.betas {
            if !field.one_of.iter().any(|known| known == beta) {
                field.one_of.push(beta.as_str().into());
            }
        }
        if let Some(priced) = definition.billing.long_context.get_mut(BETAS) {
            priced.retain(|beta| !self.betas.contains(beta));
        }
    }
}

impl TokenCap {
    /// Makes this the name under which a chat's cap is sent, and gives the other name.
    pub(super) fn apply(self, chat: &mut Definition) -> &'static str {
        let (name, other) = match self {
            Self::MaxTokens => ("max_tokens", "max_completion_tokens"),
            Self::MaxCompletionTokens => ("max_completion_tokens", "max_tokens"),
        };
        if let Some(http) = &mut chat.http
            && let Some(body) = &mut http.body
            && let Some(cap) = body.remove(other)
        {
            body.insert(name.into(), cap);
            http.aliases.remove(name);
            http.aliases.insert(other.into(), name.into());
        }
        other
    }
}
