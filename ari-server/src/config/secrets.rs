//! Where secrets come from. The configuration names an environment variable or a file, never the secret itself.

use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;

use super::source::{Error, Place, Source};
use crate::secret::Secret;

/// What to ask for when a provider's secret is a service account's key.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct OAuth {
    /// What its access tokens may do.
    pub scopes: Vec<String>,
    /// The user for whom it acts, by domain-wide delegation.
    pub subject: Option<String>,
}

impl OAuth {
    /// With the least scope that a built-in provider's templates need, unless others were given.
    pub(super) fn for_builtin(mut self, builtin: Option<&str>) -> Self {
        let scope = match builtin {
            Some("bigquery") if self.scopes.is_empty() => "bigquery",
            Some("gmail") if self.scopes.is_empty() => "gmail.readonly",
            _ => return self,
        };
        self.scopes.push(format!("https://www.googleapis.com/auth/{scope}"));
        self
    }
}

/// A secret that has not been read yet. Commands that need no secret never read it.
#[derive(Clone, Debug)]
pub struct SecretSource {
    origin: Origin,
    place: Place,
}

#[derive(Clone, Debug)]
enum Origin {
    Env(String),
    File(PathBuf),
}

impl SecretSource {
    /// The source that the keys `{stem}_env` and `{stem}_file` give, if either does.
    pub(super) fn new(
        source: &Source,
        stem: &str,
        env: Option<Spanned<String>>,
        file: Option<Spanned<String>>,
    ) -> Result<Option<Self>, Error> {
        let (origin, span) = match (env, file) {
            (None, None) => return Ok(None),
            (Some(_), Some(file)) => {
                return Err(
                    source.error(file.span(), format!("give {stem}_env or {stem}_file, not both"))
                );
            }
            (None, Some(file)) => {
                (Origin::File(source.resolve(file.get_ref().trim())), file.span())
            }
            (Some(env), None) => {
                // The value is not repeated, since the usual mistake is to paste the secret here.
                let name = env.get_ref().trim();
                if name.is_empty()
                    || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
                {
                    let cause = format!(
                        "{stem}_env takes the name of an environment variable, not its value"
                    );
                    return Err(source.error(env.span(), cause));
                }
                (Origin::Env(name.into()), env.span())
            }
        };
        Ok(Some(Self { origin, place: source.place(span) }))
    }

    /// Reads the secret as it is now, without the spaces and line breaks around it.
    pub fn read(&self) -> Result<Secret, Error> {
        let trimmed = |text: &str| Secret::from(text.trim_matches(is_stray).to_owned());
        let secret = match &self.origin {
            Origin::Env(name) => trimmed(
                Secret::from(std::env::var(name).map_err(|_| self.error("is not set"))?).expose(),
            ),
            Origin::File(path) => {
                trimmed(Source::read(path).map_err(|error| self.place.error(error))?.text())
            }
        };
        if secret.expose().is_empty() { Err(self.error("is empty")) } else { Ok(secret) }
    }

    /// An error that names the variable or file, and the line of the configuration that names it.
    pub fn error(&self, fault: &str) -> Error {
        self.place.error(match &self.origin {
            // Some providers' keys would pass for a name, but none is in capitals.
            Origin::Env(name) if name.contains(char::is_lowercase) => {
                format!("the environment variable named here {fault}")
            }
            Origin::Env(name) => format!("the environment variable {name} {fault}"),
            Origin::File(path) => format!("{} {fault}", path.display()),
        })
    }
}

/// What copying from a web page or a terminal leaves around a secret.
fn is_stray(char: char) -> bool {
    char.is_whitespace() || matches!(char, '\u{feff}' | '\u{200b}')
}
