//! What is known of the hosts that speak OpenAI's format: the files of `presets/`.
//!
//! `compatible.toml` takes from a built-in template whatever an unknown host might refuse. A
//! host's own file then puts back what that host is known to accept.

use std::sync::LazyLock;

use serde::Deserialize;
use serde_json::{Value, json};

use super::{Dialect, Files, StreamUsage, TokenCap, merge::merge};
use crate::{Error, Result, error::shown, format::definition::Definition, util::glob};

const FILES: Files = include!(concat!(env!("OUT_DIR"), "/presets.rs"));

/// The file that applies to every host.
const COMPATIBLE: &str = "compatible";

static PRESETS: LazyLock<Vec<Preset>> = LazyLock::new(|| {
    let read = |&(_, json): &(_, &str)| serde_json::from_str(json).expect("a test loads each file");
    FILES.iter().map(read).collect()
});

/// One host, or one server that people run themselves.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Preset {
    pub name: String,
    /// The hosts that it applies to, as patterns. The first is the default, unless it has a `*`.
    #[serde(default)]
    hosts: Vec<String>,
    /// Whether an operator may claim it for any host. It then must keep `store: false`.
    #[serde(default)]
    anywhere: bool,
    /// The paths of its base URL. Requests go to the first, and a caller may use any.
    #[serde(default)]
    prefixes: Vec<String>,
    /// Its `litellm_provider` in LiteLLM's price list, if that is not its name.
    pub price_list: Option<String>,
    /// An output rate well above that of its fastest model, unless it may serve any model.
    pub tokens_per_second: Option<u64>,
    token_cap: Option<TokenCap>,
    /// Whether it accepts the cap's other name as `null`, if that is known.
    pins_other_cap: Option<bool>,
    stream_usage: Option<StreamUsage>,
    /// The values of `service_tier` that callers may ask for.
    #[serde(default)]
    tiers: Vec<String>,
    /// What a chat pins if they ask for none. Otherwise that is `null`.
    default_tier: Option<String>,
    /// The error statuses whose replies can quote what a model generated, and so are not free.
    quoting_statuses: Option<Vec<String>>,
    /// By the name of a call, keys to lay over its template's. Two are special: `remove` has dotted
    /// paths of keys to take away, and `members` more entries for `http.optional`.
    #[serde(default)]
    calls: Value,
}

/// The names of the presets.
pub fn preset_names() -> impl Iterator<Item = &'static str> {
    FILES.iter().map(|&(name, _)| name).filter(|&name| name != COMPATIBLE)
}

impl Preset {
    pub fn named(name: &str) -> Result<&'static Self> {
        let found = PRESETS.iter().find(|preset| preset.name == name && name != COMPATIBLE);
        found.ok_or_else(|| Error::Invalid(format!("{} is not a preset", shown(name))))
    }

    /// The preset of `host`. The ARI's `claimed` one counts only where the host has none, and only
    /// if it is harmless to the agent: Mistral's, for one, would drop `store: false`.
    pub fn select(host: &str, claimed: Option<&str>) -> Result<Option<&'static Self>> {
        let by_host = PRESETS.iter().find(|preset| preset.serves(host));
        let Some(claimed) = claimed.map(Self::named).transpose()? else { return Ok(by_host) };
        if by_host.map_or(claimed.anywhere, |preset| preset.name == claimed.name) {
            return Ok(Some(claimed));
        }
        Err(Error::Invalid(format!(
            "the preset `{}` is not for {}; use `compatible_with = \"openai\"`",
            claimed.name,
            shown(host)
        )))
    }

    pub fn serves(&self, host: &str) -> bool {
        self.hosts.iter().any(|pattern| glob::matches(pattern, host))
    }

    /// Its host, unless every customer has their own.
    pub fn host(&self) -> Option<&str> {
        self.hosts.first().map(String::as_str).filter(|host| !host.contains('*') && !self.anywhere)
    }

    /// Whether `host` is the service's own, and not one that a customer chose.
    pub fn owns(&self, host: &str) -> bool {
        self.host().is_some() && self.hosts.iter().any(|own| own == host)
    }

    pub fn prefix(&self) -> &str {
        self.prefixes.first().map_or("/v1", String::as_str)
    }

    /// The base URLs under which callers know it. Without a preset they would use OpenAI's.
    pub fn prefixes(&self) -> impl Iterator<Item = &str> + Clone {
        self.prefixes.iter().map(String::as_str).chain(["/v1"])
    }
}

