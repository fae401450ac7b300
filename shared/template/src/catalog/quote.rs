//! Which prices apply to one call, and its hold.

use crate::{
    Digest, Error, Lane, Prices, Provider, Result, Shape, Template, error::shown, util::glob,
};

/// The terms of one call.
#[derive(Clone, Debug)]
pub struct Quote {
    /// Its template.
    pub template: Template,
    /// The model that it names, if any.
    pub model: Option<String>,
    /// The prices that apply to it.
    pub prices: Prices,
    /// The nanodollars to set aside for it.
    pub hold: u64,
}

impl Provider {
    /// Checks a call in full, lane and size included, and prices it by the newest revision.
    pub fn quote(&self, template: &str, shape: &Shape) -> Result<Quote> {
        self.quote_for(self.template(template)?, shape)
    }

    /// The same for the revision that has this digest.
    pub fn quote_revision(&self, name: &str, digest: Digest, shape: &Shape) -> Result<Quote> {
        let newest = self.template(name)?;
        let mut revisions = self.revisions().filter(|template| template.name() == name);
        let template = revisions.find(|template| template.digest() == digest).ok_or_else(|| {
            Error::Untrusted(format!(
                "agent and ARI have different versions of `{name}`: the ARI has revision {}, and \
                 does not serve the agent's; upgrade the older of the two",
                newest.revision()
            ))
        })?;
        self.quote_for(template, shape)
    }

    pub(crate) fn quote_for(&self, template: &Template, shape: &Shape) -> Result<Quote> {
        match shape.lane() {
            Lane::Joint => drop(template.layout(&self.host, shape, self.secret_len)?),
            Lane::Handover if self.handover => drop(template.handover(&self.host, shape)?),
            Lane::Handover => return Err(self.no_handover()),
        }

        let prices = self.prices_of(template, shape)?;
        template.require_items(shape, &prices)?;
        let long_context = template.shows(&template.definition().billing.long_context, shape);
        if let Some(value) = long_context.filter(|_| prices.above.is_none()) {
            return Err(Error::NotOffered(format!(
                "{} makes long prompts dearer, and the ARI has no price `above` for this model; \
                 leave it out, or ask the ARI's operator for one",
                shown(&value)
            )));
        }
        // A cheat would pick an old revision to be charged the ordinary rate for a dearer class.
        let counts = |template: &Template, class: &str| template.classes().any(|c| c == class);
        let newest = self.newest(template);
        if let Some(class) = prices.classes().find(|c| counts(newest, c) && !counts(template, c)) {
            return Err(Error::NotOffered(format!(
                "this model has a price for `{class}`, which revision {} of `{}` does not count; \
                 upgrade the agent",
                template.revision(),
                template.name()
            )));
        }
        let (model, hold) = (template.model(shape), template.hold(shape, &prices)?);
        Ok(Quote { template: template.clone(), model, hold, prices })
    }

    /// The prices of a call, on its tier: its model's, or else its template's.
    pub fn prices_of(&self, template: &Template, shape: &Shape) -> Result<Prices> {
        let model = template.model(shape);
        let model = model.as_deref();
        // Revision 1 lets a caller ask for a tier, and does not say that the price depends on it.
        let tier = self.newest(template).definition().billing.tier.as_ref();
        let tier = tier.and_then(|field| template.effective(shape).remove(field));
        let by_model = model.and_then(|model| self.model_prices(model));
        match by_model.or_else(|| self.prices.get(template.name())) {
            Some(prices) => {
                let mut prices = prices.on_tier(tier.as_deref())?;
                let of_host = self.tokens_per_second.filter(|_| template.token_cap().is_some());
                prices.tokens_per_second = prices.tokens_per_second.or(of_host);
                Ok(prices)
            }
            None if template.model_field().is_none() => Ok(Prices::default()),
            None => {
                let (model, provider) = (shown(model.unwrap_or_default()), shown(&self.name));
                let offered: Vec<_> = self.models().take(20).map(shown).collect();
                let offered = if offered.is_empty() { "none".into() } else { offered.join(", ") };
                Err(Error::NotOffered(format!(
                    "the ARI has no price for the model {model} at {provider}; it offers {offered}"
                )))
            }
        }
    }

    fn newest<'a>(&'a self, template: &'a Template) -> &'a Template {
        self.template(template.name()).unwrap_or(template)
    }

    /// The prices under a model's own name, or else under the pattern that spells most of it.
    fn model_prices(&self, model: &str) -> Option<&Prices> {
        let exactness = |key: &&str| (*key == model, key.bytes().filter(|&b| b != b'*').count());
        self.prices
            .get(self.models().filter(|key| glob::matches(key, model)).max_by_key(exactness)?)
    }
}
