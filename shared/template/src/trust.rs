//! What the agent believes of a catalogue.
//!
//! A template decides where a caller's data goes, whether the provider stores it, and which parts
//! of the reply the ARI gets to see. So the agent uses one only if its caller pinned it, or if it
//! equals the agent's own copy of a built-in and goes to a host that the ARI did not choose.

use crate::{
    Catalog, Error, Options, Provider, Result, Template, builtin, catalog::normalise_host,
    error::shown,
};

impl Catalog {
    /// The templates that [`Catalog::fill`] would use under `options`, one for each name.
    pub fn trusted(&self, options: &Options) -> Vec<(&Provider, &Template)> {
        let mut trusted: Vec<(&Provider, &Template)> = Vec::new();
        for provider in &self.providers {
            for template in &provider.templates {
                let taken = trusted.iter().any(|(_, other)| other.name() == template.name());
                if !taken
                    && provider.vouch(template, provider.is_named_by(options), options).is_ok()
                {
                    trusted.push((provider, template));
                }
            }
        }
        trusted
    }
}

impl Provider {
    /// The headers in which the templates that can be trusted here send the API key.
    pub fn key_headers(&self, options: &Options) -> Vec<(String, String)> {
        let trusted = self.templates.iter().filter(|t| self.vouch(t, true, options).is_ok());
        trusted.filter_map(Template::secret_header).collect()
    }

    /// Refuses `template` unless it can be trusted. `addressed` says that the caller itself gave
    /// this provider's host and path.
    pub(crate) fn vouch(
        &self,
        template: &Template,
        addressed: bool,
        options: &Options,
    ) -> Result<()> {
        if options.pinned.contains(&template.digest_at(&self.host)) {
            return Ok(());
        }
        let (name, host) = (template.name(), shown(&self.host));
        let own = self
            .builtin
            .as_ref()
            .map(|builtin| builtin::templates(builtin, &self.name, &self.host, &self.dialect));
        let own = own.and_then(Result::ok).unwrap_or_default();
        if !own.contains(template) {
            // The digest is left out: one copied from this message would vouch for nothing.
            let fault = match own.iter().any(|own| own.name() == name) {
                true => "differs from the built-in template of that name",
                false => "is not built in",
            };
            return Err(Error::Untrusted(format!(
                "the ARI's `{name}` at {host} {fault}; to use it, review it and pin its digest"
            )));
        }
        if addressed || self.is_original() {
            return Ok(());
        }
        Err(Error::Untrusted(format!(
            "the ARI would send `{name}` to {}; if that is right, give it under `hosts` for {}",
            shown(&self.base_url()),
            shown(&self.name)
        )))
    }

    /// Whether this is a built-in provider under its own name, host and paths.
    fn is_original(&self) -> bool {
        self.builtin.as_ref() == Some(&self.name)
            && self.dialect.path_prefix.is_none()
            && builtin::host(&self.name).is_ok_and(|host| host == Some(&self.host))
    }

    /// Whether the caller's `hosts` give this provider's host, and any path that the ARI chose.
    pub(crate) fn is_named_by(&self, options: &Options) -> bool {
        let Some(given) = options.hosts.get(&self.name) else { return false };
        let given = given.trim().trim_start_matches("https://").trim_end_matches('/');
        let (host, path) = given.split_at(given.find('/').unwrap_or(given.len()));
        let usual = builtin::base_path(self.builtin.as_deref().unwrap_or_default());
        let prefix = self.dialect.path_prefix.as_deref().unwrap_or(usual);
        normalise_host(host) == self.host && (path == prefix || path.is_empty() && prefix == usual)
    }

    fn base_url(&self) -> String {
        format!("{}{}", self.host, self.dialect.path_prefix.as_deref().unwrap_or_default())
    }
}
