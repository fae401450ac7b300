//! A field's value as it stands on the wire: how it gets there, and whether it may.

use std::borrow::Cow;

use ari_circuit::Kind;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, value::RawValue};
use zeroize::Zeroizing;

use crate::{
    Error, Field, Result,
    error::shown,
    format::json::{compact, escape},
};

/// Everything but RFC 3986's unreserved characters.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

impl Field {
    /// The wire form of `text`, which is escaped as this field's kind requires.
    ///
    /// This is how the ARI prepares its own fields from its configuration.
    pub fn encode(&self, name: &str, text: &str) -> Result<Zeroizing<Vec<u8>>> {
        let value = Zeroizing::new(self.escape(text).into_bytes());
        self.check(name, &value)?;
        Ok(value)
    }

    pub(crate) fn escape(&self, text: &str) -> String {
        match self.kind {
            Kind::JsonString => escape(text),
            Kind::UrlComponent => {
                let mut encoded = String::with_capacity(3 * text.len());
                encoded.extend(utf8_percent_encode(text, RESERVED));
                encoded
            }
            Kind::JsonValue | Kind::Integer | Kind::PathSegment | Kind::HeaderValue => text.into(),
        }
    }

    /// The wire form of a caller's value, given as valid JSON.
    pub(crate) fn convert<'a>(&self, name: &str, json: &'a str) -> Result<Cow<'a, str>> {
        let inside = json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        match (self.kind, inside) {
            (Kind::JsonValue, _) if self.public => Ok(compact(json).collect()),
            (Kind::JsonValue, _) => Ok(json.into()),
            (Kind::JsonString, Some(inside)) if !self.public => Ok(inside.into()),
            (_, Some(_)) => {
                let text = serde_json::from_str(json).map_err(|_| self.wrong_kind(name))?;
                Ok(self.escape(&Zeroizing::<String>::new(text)).into())
            }
            (Kind::JsonString, None) => Err(self.wrong_kind(name)),
            (_, None) if json.starts_with(['{', '[']) => Err(self.wrong_kind(name)),
            (_, None) => Ok(self.escape(json).into()),
        }
    }

    /// The wire form of a value that the template itself gives.
    pub(crate) fn constant(&self, name: &str, value: &Value) -> Result<String> {
        self.convert(name, &value.to_string()).map(Cow::into_owned)
    }

    /// Refuses a wire form that the field does not admit.
    pub(crate) fn check(&self, name: &str, value: &[u8]) -> Result<()> {
        self.check_length(name, value.len())?;
        let leading_zero = self.kind == Kind::Integer && matches!(value, [b'0', _, ..]);
        // The circuit's check of JSON only keeps a value in its place. A public one can be parsed.
        let malformed = self.public
            && self.kind == Kind::JsonValue
            && serde_json::from_slice::<&RawValue>(value).is_err();
        if !self.kind.accepts(value) || leading_zero || malformed {
            return Err(self.wrong_kind(name));
        }
        if let Some([least, greatest]) = self.range {
            let number = str::from_utf8(value).ok().and_then(|digits| digits.parse().ok());
            if !number.is_some_and(|number| (least..=greatest).contains(&number)) {
                return Err(Error::Invalid(format!("`{name}` must be from {least} to {greatest}")));
            }
        }
        if !self.one_of.is_empty() {
            self.check_listed(name, value)?;
        }
        Ok(())
    }

    pub(crate) fn check_length(&self, name: &str, length: usize) -> Result<()> {
        let bound = self.bound();
        if length > bound {
            Err(Error::TooLarge(format!("`{name}` takes {length} bytes, and its limit is {bound}")))
        } else if self.fixed && length < bound {
            Err(Error::Invalid(format!(
                "`{name}` takes {length} bytes, and must take exactly {bound}"
            )))
        } else {
            Ok(())
        }
    }

    /// Only a public field has such a list, so the error may quote the value.
    fn check_listed(&self, name: &str, value: &[u8]) -> Result<()> {
        let listed = |value: &[u8]| {
            self.one_of.iter().any(|choice| {
                self.constant(name, choice).is_ok_and(|choice| choice.as_bytes() == value)
            })
        };
        // A header's value is a list (RFC 9110, section 5.3).
        if self.kind == Kind::HeaderValue {
            let mut items = value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii);
            return items.find(|item| !listed(item)).map_or(Ok(()), |item| {
                Err(Error::Invalid(format!(
                    "`{name}` does not allow {}; leave it out, or ask the ARI's operator to allow it",
                    shown(&String::from_utf8_lossy(item))
                )))
            });
        }
        let choices = || self.one_of.iter().map(Value::to_string).collect::<Vec<_>>().join(", ");
        let fault = || Error::Invalid(format!("`{name}` must be one of {}", choices()));
        listed(value).then_some(()).ok_or_else(fault)
    }

    fn wrong_kind(&self, name: &str) -> Error {
        let expected = match self.kind {
            Kind::JsonString | Kind::UrlComponent => "a string",
            Kind::JsonValue => "a JSON value nested at most 63 deep",
            Kind::Integer => "a whole number, zero or more",
            Kind::PathSegment => "letters, digits and `-._~@`, not starting with a dot",
            Kind::HeaderValue => "a string of printable ASCII",
        };
        Error::Invalid(format!("`{name}` must be {expected}"))
    }
}

/// The name of a kind, as templates spell it.
pub(crate) fn kind_name(kind: Kind) -> &'static str {
    match kind {
        Kind::JsonString => "json_string",
        Kind::JsonValue => "json_value",
        Kind::Integer => "integer",
        Kind::UrlComponent => "url_component",
        Kind::PathSegment => "path_segment",
        Kind::HeaderValue => "header_value",
    }
}
