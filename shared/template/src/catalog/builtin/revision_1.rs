//! The first revision of the built-in templates. Callers have pinned these digests, so nothing
//! here or in `builtin/revision-1/` may change.

use super::{Files, Site, StreamUsage, define, parse};
use crate::{Result, Template, format::definition::Definition};

pub(super) const FILES: Files = include!(concat!(env!("OUT_DIR"), "/revision_1.rs"));

const OPEN_MODEL_MEMBERS: [&str; 6] = [
    "top_k",
    "min_p",
    "repetition_penalty",
    "chat_template_kwargs",
    "thinking",
    "reasoning_format",
];

/// Whether the revision has a billing hole at this site, which a cheating agent would pick it for.
pub(super) fn is_withdrawn(site: &Site<'_>) -> bool {
    match site.builtin {
        // A script can run billed statements, and then quote their result in a free 403 or 404.
        "bigquery" => true,
        // The hold of an open `generationConfig` believes the declared number of answers.
        "gemini" => true,
        // It misses thinking that only the total counts, and lets OpenRouter's `models` pass.
        "openai" => site.imitates,
        // It misses the cache counts of a host that reports them only in `message_start`.
        "anthropic" => site.imitates,
        _ => false,
    }
}

pub(super) fn fit(site: &Site<'_>, call: &str, json: &str) -> Result<Template> {
    let template = parse(json)?;
    let path = template["http"]["path"].as_str().unwrap_or_default().to_owned();
    let mut definition = define(template)?;
    if site.imitates && site.builtin == "openai" {
        imitate_openai(&mut definition, call, site);
    }
    site.finish(definition, call, &path)
}

fn imitate_openai(definition: &mut Definition, call: &str, site: &Site<'_>) {
    if call == "embeddings" {
        return;
    }
    definition.billing.free.retain(|status| status != "400");
    definition.fields.remove("service_tier");
    let chat = call == "chat";
    let other_cap = chat.then(|| site.dialect.token_cap.unwrap_or_default().apply(definition));
    let (Some(http), Some(terms)) = (&mut definition.http, &mut definition.handover) else {
        return;
    };
    http.body.iter_mut().for_each(|body| drop(body.remove("service_tier")));
    terms.off.extend(["service_tier"].into_iter().chain(other_cap).map(String::from));
    if chat {
        http.optional.extend(OPEN_MODEL_MEMBERS.map(String::from));
    }
    if let Some(stream) = definition.stream.as_mut().filter(|_| chat)
        && site.dialect.stream_usage == Some(StreamUsage::XGroq)
    {
        stream.under = Some("x_groq".into());
    }
}
