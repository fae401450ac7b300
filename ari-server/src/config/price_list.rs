//! `prices_file`: LiteLLM's public price list, which has dollars for one token as floats.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use ari_template::{Above, Money, Prices, Provider, Rates};
use serde_json::{Map, Value};

use super::{Error, Source};

/// The list had 5 MiB in 2026.
const MAX_FILE: usize = 64 << 20;

/// A dollar in nanodollars, and so also a markup of 100%.
const ONE: i64 = 1_000_000_000;

/// Our name for each price of one token.
const CLASSES: [(&str, &str); 9] = [
    ("input_cost_per_token", "input"),
    ("cache_read_input_token_cost", "cached_input"),
    ("cache_creation_input_token_cost", "cache_write"),
    ("cache_creation_input_token_cost_above_1hr", "cache_write_1h"),
    ("input_cost_per_audio_token", "audio_input"),
    ("cache_read_input_audio_token_cost", "cached_audio_input"),
    ("output_cost_per_token", "output"),
    ("output_cost_per_audio_token", "audio_output"),
    ("output_cost_per_image_token", "image_output"),
];

/// Costs that any call of the model may have, and that no template counts.
const UNCOUNTED: [&str; 4] =
    ["tiered_pricing", "citation_cost_per_token", "input_cost_per_query", "input_cost_per_request"];

type Entry = Map<String, Value>;

/// The file's entries, and what to add to each price.
pub(super) struct PriceList {
    entries: Map<String, Value>,
    markup: Money,
}

/// The entries of a price list that could not be priced, by the reason.
pub type Skipped = BTreeMap<String, BTreeSet<String>>;

impl PriceList {
    pub fn read(path: &Path, markup: Money) -> Result<Self, Error> {
        let source = Source::read_up_to(path, MAX_FILE)?;
        let entries: Map<String, Value> = serde_json::from_str(source.text()).map_err(|error| {
            let cause = format!("is not a JSON object of models: {error}");
            source.syntax_error(Some(error.line().max(1)), cause)
        })?;
        if !entries.values().any(|entry| entry["litellm_provider"].is_string()) {
            let cause =
                "is not in the format of LiteLLM's price list: no entry has `litellm_provider`";
            return Err(Error::new(path, None, cause));
        }
        Ok(Self { entries, markup })
    }

    /// Gives `provider` the prices of its models, and notes those that cannot be charged.
    pub fn apply(&self, provider: &mut Provider, skipped: &mut Skipped) {
        if provider.templates.iter().all(|template| template.model_field().is_none()) {
            return;
        }
        let owner = provider.price_list_name().to_owned();
        let prefix = format!("{owner}/");
        // Some have a second name, such as `fireworks_ai-embedding-models`.
        let is_owner = |name: &str| name == owner || name == format!("{owner}-embedding-models");
        for (key, entry) in &self.entries {
            let named = word(&entry["litellm_provider"]);
            let listed = named.as_deref().map_or(key.starts_with(&prefix), is_owner);
            if named.is_none() && !listed && !entry["input_cost_per_token"].is_null() {
                skipped
                    .entry("it has no `litellm_provider`".into())
                    .or_default()
                    .insert(key.clone());
            }
            let model = key.strip_prefix(&prefix).unwrap_or(key);
            // A model may be listed twice, and the entry with its provider's name is the kept one.
            if !listed || model == key && self.entries.contains_key(&format!("{prefix}{key}")) {
                continue;
            }
            let entry = entry.as_object().ok_or_else(|| "it is not an object".to_owned());
            match entry.and_then(|entry| self.prices(entry, provider, model)) {
                Ok(prices) => drop(provider.prices.insert(model.into(), prices)),
                Err(reason) => drop(skipped.entry(reason).or_default().insert(key.clone())),
            }
        }
    }

    fn prices(&self, entry: &Entry, provider: &Provider, model: &str) -> Result<Prices, String> {
        if provider.template(model).is_ok() {
            return Err("it has the name of a template".into());
        }
        let generates = generates(entry, provider)?;
        if let Some(key) = UNCOUNTED.into_iter().find(|key| is_set(entry, key)) {
            return Err(format!("it has `{key}`, which is not counted"));
        }
        let thinking = "output_cost_per_reasoning_token";
        let [reasoning, output] = [thinking, "output_cost_per_token"].map(|key| entry.get(key));
        if is_set(entry, thinking) && reasoning.map(Value::as_f64) != output.map(Value::as_f64) {
            return Err("its reasoning has another price than its output".into());
        }

        // The list has prices, such as one for searches, that only a provider's other APIs incur.
        let templates = || provider.templates.iter().filter(|t| t.model_field().is_some());
        let counted = |class: &str| {
            templates().any(|template| template.classes().any(|own| own == class))
                && (generates || class == "input")
        };
        let mut prices = self.tier(entry, "", &counted)?;
        let needed = [("input", "input_cost_per_token"), ("output", "output_cost_per_token")];
        for (class, key) in needed.into_iter().take(1 + usize::from(generates)) {
            if !prices.rates.contains_key(class) {
                return Err(format!("it has no `{key}`"));
            }
        }
        // The list has zeros for what it prices in another way, or not at all.
        if prices.rates.values().all(|rate| rate.0 == 0) {
            return Err("its tokens cost nothing; give it prices of your own".into());
        }
        if let Some(cost) = entry.get("search_context_cost_per_query").filter(|_| counted("search"))
        {
            // A request's size is private, so each host's default is charged.
            let size = if provider.price_list_name() == "perplexity" { "low" } else { "medium" };
            let cost = cost.get(format!("search_context_size_{size}"));
            let rate = self.rate(cost, "search_context_cost_per_query", 1.0)?;
            prices.rates.extend(rate.map(|rate| ("search".into(), rate)));
        }
        if generates && templates().any(|template| template.has_tiers()) {
            let tier = |suffix| -> Result<_, String> {
                let tier = self.tier(entry, suffix, &counted)?;
                Ok((!tier.rates.is_empty()).then(|| tier.into()))
            };
            (prices.flex, prices.priority) = (tier("_flex")?, tier("_priority")?);
        }
        let limit = |key| {
            let tokens = entry.get(key).and_then(Value::as_f64).filter(|&n| n >= 1.0 && generates);
            tokens.map(|tokens| tokens as u64)
        };
        (prices.context, prices.max_output) =
            (limit("max_input_tokens"), limit("max_output_tokens"));
        provider.check_prices(model, &prices).map_err(|error| error.to_string())?;
        Ok(prices)
    }

