//! A request's named values: the query of a GET, or the JSON body of anything else.
//!
//! They are read by the command line's parsers. A name that no one takes is refused, so that a misspelt restriction
//! cannot leave a key unrestricted.

use std::collections::BTreeMap;
use std::time::Duration;

use axum::Json;
use axum::body::Body;
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{Answer, Failure};
use crate::admin::values::{self, OrNone, Parsed};
use crate::ledger::Page;

pub(super) const MAX_BODY: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

/// The items of a page.
pub(super) const DEFAULT_LIMIT: u64 = 100;
pub(super) const MAX_LIMIT: u64 = 1000;

type Parser<T> = fn(&str) -> Parsed<T>;

pub(super) struct Input {
    values: BTreeMap<String, Value>,
    /// The names that have been asked for.
    known: Vec<&'static str>,
}

impl<S: Sync> FromRequest<S> for Input {
    type Rejection = Failure;

    async fn from_request(request: Request, _: &S) -> Answer<Self> {
        let query = Query::<Vec<(String, String)>>::try_from_uri(request.uri());
        let query = query.map_err(|error| Failure::invalid(error.body_text()))?.0;
        let members = match *request.method() {
            Method::GET | Method::HEAD => {
                query.into_iter().map(|(name, text)| (name, text.into())).collect()
            }
            _ if query.is_empty() => read_body(request.into_body()).await?,
            _ => return Err(Failure::invalid("this route takes a JSON body, and no query")),
        };
        let mut values = BTreeMap::new();
        for (name, value) in members {
            // The command line has hyphens.
            if values.insert(name.replace('-', "_"), value).is_some() {
                return Err(Failure::invalid(format!("{} is given twice", quoted(&name))));
            }
        }
        Ok(Self { values, known: Vec::new() })
    }
}

async fn read_body(body: Body) -> Answer<Vec<(String, Value)>> {
    let bytes =
        match tokio::time::timeout(BODY_TIMEOUT, Limited::new(body, MAX_BODY).collect()).await {
            Ok(Ok(body)) => body.to_bytes(),
            Ok(Err(error)) if error.is::<LengthLimitError>() => {
                let cause = format!("a body may have at most {} KiB", MAX_BODY >> 10);
                return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, cause));
            }
            _ => return Err(Failure::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive")),
        };
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    if bytes.trim_ascii().is_empty() {
        return Ok(Vec::new());
    }
    members(bytes)
        .map_err(|error| Failure::invalid(format!("the body is not a JSON object: {error}")))
}

/// An object's members, repeated ones included.
fn members(bytes: &[u8]) -> anyhow::Result<Vec<(String, Value)>> {
    let members = ari_template::raw_members(str::from_utf8(bytes)?)?.into_iter();
    members.map(|(name, json)| Ok((name, serde_json::from_str(json)?))).collect()
}

impl Input {
    /// A string. `null` is the same as nothing.
    pub fn optional<T>(&mut self, name: &'static str, parse: Parser<T>) -> Answer<Option<T>> {
        let value = self.take(name).filter(|value| !value.is_null());
        value.map(|value| string(&value, parse)).transpose().map_err(|cause| fault(name, cause))
    }

    pub fn required<T>(&mut self, name: &'static str, parse: Parser<T>) -> Answer<T> {
        self.optional(name, parse)?.ok_or_else(|| Failure::invalid(format!("`{name}` is missing")))
    }

    /// A restriction, which `null` or `"none"` lifts.
    pub fn liftable<T>(
        &mut self,
        name: &'static str,
        parse: Parser<T>,
    ) -> Answer<Option<OrNone<T>>> {
        let read = |value: Value| match value.is_null() || value == "none" {
            true => Ok(OrNone(None)),
            false => string(&value, parse).map(|value| OrNone(Some(value))),
        };
        self.take(name).map(read).transpose().map_err(|cause| fault(name, cause))
    }

    /// The same for one that may be a JSON number.
    pub fn numeric<T>(
        &mut self,
        name: &'static str,
        parse: Parser<T>,
    ) -> Answer<Option<OrNone<T>>> {
        if let Some(value) = self.values.get_mut(name).filter(|value| value.is_number()) {
            *value = value.to_string().into();
        }
        self.liftable(name, parse)
    }

    /// Makes a `null` the same as nothing, where it would otherwise lift a restriction.
    pub fn ignore_null(&mut self, name: &str) {
        self.values.retain(|given, value| given != name || !value.is_null());
    }

    /// An array of strings, or one string with commas. `null` is an empty list.
    pub fn list<T>(&mut self, name: &'static str, parse: Parser<T>) -> Answer<Option<Vec<T>>> {
        let read = |value| match value {
            Value::Null => Ok(Vec::new()),
            Value::String(text) => text.split(',').map(parse).collect(),
            Value::Array(items) => items.iter().map(|item| string(item, parse)).collect(),
            _ => Err("expected an array of strings".into()),
        };
        self.take(name).map(read).transpose().map_err(|cause| fault(name, cause))
    }

    /// Where a page starts, and how long it is.
    pub fn paging<Next: DeserializeOwned>(&mut self) -> Answer<(Option<Next>, usize)> {
        let after = self.optional("after", |text| {
            let json = BASE64_URL_SAFE_NO_PAD.decode(text).unwrap_or_default();
            serde_json::from_slice(&json).map_err(|_| "expected the `next` of a page".into())
        })?;
        let limit = self.optional("limit", |text| {
            let limit = values::count(text).ok().filter(|limit| *limit <= MAX_LIMIT);
            limit.ok_or_else(|| format!("expected a whole number from 1 to {MAX_LIMIT}"))
        })?;
        Ok((after, limit.unwrap_or(DEFAULT_LIMIT) as usize))
    }

    /// Refuses whatever has not been taken.
    pub fn finish(self) -> Answer<()> {
        let Some(name) = self.values.keys().next() else { return Ok(()) };
        let known = if self.known.is_empty() { "nothing".into() } else { self.known.join(", ") };
        Err(Failure::invalid(format!("{} is unknown; this route takes {known}", quoted(name))))
    }

    fn take(&mut self, name: &'static str) -> Option<Value> {
        self.known.push(name);
        self.values.remove(name)
    }
}

/// What to search for, which may be nothing.
pub(super) fn search(text: &str) -> Parsed<String> {
    if text.trim().is_empty() { Ok(String::new()) } else { values::name(text) }
}

fn string<T>(value: &Value, parse: Parser<T>) -> Parsed<T> {
    parse(value.as_str().ok_or(match value {
        // A number may have lost digits on its way here.
        Value::Number(_) => "expected a string; amounts are decimals in quotes, such as \"5.00\"",
        _ => "expected a string",
    })?)
}

fn fault(name: &str, cause: String) -> Failure {
    Failure::invalid(format!("`{name}`: {cause}"))
}

fn quoted(name: &str) -> String {
    format!("`{}`", name.chars().take(40).collect::<String>())
}

/// The answer that holds a page.
pub(super) fn page(Page { items, next }: Page<impl Serialize, impl Serialize>) -> Json<Value> {
    let next = next.map(|next| BASE64_URL_SAFE_NO_PAD.encode(json!(next).to_string()));
    Json(json!({ "data": items, "next": next }))
}

/// The `{id}` in a route.
pub(super) struct Id(pub String);

impl<S: Send + Sync> FromRequestParts<S> for Id {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Answer<Self> {
        let id = Path::from_request_parts(parts, state).await;
        id.map(|Path(id)| Self(id)).map_err(|error| Failure::invalid(error.body_text()))
    }
}
