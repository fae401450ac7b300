//! Text with `{field}` placeholders. `{{` and `}}` stand for braces.

use serde::{Deserialize, Serialize};

use crate::error::shown;

/// A stretch of a request: the template's own text, or a field by name.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Part {
    Text(String),
    Field(String),
}

/// Text and fields, strictly alternating: two adjacent fields would let each move their boundary.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Pattern(Vec<Part>);

impl Pattern {
    pub fn parts(&self) -> &[Part] {
        &self.0
    }

    pub fn fields(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|part| match part {
            Part::Field(name) => Some(name.as_str()),
            Part::Text(_) => None,
        })
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|part| match part {
            Part::Text(text) => Some(text.as_str()),
            Part::Field(_) => None,
        })
    }

    /// The field that is the whole pattern, if there is one.
    pub fn sole_field(&self) -> Option<&str> {
        match self.parts() {
            [Part::Field(name)] => Some(name),
            _ => None,
        }
    }

    pub fn text(&mut self, text: &str) {
        match self.0.last_mut() {
            Some(Part::Text(last)) => last.push_str(text),
            _ if text.is_empty() => {}
            _ => self.0.push(Part::Text(text.into())),
        }
    }

    pub fn field(&mut self, name: &str) {
        self.0.push(Part::Field(name.into()));
    }

    pub fn append(&mut self, other: &Self) {
        for part in other.parts() {
            match part {
                Part::Text(text) => self.text(text),
                Part::Field(name) => self.field(name),
            }
        }
    }

    /// The stretches of text that result from giving each field its value.
    pub fn resolve<'a>(&'a self, value: &dyn Fn(&str) -> Option<&'a str>) -> Vec<&'a str> {
        let resolve = |part: &'a Part| match part {
            Part::Text(text) => Some(text.as_str()),
            Part::Field(name) => value(name),
        };
        self.0.iter().filter_map(resolve).collect()
    }

    /// What each field must be for the pattern to spell `text`. A field ends where the text after
    /// it first appears.
    pub fn capture<'t>(&self, mut text: &'t str) -> Option<Vec<(&str, &'t str)>> {
        let mut captured = Vec::new();
        for (index, part) in self.0.iter().enumerate() {
            match part {
                Part::Text(literal) => text = text.strip_prefix(literal.as_str())?,
                Part::Field(name) => {
                    let end = match &self.0[index + 1..] {
                        [Part::Text(last)] => text.strip_suffix(last.as_str())?.len(),
                        [Part::Text(next), ..] => text.find(next.as_str())?,
                        _ => text.len(),
                    };
                    captured.push((name.as_str(), &text[..end]));
                    text = &text[end..];
                }
            }
        }
        text.is_empty().then_some(captured)
    }
}

/// Whether `name` can name a field or a billed value.
pub(crate) fn is_identifier(name: &str) -> bool {
    name.len() <= 64
        && name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(source: String) -> Result<Self, String> {
        let mut pattern = Self::default();
        let mut rest = source.as_str();
        while let Some(at) = rest.find(['{', '}']) {
            pattern.text(&rest[..at]);
            let (brace, after) = rest[at..].split_at(1);
            if let Some(after) = after.strip_prefix(brace) {
                pattern.text(brace);
                rest = after;
                continue;
            }
            let placeholder =
                after.split_once('}').filter(|(name, _)| brace == "{" && is_identifier(name));
            let Some((name, after)) = placeholder else {
                return Err(format!(
                    "`{brace}` is not part of a `{{field}}`; double it to mean a brace"
                ));
            };
            if matches!(pattern.0.last(), Some(Part::Field(_))) {
                return Err(format!("{} needs text between it and the field before", shown(name)));
            }
            pattern.field(name);
            rest = after;
        }
        pattern.text(rest);
        Ok(pattern)
    }
}

impl From<Pattern> for String {
    fn from(pattern: Pattern) -> Self {
        let spell = |part| match part {
            Part::Text(text) => text.replace('{', "{{").replace('}', "}}"),
            Part::Field(name) => format!("{{{name}}}"),
        };
        pattern.0.into_iter().map(spell).collect()
    }
}
