//! Encodes a caller's values for one lane: a shape for the ARI, and the bytes that stay private.

use std::collections::{BTreeMap, BTreeSet};

use ari_circuit::Kind;
use serde_json::Value;
use zeroize::Zeroizing;

use crate::{
    Extent, Lane, MAX_HANDOVER_BODY, Private, Result, Shape,
    fill::parse::{Arguments, Extra},
    format::{
        json::{Node, Writer, compact, join},
        pattern::Pattern,
    },
    request::{padding, shape::check_body_length},
    util::btree::inserted,
};

/// Bodies are padded to at least this. Hand-over bytes are nearly free, and short prompts are the
/// easiest to guess from their length.
const SHORTEST_BODY: usize = 512;

impl Arguments<'_> {
    fn public(&self) -> BTreeMap<String, String> {
        let public =
            self.values.iter().filter(|(name, _)| self.template.expanded().is_public(name));
        inserted(public.map(|(&name, value)| (name.to_owned(), value.to_string())))
    }

    /// The values that only the hand-over lane makes public. One that is too long for that stays
    /// private, and opens the object that holds it.
    fn disclosed(&self) -> BTreeMap<String, String> {
        let expanded = self.template.in_lane(Lane::Handover).expanded();
        let can_open = |name: &str| {
            let mut members = expanded.body.iter();
            members.any(|(member, node)| expanded.may_open(member) && node.fields().contains(&name))
        };
        let names = expanded.definition.handover.iter().flat_map(|terms| &terms.public);
        let disclose = |name: &String| {
            let (field, given) = (&expanded.fields[name], self.values.get(name.as_str())?);
            let value: String = match field.kind {
                Kind::JsonValue => compact(given).collect(),
                _ => given.to_string(),
            };
            (value.len() <= field.bound() || !can_open(name)).then(|| (name.clone(), value))
        };
        inserted(names.filter_map(disclose))
    }

    pub fn joint(&self) -> Result<(Shape, Private)> {
        if let Some(extra) = self.extras.first() {
            let name = extra
                .parent
                .iter()
                .chain([&extra.name])
                .map(String::as_str)
                .collect::<Vec<_>>()
                .join(".");
            let what = if self.template.pins().is_some() {
                "joint lane to carry the member"
            } else {
                "member"
            };
            return Err(self.not_allowed(what, &name));
        }
        let (mut sizes, mut fields) = (BTreeMap::new(), BTreeMap::new());
        for (name, field) in self.template.fields().iter().filter(|(_, field)| !field.public) {
            let Some(given) = self.values.get(name.as_str()) else { continue };
            let mut value = Zeroizing::new(String::with_capacity(given.len()));
            match field.kind {
                Kind::JsonValue => value.extend(compact(given)),
                _ => value.push_str(given),
            }
            field.check(name, value.as_bytes())?;
            sizes.insert(name.clone(), padding::padded(value.len(), field.bound()));
            fields.insert(name.clone(), Zeroizing::new(value.as_bytes().to_vec()));
        }
        Ok((
            Shape { public: self.public(), extent: Extent::Joint { sizes } },
            Private::Fields(fields),
        ))
    }

    pub fn handover(&self, padding: bool) -> Result<(Shape, Private)> {
        let template = self.template.in_lane(Lane::Handover);
        let expanded = template.expanded();
        // No circuit checks these fields, and a bad integer would spoil the JSON.
        for (name, field) in expanded.fields.iter().filter(|(_, field)| field.kind == Kind::Integer)
        {
            self.values
                .get(name.as_str())
                .map_or(Ok(()), |value| field.check(name, value.as_bytes()))?;
        }
        let mut disclosed = self.disclosed();
        let is_private = |name: &&str| {
            self.values.contains_key(name)
                && !self.template.expanded().is_public(name)
                && !disclosed.contains_key(*name)
        };
        let holds_private = |name: &String, node: &Node| {
            node.fields().iter().any(is_private)
                || self.extras.iter().any(|extra| extra.parent.as_ref() == Some(name))
        };
        let open = expanded
            .body
            .iter()
            .filter(|(name, node)| expanded.may_open(name) && holds_private(name, node));
        let open: BTreeSet<_> = inserted(open.map(|(name, _)| name.clone()));

        // What stays unpinned need not be shown.
        for name in open.iter().flat_map(|member| expanded.body[member].fields()) {
            disclosed.remove(name);
        }
        let mut public = self.public();
        public.extend(disclosed);
        let mut shape = Shape { public, extent: Extent::Joint { sizes: BTreeMap::new() } };
        let (first, last) = template.pinned_ends(&shape, &open);
        let middle = self.unpinned(&open);
        let middle = middle.resolve(&|name| match name.parse::<usize>() {
            Ok(index) => self.extras.get(index).map(|extra| extra.json),
            Err(_) => self.values.get(name).map(|value| &**value),
        });

        let length = first.len() + middle.iter().map(|text| text.len()).sum::<usize>() + last.len();
        check_body_length(length)?;
        let body_len = if padding {
            padding::padded(length.max(SHORTEST_BODY), MAX_HANDOVER_BODY)
        } else {
            length
        };
        let mut body = Zeroizing::new(Vec::with_capacity(body_len));
        body.extend(first.as_bytes());
        middle.iter().for_each(|text| body.extend(text.as_bytes()));
        body.resize(body_len - last.len(), b' ');
        body.extend(last.as_bytes());
        shape.extent = Extent::Handover { body_len, open };
        Ok((shape, Private::Body(body)))
    }

    /// The members that the agent writes itself. An extra's value is a field named by its index.
    fn unpinned(&self, open: &BTreeSet<String>) -> Pattern {
        let extras = |parent: Option<&String>| {
            let within =
                self.extras.iter().enumerate().filter(|(_, extra)| extra.parent.as_ref() == parent);
            let member = |(index, extra): (usize, &Extra<'_>)| {
                let mut member = Pattern::default();
                member.text(&format!("{}:", Value::from(&*extra.name)));
                member.field(&index.to_string());
                member
            };
            within.map(member).collect::<Vec<_>>()
        };
        let writer = Writer {
            fields: self.template.fields(),
            present: &|name| self.values.contains_key(name),
        };
        let mut members = Vec::new();
        for (name, node) in &self.template.expanded().body {
            match node {
                Node::Object(known) if open.contains(name) => {
                    let inside = [writer.members(known), extras(Some(name))].concat();
                    members.push(join(&format!("{}:{{", Value::from(&**name)), &inside, "}"));
                }
                _ if self.template.in_lane(Lane::Handover).is_pinned(name, node, open) => {}
                _ => members.extend(writer.member(name, node)),
            }
        }
        members.extend(extras(None));
        join("", &members, "")
    }
}
