//! The agent's side: from a caller's request to a call that is ready for either lane.
//!
//! [`trust`] chooses the template, [`parse`] takes the request apart into its fields, and [`encode`]
//! writes those for one lane.

mod encode;
pub(crate) mod filled;
mod form;
pub(crate) mod input;
mod items;
mod parse;
mod trust;

use std::collections::BTreeSet;

use crate::{
    Catalog, Error, Filled, Lane, LaneChoice, Options, Private, Provider, Request, Result, Shape,
    Template,
    error::shown,
    fill::parse::Arguments,
    format::{definition::Http, pattern::Part},
    request::host::normalise_host,
};

/// The longest joint request that is preferred to a hand-over call on HTTP/1.1. That call needs a
/// handshake (13 MB, the price of 1,100 joint bytes, and 16 round trips) and a joint head of its own.
const BREAK_EVEN: usize = 2048;

impl Catalog {
    /// Fills the template `name` from a JSON object of arguments.
    pub fn fill(&self, name: &str, arguments: &str, options: &Options) -> Result<Filled> {
        let absent = || Error::NotOffered(format!("the ARI offers no template {}", shown(name)));
        let offers = self.providers.iter().filter_map(|provider| {
            let revisions = provider.revisions().filter(|template| template.name() == name);
            let addressed = provider.is_named_by(options);
            Some((provider, provider.newest_trusted(revisions, addressed, options)?))
        });
        first_success(offers, absent, |(provider, trusted)| {
            provider.prepare(Arguments::from_json(trusted?, arguments)?, options)
        })
    }

    /// Fills the template that has the host, method and path of `request`.
    pub fn route(&self, request: &Request<'_>, options: &Options) -> Result<Filled> {
        let host = normalise_host(request.host);
        let absent = || {
            let call = shown(&format!("{} {host}{}", request.method, request.path));
            Error::NotOffered(format!("the ARI offers no template for {call}"))
        };
        let at_host = self.providers.iter().filter(|provider| provider.host == host);
        let offers = at_host.flat_map(|provider| {
            let matching = provider.revisions().filter(|t| provider.path_for(t, request).is_some());
            let mut seen = BTreeSet::new();
            let names = matching.clone().map(Template::name).filter(move |&name| seen.insert(name));
            // A request that the newest trusted revision refuses is not tried on an older one.
            names.filter_map(move |name| {
                let revisions = matching.clone().filter(|template| template.name() == name);
                Some((provider, provider.newest_trusted(revisions, true, options)?))
            })
        });
        first_success(offers, absent, |(provider, trusted)| {
            let trusted = trusted?;
            let template = trusted.template();
            let (http, path) = provider.path_for(template, request).ok_or_else(absent)?;
            let form = form::to_json(template, request)?;
            let body = form.as_ref().map_or(request.body, |json| json.as_bytes());
            let request = Request { path, body, ..*request };
            provider.prepare(Arguments::from_request(trusted, http, &request)?, options)
        })
    }
}

/// The first offer that works out, or else the reason why the first did not.
fn first_success<T>(
    offers: impl Iterator<Item = T>,
    absent: impl FnOnce() -> Error,
    attempt: impl Fn(T) -> Result<Filled>,
) -> Result<Filled> {
    let mut refusal = None;
    for offer in offers {
        match attempt(offer) {
            Ok(filled) => return Ok(filled),
            Err(error) => refusal = refusal.or(Some(error)),
        }
    }
    Err(refusal.unwrap_or_else(absent))
}

impl Provider {
    /// The lane that calls are likeliest to take, and so the one to warm up.
    pub fn usual_lane(&self, options: &Options) -> Lane {
        let possible =
            self.handover && self.templates.iter().any(|t| t.prefers_handover() || self.proves(t));
        if possible && options.lane != LaneChoice::Joint { Lane::Handover } else { Lane::Joint }
    }

    /// The path by which `request` is one for `template`: its own, or the template's if the caller
    /// used another base URL of the same service.
    fn path_for<'a>(
        &self,
        template: &'a Template,
        request: &Request<'a>,
    ) -> Option<(&'a Http, &'a str)> {
        let http = template.definition().http.as_ref()?;
        if http.matches(request) {
            return Some((http, request.path));
        }
        let [Part::Text(own)] = http.path.parts() else { return None };
        let prefixes = self.other_prefixes();
        let ends = |path: &'a str| prefixes.clone().filter_map(move |base| path.strip_prefix(base));
        let same = ends(request.path).any(|end| ends(own).any(|own| own == end));
        (same && http.method.eq_ignore_ascii_case(request.method)).then_some((http, own))
    }

    /// Encodes and prices a call, with the best token cap if its caller gave none.
    fn prepare(&self, mut parsed: Arguments<'_>, options: &Options) -> Result<Filled> {
        let mut tried = None;
        loop {
            let call = self.in_best_lane(&parsed, options)?;
            let Some(name) = parsed.open_cap else { return Ok(call) };
            // A cap's digits can lengthen the request, and so its hold. It is then lowered again.
            let cap = call.template.default_cap(&call.shape, &call.prices, options.spending_limit);
            let Some(cap) = cap.filter(|&cap| tried.is_none_or(|tried| cap < tried)) else {
                return Ok(call);
            };
            tried = Some(cap);
            parsed.values.insert(name, cap.to_string().into());
        }
    }

    fn in_best_lane(&self, parsed: &Arguments<'_>, options: &Options) -> Result<Filled> {
        let template = parsed.template;
        let joint = || {
            let call = self.priced(parsed, parsed.joint()?)?;
            let is_proven = options.lane != LaneChoice::Joint && self.proves(template);
            Ok(if is_proven { Filled { lane: Lane::Handover, ..call } } else { call })
        };
        match options.lane {
            _ if template.pins().is_none() => return joint(),
            LaneChoice::Joint => return joint(),
            _ if !template.prefers_handover() => match joint() {
                Err(Error::TooLarge(_)) if self.handover => {}
                fitting => return fitting,
            },
            LaneChoice::Auto if !self.handover => return joint(),
            LaneChoice::Auto if options.http1_only.contains(&self.name) => {
                let short = |call: &Filled| {
                    template.segments(&self.host, &call.shape, self.secret_len).size() <= BREAK_EVEN
                };
                if let Some(call) = joint().ok().filter(short) {
                    return Ok(call);
                }
            }
            LaneChoice::Auto | LaneChoice::Handover => {}
        }
        self.priced(parsed, parsed.handover(options.padding)?)
    }

    fn priced(
        &self,
        parsed: &Arguments<'_>,
        (mut shape, private): (Shape, Private),
    ) -> Result<Filled> {
        let template = parsed.template;
        if self.templates.iter().filter(|other| other.name() == template.name()).count() > 1 {
            return Err(Error::Untrusted(format!(
                "the ARI offers two templates named `{}`",
                template.name()
            )));
        }
        // A call without prices is refused by its quote, after any fault of its own.
        if let Ok(prices) = self.prices_of(template, &shape) {
            parsed.declare_items(&mut shape, &prices)?;
        }
        let quote = self.quote_for(template, &shape)?;
        Ok(Filled {
            provider: self.name.clone(),
            host: self.host.clone(),
            secret_len: self.secret_len,
            lane: shape.lane(),
            added_usage: quote.template.is_streamed(&shape) && !parsed.asked_for_usage,
            template: quote.template,
            shape,
            private,
            prices: quote.prices,
            hold: quote.hold,
            model: quote.model,
        })
    }
}
