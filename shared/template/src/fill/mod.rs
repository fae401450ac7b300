//! The agent's side: from a caller's request to a call that is ready for either lane.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{
    Catalog, Digest, Error, Lane, Prices, Provider, Result, Shape, Template,
    catalog::normalise_host, error::shown, form, format::Http, gather::Gathered, pattern::Part,
};

/// The longest joint request that is preferred to a hand-over call on HTTP/1.1. That call needs a
/// handshake (13 MB, the price of 1,100 joint bytes, and 16 round trips) and a joint head of its own.
const BREAK_EVEN: usize = 2048;

/// The lane that a caller asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LaneChoice {
    /// The cheaper of those that the template and provider allow.
    ///
    /// On HTTP/2 that is always hand-over: it garbles one short header block for a connection,
    /// where the joint lane garbles every byte of every request. On HTTP/1.1 hand-over takes a new
    /// connection for each call, so short requests go joint.
    #[default]
    Auto,
    /// The joint lane, or an error.
    Joint,
    /// The hand-over lane for templates that have one, or an error. Other templates go joint.
    Handover,
}

/// The caller's settings.
#[derive(Clone, Debug)]
pub struct Options {
    /// Which lane to take.
    pub lane: LaneChoice,
    /// Whether a hand-over body is padded to the ladder. Joint fields always are.
    pub padding: bool,
    /// By provider name, the host (and path prefix, if any) that the caller expects it to have.
    pub hosts: BTreeMap<String, String>,
    /// The templates that the caller vouches for, by [`Template::digest_at`].
    pub pinned: Vec<Digest>,
    /// The providers that were seen to lack HTTP/2.
    pub http1_only: BTreeSet<String>,
    /// The hold, in nanodollars, up to which a request without a token cap gets a higher one than
    /// its template's default. See [`Template::default_cap`].
    pub spending_limit: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            lane: LaneChoice::Auto,
            padding: true,
            hosts: BTreeMap::new(),
            pinned: Vec::new(),
            http1_only: BTreeSet::new(),
            spending_limit: 0,
        }
    }
}

/// An HTTPS request as a caller made it.
#[derive(Clone, Copy, Default)]
pub struct Request<'a> {
    /// The method.
    pub method: &'a str,
    /// The URL's host, with its port if it has one.
    pub host: &'a str,
    /// The URL's path, still percent-encoded.
    pub path: &'a str,
    /// The URL's query, with or without its `?`.
    pub query: &'a str,
    /// Names, in any letter case, with their values.
    pub headers: &'a [(String, String)],
    /// The body, or nothing.
    pub body: &'a [u8],
}

/// A call that fits its template and can be sent.
#[derive(Clone, Debug)]
pub struct Filled {
    /// The provider's name at the ARI.
    pub provider: String,
    /// The host that the provider must prove to be.
    pub host: String,
    /// The length of the provider's API key.
    pub secret_len: usize,
    /// A template that the agent trusts.
    pub template: Template,
    /// The lane that the call takes.
    pub lane: Lane,
    /// What the ARI is told.
    pub shape: Shape,
    /// What it is not told.
    pub private: Private,
    /// The prices that the catalogue quotes for it.
    pub prices: Prices,
    /// The hold that follows from those, in nanodollars.
    pub hold: u64,
    /// The model that it names, if any.
    pub model: Option<String>,
    /// Whether the stream will carry a usage event that the caller did not ask for.
    pub added_usage: bool,
}

/// The agent's private bytes, wiped on drop.
#[derive(Clone)]
pub enum Private {
    /// For the joint lane and proven requests: each private field as it stands on the wire, without padding.
    Fields(BTreeMap<String, Zeroizing<Vec<u8>>>),
    /// For the hand-over lane: the whole body, with pins and padding.
    Body(Zeroizing<Vec<u8>>),
}

impl Private {
    /// The value of a joint call's field.
    pub fn field(&self, name: &str) -> Option<&[u8]> {
        match self {
            Self::Fields(fields) => fields.get(name).map(|value| value.as_slice()),
            Self::Body(_) => None,
        }
    }

    /// The body of a hand-over call.
    pub fn body(&self) -> Option<&[u8]> {
        match self {
            Self::Fields(_) => None,
            Self::Body(body) => Some(body),
        }
    }
}

impl fmt::Debug for Private {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Private(..)")
    }
}

impl Catalog {
    /// Fills the template `name` from a JSON object of arguments.
    pub fn fill(&self, name: &str, arguments: &str, options: &Options) -> Result<Filled> {
        let absent = || Error::NotOffered(format!("the ARI offers no template {}", shown(name)));
        let offers = self.providers.iter().filter_map(|provider| {
            let revisions = provider.revisions().filter(|template| template.name() == name);
            let addressed = provider.is_named_by(options);
            Some((provider, provider.newest_trusted(revisions, addressed, options)?))
        });
        first_success(offers, absent, |(provider, template)| {
            provider.prepare(Gathered::from_arguments(template?, arguments)?, options)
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
        first_success(offers, absent, |(provider, template)| {
            let template = template?;
            let (http, path) = provider.path_for(template, request).ok_or_else(absent)?;
            let form = form::to_json(template, request)?;
            let body = form.as_ref().map_or(request.body, |json| json.as_bytes());
            let request = Request { path, body, ..*request };
            provider.prepare(Gathered::from_request(template, http, &request)?, options)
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

    /// Packs and prices a call, with the best token cap if its caller gave none.
    fn prepare(&self, mut gathered: Gathered<'_>, options: &Options) -> Result<Filled> {
        let mut tried = None;
        loop {
            let call = self.in_best_lane(&gathered, options)?;
            let Some(name) = gathered.open_cap else { return Ok(call) };
            // A cap's digits can lengthen the request, and so its hold. It is then lowered again.
            let cap = call.template.default_cap(&call.shape, &call.prices, options.spending_limit);
            let Some(cap) = cap.filter(|&cap| tried.is_none_or(|tried| cap < tried)) else {
                return Ok(call);
            };
            tried = Some(cap);
            gathered.values.insert(name, cap.to_string().into());
        }
    }

    fn in_best_lane(&self, gathered: &Gathered<'_>, options: &Options) -> Result<Filled> {
        let template = gathered.template;
        let joint = || {
            let call = self.priced(gathered, gathered.joint()?)?;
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
        self.priced(gathered, gathered.handover(options.padding)?)
    }

    fn priced(
        &self,
        gathered: &Gathered<'_>,
        (mut shape, private): (Shape, Private),
    ) -> Result<Filled> {
        let template = gathered.template;
        if self.templates.iter().filter(|other| other.name() == template.name()).count() > 1 {
            return Err(Error::Untrusted(format!(
                "the ARI offers two templates named `{}`",
                template.name()
            )));
        }
        // A call without prices is refused by its quote, after any fault of its own.
        if let Ok(prices) = self.prices_of(template, &shape) {
            gathered.declare_items(&mut shape, &prices)?;
        }
        let quote = self.quote_for(template, &shape)?;
        Ok(Filled {
            provider: self.name.clone(),
            host: self.host.clone(),
            secret_len: self.secret_len,
            lane: shape.lane(),
            added_usage: quote.template.is_streamed(&shape) && !gathered.asked_for_usage,
            template: quote.template,
            shape,
            private,
            prices: quote.prices,
            hold: quote.hold,
            model: quote.model,
        })
    }
}
