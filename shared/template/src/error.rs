//! What can go wrong. Messages name fields and members, and never quote a private value.

use std::fmt;

/// The result of filling, checking or pricing a call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call is refused. Nothing has been sent.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The request or shape does not fit its template, or a setting makes no sense.
    #[error("{0}")]
    Invalid(String),
    /// A field or the whole request is over its limit.
    #[error("{0}")]
    TooLarge(String),
    /// The ARI has no such template, model or lane.
    #[error("{0}")]
    NotOffered(String),
    /// The ARI offers a template or host that neither this build nor its caller vouches for.
    #[error("{0}")]
    Untrusted(String),
}

/// Why a template does not load.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct TemplateError {
    /// The line of the file, counted from 1, if the template came from one.
    pub line: Option<usize>,
    /// The path of the key at fault, where it is known.
    pub key: Vec<String>,
    /// What is wrong there.
    pub cause: String,
}

impl TemplateError {
    pub(crate) fn at(key: &[&str], cause: impl Into<String>) -> Self {
        Self { line: None, key: key.iter().map(|&part| part.into()).collect(), cause: cause.into() }
    }
}

impl fmt::Display for TemplateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        if !self.key.is_empty() {
            write!(f, "{}: ", self.key.join("."))?;
        }
        f.write_str(&self.cause)
    }
}

/// A name from outside, made short and printable for a message.
pub(crate) fn shown(name: &str) -> String {
    const LONGEST: usize = 96;
    let start: String = name.chars().take(LONGEST).collect();
    let rest = if start.len() < name.len() { "..." } else { "" };
    format!("`{}{rest}`", start.escape_debug())
}
