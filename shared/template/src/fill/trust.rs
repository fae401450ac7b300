//! What the agent believes of a catalogue.
//!
//! A template decides where a caller's data goes, whether the provider stores it, and which parts
//! of the reply the ARI gets to see. So the agent uses one only if its caller pinned it, or if it
//! equals the agent's own copy of a built-in and goes to a host that the ARI did not choose.

use crate::{
    Catalog, Error, Options, Provider, Result, Template, catalog::builtin, error::shown,
    request::host::normalise_host,
};

/// A template that has passed [`Provider::vouch`]. A caller's data goes into no other.
#[derive(Clone, Copy)]
pub(crate) struct Trusted<'a>(&'a Template);

impl<'a> Trusted<'a> {
    pub fn template(self) -> &'a Template {
        self.0
    }
}

impl Catalog {
    /// The templates that [`Catalog::fill`] would use under `options`, one for each name.
    pub fn trusted(&self, options: &Options) -> Vec<(&Provider, &Template)> {
        let mut trusted: Vec<(&Provider, &Template)> = Vec::new();
        for provider in &self.providers {
            let addressed = provider.is_named_by(options);
            for name in provider.revisions().map(Template::name) {
                if trusted.iter().all(|(_, other)| other.name() != name) {
                    let revisions = provider.revisions().filter(|template| template.name() == name);
                    let newest = provider.newest_trusted(revisions, addressed, options);
                    trusted.extend(newest.and_then(Result::ok).map(|newest| (provider, newest.0)));
                }
            }
        }
        trusted
    }
}

impl Provider {
    /// The headers in which the templates that can be trusted here send the API key.
    pub fn key_headers(&self, options: &Options) -> Vec<(String, String)> {
        let mut headers = Vec::new();
        for template in self.revisions() {
            let new = template.secret_header().filter(|header| !headers.contains(header));
            headers.extend(new.filter(|_| self.vouch(template, true, options).is_ok()));
        }
        headers
    }

    /// The newest of `revisions` that this agent has, or else why that cannot be trusted. Nothing
    /// if there are none. An altered revision is refused, and not passed over for an older one.
    pub(crate) fn newest_trusted<'a>(
        &self,
        revisions: impl Iterator<Item = &'a Template>,
        addressed: bool,
        options: &Options,
    ) -> Option<Result<Trusted<'a>>> {
        let mut refusal = None;
        for template in revisions {
            match self.vouch(template, addressed, options) {
                Ok(trusted) => return Some(Ok(trusted)),
                Err(error) if self.is_later(template) => refusal = refusal.or(Some(error)),
                Err(error) => return Some(Err(error)),
            }
        }
        refusal.map(Err)
    }

    /// Whether `template` claims to be a later revision of a built-in than this agent has.
    fn is_later(&self, template: &Template) -> bool {
        let newest = self.site().and_then(|site| site.revisions(template.name()).next());
        newest.is_some_and(|own| own.revision() < template.revision())
    }

    /// Refuses `template` unless it can be trusted. `addressed` says that the caller itself gave
    /// this provider's host and path.
    fn vouch<'a>(
        &self,
        template: &'a Template,
        addressed: bool,
        options: &Options,
    ) -> Result<Trusted<'a>> {
        let is_pinned = |template: &Template| {
            !options.pinned.is_empty() && options.pinned.contains(&template.digest_at(&self.host))
        };
        if is_pinned(template) {
            return Ok(Trusted(template));
        }
        let (name, host, site) = (template.name(), shown(&self.host), self.site());
        let own = || site.iter().flat_map(|site| site.revisions(name));
        if !own().any(|own| own == *template) {
            // The digest is left out: one copied from this message would vouch for nothing.
            let fault = match own().next() {
                Some(_) if self.is_later(template) => {
                    "is a later revision than this agent has, which an upgrade would bring"
                }
                Some(_) => "differs from the built-in template of that name",
                None => "is not built in",
            };
            return Err(Error::Untrusted(format!(
                "the ARI's `{name}` at {host} {fault}; to use it, review it and pin its digest"
            )));
        }
        // The pin of another revision vouches for the same host and path.
        if addressed || self.is_original() || own().any(|own| is_pinned(&own)) {
            return Ok(Trusted(template));
        }
        Err(Error::Untrusted(format!(
            "the ARI would send `{name}` to {}; if that is right, give it under `hosts` for {}",
            shown(&format!(
                "{}{}",
                self.host,
                self.dialect.path_prefix.as_deref().unwrap_or_default()
            )),
            shown(&self.name)
        )))
    }

    /// Whether this is a built-in provider or a preset under its own name, host and paths.
    fn is_original(&self) -> bool {
        if let Some(preset) = self.site().and_then(|site| site.preset) {
            return preset.name == self.name
                && preset.owns(&self.host)
                && self.prefix() == preset.prefix();
        }
        self.builtin.as_ref() == Some(&self.name)
            && self.dialect.path_prefix.is_none()
            && builtin::host(&self.name).is_ok_and(|host| host == Some(&self.host))
    }

    /// Whether the caller's `hosts` give this provider's host, and any path that the ARI chose.
    pub(crate) fn is_named_by(&self, options: &Options) -> bool {
        let Some(given) = options.hosts.get(&self.name) else { return false };
        let given = given.trim().trim_start_matches("https://").trim_end_matches('/');
        let (host, path) = given.split_at(given.find('/').unwrap_or(given.len()));
        let usual = self.prefix() == self.usual_prefix()
            || self.prefix() == "/v1" && self.builtin.as_deref() == Some("openai");
        normalise_host(host) == self.host
            && (path == self.prefix()
                || path.is_empty() && usual
                || self.other_prefixes().any(|other| other == path))
    }

    /// The base URLs' paths that stand for this provider's own, by its preset.
    pub(crate) fn other_prefixes(&self) -> impl Iterator<Item = &'static str> + Clone {
        let preset = self.site().and_then(|site| site.by_host);
        let unmoved = preset.filter(|_| self.dialect.path_prefix.is_none());
        unmoved.into_iter().flat_map(|preset| preset.prefixes())
    }

    fn prefix(&self) -> &str {
        self.dialect.path_prefix.as_deref().unwrap_or(self.usual_prefix())
    }

    fn usual_prefix(&self) -> &'static str {
        self.site().map_or("", |site| site.usual_prefix())
    }
}