/// Changes a template's JSON for a host that is not its provider's own.
pub(super) fn patch(template: &mut Value, call: &str, preset: Option<&Preset>) {
    let layers = PRESETS.iter().filter(|preset| preset.name == COMPATIBLE).chain(preset);
    for patch in layers.filter_map(|preset| preset.calls.get(call)) {
        let list = |key| patch[key].as_array().into_iter().flatten();
        list("remove").filter_map(Value::as_str).for_each(|path| remove(template, path));
        merge(template, patch.clone());
        remove(template, "remove");
        remove(template, "members");
        if let Some(optional) = template["http"]["optional"].as_array_mut() {
            optional.extend(list("members").cloned());
        }
    }
    if let Some(preset) = preset.filter(|preset| call != "embeddings" && !preset.tiers.is_empty()) {
        remove(template, "http.refuse.service_tier");
        let field = json!({
            "kind": "json_string", "public": true, "optional": true, "one_of": preset.tiers,
            "default": preset.default_tier.as_ref().filter(|_| call == "chat"), "description": "The processing tier.",
        });
        let tier = json!({
            "fields": { "service_tier": field },
            "http": { "body": { "service_tier": "{service_tier}" } },
            "billing": { "tier": "service_tier" },
        });
        merge(template, tier);
    }
}

fn remove(template: &mut Value, path: &str) {
    let (parent, key) = path.rsplit_once('.').unwrap_or(("", path));
    let parent = parent.split_terminator('.').try_fold(template, |value, key| value.get_mut(key));
    parent.and_then(Value::as_object_mut).map(|parent| parent.remove(key));
}

/// Applies the choices that an operator's dialect can override.
pub(super) fn adapt(template: &mut Definition, call: &str, preset: Option<&Preset>, own: &Dialect) {
    if call == "embeddings" {
        return;
    }
    // An unknown host may be Groq's kind, which answers a failed tool call with a 400 that holds it.
    let known = preset.and_then(|preset| preset.quoting_statuses.as_ref());
    let quotes =
        |status: &str| known.map_or(status == "400", |all| all.iter().any(|s| s == status));
    let free = &mut template.billing.free;
    free.retain(|status| !quotes(status));
    if quotes("500") {
        free.retain(|status| status != "5xx");
        free.extend(["501", "502", "503", "504"].map(String::from));
    }
    if call != "chat" {
        return;
    }

    let cap = own.token_cap.or(preset.and_then(|preset| preset.token_cap));
    let other_cap = cap.unwrap_or_default().apply(template);
    // An operator who names the cap vouches that the host knows both names, unless we know better.
    if let Some(terms) = &mut template.handover
        && preset.and_then(|preset| preset.pins_other_cap).unwrap_or(own.token_cap.is_some())
    {
        terms.off.push(other_cap.into());
    }
    let usual = preset.and_then(|preset| preset.stream_usage);
    if let Some(stream) = &mut template.stream
        && own.stream_usage.or(usual) == Some(StreamUsage::XGroq)
    {
        stream.under = Some("x_groq".into());
        // Groq reports it there unasked.
        if let Some(http) = template.http.as_mut().filter(|_| usual.is_some()) {
            stream.body.clear();
            template.fields.remove("include_obfuscation");
            http.optional.push("stream_options".into());
        }
    }
}
