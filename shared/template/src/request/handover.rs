//! The public parts of a hand-over request, which the agent must prove that it sent.

use std::collections::BTreeSet;

use crate::{
    Error, Extent, Lane, Pins, Result, SECRET, Shape, Template,
    format::{
        definition::Http,
        json::{Node, Writer, join},
        pattern::Pattern,
    },
    request::host::check_host,
    util::glob,
};

/// A hand-over request, but for the API key and the middle of the body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Handover {
    /// The HTTP method.
    pub method: String,
    /// The path and query.
    pub path: String,
    /// Lower-case names with their values: all but the host, the length and the API key.
    pub headers: Vec<(String, String)>,
    /// The lower-case name of the API key's header, and what precedes the key in its value.
    pub secret_header: (String, String),
    /// What the body starts with: `{` and any pins. A pin ends in a comma, so that the agent cannot
    /// add digits to a number.
    pub first: Vec<u8>,
    /// What the body ends with: any pins and `}`. A pin starts with a comma, so that the agent
    /// cannot escape its opening quote.
    pub last: Vec<u8>,
    /// The length of the body. It is at least that of `first` and `last` together.
    pub body_len: usize,
}

/// A pattern with the call's public fields in it.
fn spell(pattern: &Pattern, shape: &Shape) -> String {
    pattern.resolve(&|name| shape.public.get(name).map(String::as_str)).concat()
}

impl Http {
    /// The headers of a call after a hand-over: all but the host, the length and the API key.
    pub(crate) fn public_headers(&self, shape: &Shape) -> Vec<(String, String)> {
        let mut headers = vec![("accept-encoding".into(), "identity".into())];
        if self.body.is_some() {
            headers.push(("content-type".into(), "application/json".into()));
        }
        for (name, value) in &self.headers {
            if value.fields().all(|name| shape.public.contains_key(name)) {
                // HTTP/2 forbids space around a value (RFC 9113, section 8.2.1).
                headers.push((name.to_ascii_lowercase(), spell(value, shape).trim().into()));
            }
        }
        headers
    }
}

impl Template {
    /// The [`Handover::secret_header`] of this template's calls, if it has that lane and a key.
    pub fn secret_header(&self) -> Option<(String, String)> {
        let has_lane = self.pins().is_some() || self.is_provable();
        let headers = &self.definition().http.as_ref().filter(|_| has_lane)?.headers;
        let (name, value) =
            headers.iter().find(|(_, value)| value.fields().any(|f| f == SECRET))?;
        Some((name.to_ascii_lowercase(), value.resolve(&|_| None).concat()))
    }

    /// The public parts of a hand-over call to `host`.
    pub fn handover(&self, host: &str, shape: &Shape) -> Result<Handover> {
        check_host(host)?;
        self.check_shape(shape)?;
        let (Extent::Handover { body_len, open }, Some(http)) =
            (&shape.extent, &self.definition().http)
        else {
            return Err(Error::Invalid("the call is not in the hand-over lane".into()));
        };
        let (first, last) = self.in_lane(Lane::Handover).pinned_ends(shape, open);
        if *body_len < first.len() + last.len() {
            return Err(Error::Invalid(format!(
                "a body of {body_len} bytes has no room for its pins"
            )));
        }

        let present = |name: &str| shape.public.contains_key(name);
        Ok(Handover {
            method: http.method.clone(),
            path: spell(&http.target(&present), shape),
            headers: http.public_headers(shape),
            secret_header: self.secret_header().unwrap_or_default(),
            first: first.into(),
            last: last.into(),
            body_len: *body_len,
        })
    }

    /// Whether the hand-over lane pins `member`, in a call that leaves `open` to the agent.
    pub(crate) fn is_pinned(&self, member: &str, node: &Node, open: &BTreeSet<String>) -> bool {
        if self.expanded().may_open(member) {
            !open.contains(member)
        } else {
            self.expanded().is_known(node)
        }
    }

    /// Whether a call lacks a member that its model would refuse even as a pin.
    fn goes_without(&self, member: &str, node: &Node, shape: &Shape) -> bool {
        let terms = self.definition().handover.as_ref();
        let Some(models) = terms.and_then(|terms| terms.unpinned.get(member)) else { return false };
        let model = self.model(shape).unwrap_or_default();
        !node.fields().iter().any(|&name| shape.public.contains_key(name))
            && models.iter().any(|pattern| glob::matches(pattern, &model))
    }

    /// The start and end of the body. What the call lacks is pinned too, to its default or to
    /// `null`, since the agent could otherwise add it unseen.
    pub(crate) fn pinned_ends(&self, shape: &Shape, open: &BTreeSet<String>) -> (String, String) {
        let values = self.effective(shape);
        let writer = Writer { fields: self.fields(), present: &|name| values.contains_key(name) };
        let null = |name| writer.member(name, &Node::Scalar(serde_json::Value::Null));
        let off = self
            .definition()
            .handover
            .iter()
            .flat_map(|terms| &terms.off)
            .filter_map(|name| null(name));
        let members = self.expanded().members(self.is_streamed(shape));
        let pinned = members
            .filter(|(name, node)| self.is_pinned(name, node, open))
            .filter(|(name, node)| !self.goes_without(name, node, shape))
            .filter_map(|(name, node)| writer.member(name, node).or_else(|| null(name)));
        // Where a provider folds an alias into its member, the later of the two should be the value.
        let pins: Vec<_> = off.chain(pinned).collect();
        let pins =
            join("", &pins, "").resolve(&|name| values.get(name).map(String::as_str)).concat();

        let at = |end| {
            !pins.is_empty() && self.pins().is_some_and(|pins| pins == end || pins == Pins::Both)
        };
        (
            if at(Pins::First) { format!("{{{pins},") } else { "{".into() },
            if at(Pins::Last) { format!(",{pins}}}") } else { "}".into() },
        )
    }
}
