//! The catalogue as the SDK shows it: the `Catalog` of types.ts.

use ari_protocol::agent::Welcome;
use ari_template::{Options, Prices, Provider, Segment, Template};
use serde_json::{Value, json};

/// Each built-in provider's format for chat, and the template that speaks it.
const CHAT: [(&str, &str); 3] =
    [("openai", "chat"), ("anthropic", "messages"), ("gemini", "generate_content")];

/// Lists the templates that `options` vouch for, with their providers and models.
pub fn describe(welcome: &Welcome, options: &Options) -> Value {
    let trusted = welcome.catalog.trusted(options);
    let (mut providers, mut models, mut tools) = (Vec::new(), Vec::new(), Vec::new());
    for group in trusted.chunk_by(|(a, _), (b, _)| std::ptr::eq(*a, *b)) {
        let provider = group[0].0;
        let templates: Vec<_> = group.iter().map(|&(_, template)| template).collect();
        let names: Vec<_> = templates.iter().map(|template| template.name()).collect();
        providers.push(json!({ "name": provider.name, "host": provider.host, "templates": names }));

        let (of_models, of_tools): (Vec<_>, Vec<_>) =
            templates.into_iter().partition(|template| template.model_field().is_some());
        if !of_models.is_empty() {
            models.extend(provider.models().map(|id| model(provider, &of_models, id)));
        }
        tools.extend(of_tools.into_iter().map(|template| tool(provider, template)));
    }
    let receipt_key = hex::encode(welcome.receipt_key);
    json!({ "providers": providers, "models": models, "tools": tools, "receiptKey": receipt_key })
}

fn model(provider: &Provider, templates: &[&Template], id: &str) -> Value {
    let prices = &provider.prices[id];
    let mut model = priced(prices);
    (model["id"], model["provider"]) = (id.into(), provider.name.as_str().into());
    for (name, limit) in [("context", prices.context), ("maxOutput", prices.max_output)] {
        limit.into_iter().for_each(|limit| model[name] = limit.into());
    }
    // A model with no price for output makes embeddings.
    if let Some(chat) =
        chat(provider, templates, id).filter(|_| prices.rates.contains_key("output"))
    {
        model["chat"] = chat;
    }
    model
}

/// The standard rates as `prices`, and beside them what differs for long prompts and other tiers.
fn priced(prices: &Prices) -> Value {
    let mut described = json!({ "prices": prices.rates });
    if let Some(above) = &prices.above {
        described["above"] = json!({ "tokens": above.tokens, "prices": above.rates });
    }
    for (name, tier) in [("flex", &prices.flex), ("priority", &prices.priority)] {
        tier.iter().for_each(|tier| described[name] = priced(tier));
    }
    described
}

fn chat(provider: &Provider, templates: &[&Template], model: &str) -> Option<Value> {
    let (format, call) =
        CHAT.into_iter().find(|&(format, _)| provider.builtin.as_deref() == Some(format))?;
    let name = format!("{}.{call}", provider.name);
    let template = json!(templates.iter().find(|template| template.name() == name)?);
    let path = template["http"]["path"].as_str()?.replace("{model}", model);
    Some(json!({ "format": format, "url": format!("https://{}{path}", provider.host) }))
}

fn tool(provider: &Provider, template: &Template) -> Value {
    let outline = template.outline(&provider.host, provider.secret_len);
    let layout = outline.segments.iter().map(|segment| match segment {
        Segment::Public(bytes) => json!({ "text": String::from_utf8_lossy(bytes) }),
        Segment::Private { name, owner, .. } => json!({ "field": name, "owner": owner }),
        Segment::Length { .. } => json!({ "field": "length", "owner": "both" }),
    });
    json!({
        "name": template.name(),
        "provider": provider.name,
        "description": template.description(),
        "digest": template.digest_at(&provider.host).to_string(),
        "inputSchema": template.input_schema(),
        "readOnly": template.is_read_only(),
        "failure": template.failure(),
        "prices": provider.prices.get(template.name()).map(|p| p.rates.clone()).unwrap_or_default(),
        "layout": layout.collect::<Vec<_>>(),
    })
}
