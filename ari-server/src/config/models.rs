//! Tells a chat model's prices from an embedding model's, where a provider serves both.

use ari_template::{Prices, Provider};

/// How the names of well-known chat models start.
const CHAT_FAMILIES: [&str; 18] = [
    "chatgpt",
    "claude",
    "codestral",
    "deepseek",
    "gemini",
    "gemma",
    "glm",
    "gpt",
    "grok",
    "kimi",
    "llama",
    "meta-llama",
    "mistral",
    "o1",
    "o3",
    "o4",
    "qwen",
    "sonar",
];

/// Refuses prices without `output` for a model that evidently generates, by its name or by what
/// else they say. They would load as an embedding model's, and each chat would be refused.
pub(super) fn require_output(
    provider: &Provider,
    key: &str,
    prices: &Prices,
) -> Result<(), String> {
    let generates = provider.templates.iter().any(|template| template.token_cap().is_some());
    if !generates || prices.rates.contains_key("output") || provider.template(key).is_ok() {
        return Ok(());
    }
    let name = key.rsplit('/').next().unwrap_or(key).to_ascii_lowercase();
    let by_name = CHAT_FAMILIES.iter().any(|family| name.starts_with(family));
    let by_prices = prices.classes().any(|class| class != "input") || prices.max_output.is_some();
    if name.contains("embed") || !(by_name || by_prices) {
        return Ok(());
    }
    Err(format!(
        "the prices of {key:?}: there is no price for `output`, which a chat model needs; if it \
         only makes embeddings, add `output = \"0\"`"
    ))
}