    /// The prices whose keys end in `suffix`, with those for long prompts.
    fn tier(
        &self,
        entry: &Entry,
        suffix: &str,
        counted: &dyn Fn(&str) -> bool,
    ) -> Result<Prices, String> {
        let mut by_length: BTreeMap<u64, Rates> = BTreeMap::new();
        for (key, cost) in entry {
            let Some((name, tokens)) = key.strip_suffix(suffix).map(split_length) else { continue };
            let class = CLASSES.iter().find(|&&(theirs, ours)| theirs == name && counted(ours));
            if let Some(&(_, class)) = class
                && let Some(rate) = self.rate(Some(cost), key, 1e6)?
            {
                by_length.entry(tokens).or_default().insert(class.into(), rate);
            }
        }
        let rates = by_length.remove(&0).unwrap_or_default();
        let above = by_length.pop_first().map(|(tokens, rates)| Above { tokens, rates });
        match by_length.is_empty() {
            true => Ok(Prices { above, ..rates.into() }),
            false => Err("its prices rise at more than one length of prompt".into()),
        }
    }

    /// The price of `units`, to the nearest nanodollar and then marked up, rounding up.
    fn rate(&self, cost: Option<&Value>, key: &str, units: f64) -> Result<Option<Money>, String> {
        let Some(cost) = cost.filter(|cost| !cost.is_null()) else { return Ok(None) };
        let nanos = cost.as_f64().map(|dollars| (dollars * units * ONE as f64).round());
        let marked_up = nanos.filter(|nanos| (0.0..1e18).contains(nanos)).and_then(|nanos| {
            let factor = u128::try_from(i128::from(ONE) + i128::from(self.markup.0)).ok()?;
            (nanos as u128 * factor).div_ceil(ONE as u128).try_into().ok()
        });
        marked_up.map(|nanos| Some(Money(nanos))).ok_or_else(|| format!("`{key}` is not a price"))
    }
}

/// Whether an entry's model generates tokens, as opposed to embeddings.
fn generates(entry: &Entry, provider: &Provider) -> Result<bool, String> {
    let format = provider.builtin.as_deref();
    match entry.get("mode").and_then(word).as_deref() {
        None | Some("chat" | "responses") => Ok(true),
        Some("image_generation" | "audio_speech") if format == Some("gemini") => Ok(true),
        Some("embedding") if format == Some("openai") => Ok(false),
        Some(mode) => Err(format!("no template serves the mode {mode:?}")),
    }
}

/// A name, however it was typed.
fn word(value: &Value) -> Option<String> {
    Some(value.as_str()?.trim().to_lowercase()).filter(|word| !word.is_empty())
}

fn is_set(entry: &Entry, key: &str) -> bool {
    entry.get(key).is_some_and(|cost| !cost.is_null() && cost.as_f64() != Some(0.0))
}

/// Splits a key such as `input_cost_per_token_above_200k_tokens`. Any other is for any length.
fn split_length(key: &str) -> (&str, u64) {
    let parts = key.strip_suffix("k_tokens").and_then(|rest| rest.rsplit_once("_above_"));
    let split = parts.and_then(|(name, k)| Some((name, u64::from(k.parse::<u32>().ok()?) * 1000)));
    split.unwrap_or((key, 0))
}

/// The prices of a model that has a table of its `own`, and may be `listed` too.
///
/// A table that could stand alone replaces the list's entry. One with less changes what it names.
pub(super) fn overridden(listed: Option<Prices>, own: Prices) -> Prices {
    let lacks =
        |listed: &Prices, class| listed.rates.contains_key(class) && !own.rates.contains_key(class);
    let Some(mut listed) = listed.filter(|it| lacks(it, "input") || lacks(it, "output")) else {
        return own;
    };
    listed.rates.extend(own.rates);
    Prices {
        rates: listed.rates,
        above: own.above.or(listed.above),
        flex: own.flex.or(listed.flex),
        priority: own.priority.or(listed.priority),
        context: own.context.or(listed.context),
        max_output: own.max_output.or(listed.max_output),
        tokens_per_second: own.tokens_per_second,
    }
}

/// Reads `markup`: a fraction, which may be a discount.
pub(super) fn markup(text: &str) -> Option<Money> {
    text.parse().ok().filter(|markup: &Money| markup.0 > -ONE)
}
