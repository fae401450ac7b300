//! How far prices may rise while an agent runs.

use std::rc::Rc;

use ari_protocol::agent::Welcome;
use ari_protocol::{Code, Error};
use ari_template::{Catalog, Filled, Prices, Provider, Template};

const MILLION: u64 = 1_000_000;

/// How many catalogues an ARI can make an agent keep. Beyond them, what is new counts from its
/// first call.
const MOST_UNCALLED: usize = 32;

/// Holds each call's prices against the first that this agent was quoted for such a call.
pub struct PriceLimit {
    /// In millionths of the first price, or `None` for no limit.
    rise: Option<u32>,
    /// The first catalogue, and each later one that brought something new.
    baselines: Vec<Rc<Welcome>>,
}

impl PriceLimit {
    pub fn new(rise: Option<u32>) -> Self {
        Self { rise, baselines: Vec::new() }
    }

    /// Takes the prices in `welcome` as the first for whatever no earlier catalogue offered.
    pub fn note(&mut self, welcome: &Rc<Welcome>) {
        let is_new = |provider| !self.baselines.iter().any(|old| covers(&old.catalog, provider));
        let has_room = self.rise.is_some() && self.baselines.len() < MOST_UNCALLED;
        if has_room && welcome.catalog.providers.iter().any(is_new) {
            self.baselines.push(welcome.clone());
        }
    }

    /// Refuses a call, filled under `latest`, whose prices have risen too far.
    pub fn check(&mut self, call: &Filled, latest: &Rc<Welcome>) -> Result<(), Error> {
        let Some(rise) = self.rise else { return Ok(()) };
        let first = self.baselines.iter().find_map(|old| prices_in(&old.catalog, call));
        let Some(first) = first else {
            self.baselines.push(latest.clone());
            return Ok(());
        };
        if !call.prices.exceed(&raised(first, rise)) {
            return Ok(());
        }
        let name = call.model.as_deref().unwrap_or(call.template.name());
        let message = format!(
            "the prices of {name} have risen since they were quoted; connect again to accept \
             them, or allow such a rise with maxPriceRise (--max-price-rise)"
        );
        Err(Error::new(Code::Overcharged, message))
    }
}

/// Whether `catalog` has every model, tier and template of `provider`, at whatever price.
fn covers(catalog: &Catalog, provider: &Provider) -> bool {
    let Ok(old) = catalog.provider(&provider.name) else { return false };
    let was_priced = |(name, now): (&String, &Prices)| {
        old.prices.get(name).is_some_and(|was| was.priority.is_some() || now.priority.is_none())
    };
    old.host == provider.host
        && provider.prices.iter().all(was_priced)
        && provider.templates.iter().all(|template| old.template(template.name()).is_ok())
}

/// What `call` costs in `catalog`. This goes by the host, since an ARI can rename a provider.
fn prices_in(catalog: &Catalog, call: &Filled) -> Option<Prices> {
    let at_host = |provider: &&Provider| provider.host == call.host;
    let providers = catalog.provider(&call.provider).into_iter().chain(&catalog.providers);
    providers.filter(at_host).find_map(|provider| {
        let template = match call.model {
            Some(_) => &call.template,
            None => provider.templates.iter().find(|old| action(old) == action(&call.template))?,
        };
        provider.prices_of(template, &call.shape).ok()
    })
}

/// A template's name without its provider's.
fn action(template: &Template) -> &str {
    template.name().split_once('.').map_or(template.name(), |(_, action)| action)
}

/// The prices of one tier, `rise` millionths higher. A forfeit's output rate counts as a price.
fn raised(mut prices: Prices, rise: u32) -> Prices {
    let raise = |amount: u64| {
        let raised = u128::from(amount) * u128::from(MILLION + u64::from(rise));
        u64::try_from(raised / u128::from(MILLION)).unwrap_or(u64::MAX)
    };
    let long = prices.above.iter_mut().flat_map(|above| above.rates.values_mut());
    for rate in prices.rates.values_mut().chain(long) {
        rate.0 = raise(rate.0.try_into().unwrap_or(0)).try_into().unwrap_or(i64::MAX);
    }
    prices.tokens_per_second = prices.tokens_per_second.map(raise);
    prices
}
