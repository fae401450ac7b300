//! Takes a caller's request apart into a template's fields, whichever lane it will take.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
};

use ari_circuit::Kind;
use percent_encoding::percent_decode_str;
use serde_json::{Value, value::RawValue};
use zeroize::{Zeroize, Zeroizing};

use crate::{
    Error, Owner, Request, Result, Template,
    error::shown,
    fill::trust::Trusted,
    format::{
        definition::Http,
        json::{Members, Node, compact, raw_members},
        pattern::Pattern,
    },
    request::shape::check_body_length,
    util::glob,
};

/// A caller's values. Long ones are borrowed from the caller, and copies are wiped.
pub(crate) struct Arguments<'a> {
    pub template: &'a Template,
    /// The fields that were given, as they stand on the wire.
    pub values: BTreeMap<&'a str, Cow<'a, str>>,
    /// Members that the template does not know. Only the hand-over lane can carry them.
    pub extras: Vec<Extra<'a>>,
    /// Whether the caller itself asked for the members that make a stream report usage.
    pub asked_for_usage: bool,
    /// The field that caps the output, if the caller left it to the template.
    pub open_cap: Option<&'a str>,
}

pub(crate) struct Extra<'a> {
    /// The open object that holds it, or `None` for the body itself.
    pub parent: Option<String>,
    pub name: String,
    pub json: &'a str,
}

impl<'a> Arguments<'a> {
    /// From the arguments of a call. One that names no field is taken as a member of the body.
    pub fn from_json(trusted: Trusted<'a>, json: &'a str) -> Result<Self> {
        let template = trusted.template();
        check_body_length(json.len())?;
        let mut parsed = Self::new(trusted);
        let mut members = Vec::new();
        for (name, json) in object("the arguments", json)? {
            match template.fields().contains_key(&name) {
                true => parsed.json(&name, json)?,
                false => members.push((name, json)),
            }
        }
        parsed.body(members)?;
        parsed.finish()
    }

    /// From an HTTP request for which [`Http::matches`] holds.
    pub fn from_request(trusted: Trusted<'a>, http: &Http, request: &Request<'a>) -> Result<Self> {
        check_body_length(request.body.len())?;
        let mut parsed = Self::new(trusted);
        for (name, value) in http.path.capture(request.path).unwrap_or_default() {
            parsed.text(name, &decode(name, value)?)?;
        }

        for parameter in
            request.query.trim_start_matches('?').split('&').filter(|pair| !pair.is_empty())
        {
            let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
            let name = decode("a parameter's name", name)?;
            if http.ignore.contains(&name) {
                continue;
            }
            let pattern =
                http.query.get(&*name).ok_or_else(|| parsed.not_allowed("parameter", &name))?;
            let value = Zeroizing::new(value.replace('+', "%20"));
            // A constant may be spelled with other escapes than the template's.
            let constant = decode(&name, &pattern.resolve(&|_| None).concat())?;
            if pattern.fields().next().is_some() || constant != decode(&name, &value)? {
                for (field, value) in
                    pattern.capture(&value).ok_or_else(|| parsed.differs(&name, pattern))?
                {
                    parsed.text(field, &decode(field, value)?)?;
                }
            }
        }

        // Other headers, the caller's credentials and user agent among them, are not passed on.
        for (name, value) in request.headers {
            let known = http.headers.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
            if let Some((_, pattern)) =
                known.filter(|(_, pattern)| pattern.fields().any(|f| parsed.is_agents(f)))
            {
                for (field, value) in
                    pattern.capture(value.trim()).ok_or_else(|| parsed.differs(name, pattern))?
                {
                    parsed.text(field, value)?;
                }
            }
        }

        if !request.body.is_empty() {
            let body = str::from_utf8(request.body)
                .map_err(|_| Error::Invalid("the body is not UTF-8".into()))?;
            parsed.body(object("the body", body)?)?;
        }
        parsed.finish()
    }

    fn new(trusted: Trusted<'a>) -> Self {
        let (values, extras) = (BTreeMap::new(), Vec::new());
        Self {
            template: trusted.template(),
            values,
            extras,
            asked_for_usage: false,
            open_cap: None,
        }
    }

    fn finish(mut self) -> Result<Self> {
        self.open_cap = self.template.token_cap().filter(|cap| !self.values.contains_key(cap));
        for (name, field) in self.template.fields() {
            if let Some(default) = field.default.as_ref().filter(|_| !field.optional)
                && !self.values.contains_key(name.as_str())
            {
                self.values.insert(name, field.constant(name, default)?.into());
            }
        }
        for public in [true, false] {
            self.template.check_present(public, &|name| self.values.contains_key(name))?;
        }
        Ok(self)
    }

    fn body(&mut self, given: Vec<(String, &'a str)>) -> Result<()> {
        let definition = self.template.definition();
        let given = self.admitted(given)?;
        let added = definition.stream.iter().flat_map(|stream| &stream.body);
        let (for_stream, given): (Vec<_>, Vec<_>) =
            given.into_iter().partition(|(name, _)| added.clone().any(|(added, _)| added == name));
        self.members("", &self.template.expanded().body, given)?;

        // The template needs these whatever the caller says, so a differing constant is no error.
        let mut agreed = 0;
        for (name, node) in added.clone() {
            for &(_, json) in
                for_stream.iter().filter(|(given, json)| given == name && *json != "null")
            {
                agreed += usize::from(self.overridden(name, node, json)?);
            }
        }
        self.asked_for_usage = agreed >= added.count();
        Ok(())
    }

    /// A body's members without those that the template ignores, unless it refuses one.
    ///
    /// A refused member whose value asks for nothing, such as `false`, counts as absent.
    fn admitted(&self, given: Vec<(String, &'a str)>) -> Result<Vec<(String, &'a str)>> {
        let Some(http) = &self.template.definition().http else { return Ok(given) };
        let mut admitted = Vec::new();
        for (name, json) in given.into_iter().filter(|(name, _)| !http.ignore.contains(name)) {
            let mut wanted = true;
            for (rule, fix) in &http.refuse {
                let refused = match rule.split_once('.') {
                    None if is_spelling_of(&name, rule) => {
                        wanted = false;
                        (!is_nothing(json)).then(|| format!("the member {}", shown(&name)))
                    }
                    Some((member, kind))
                        if member == name && kind.split('/').all(|part| json.contains(part)) =>
                    {
                        lists(json, &[kind.into()]).then(|| format!("`{kind}` in `{member}`"))
                    }
                    _ => None,
                };
                if let Some(what) = refused {
                    let template = self.template.name();
                    return Err(Error::Invalid(format!(
                        "`{template}` does not allow {what}: {fix}"
                    )));
                }
            }
            admitted.extend(wanted.then_some((name, json)));
        }
        Ok(admitted)
    }

    fn members(
        &mut self,
        parent: &str,
        known: &Members,
        given: Vec<(String, &'a str)>,
    ) -> Result<()> {
        let path = |name: &str| {
            if parent.is_empty() { name.to_owned() } else { format!("{parent}.{name}") }
        };
        let terms = self.template.definition().handover.as_ref();
        let off = terms.filter(|_| parent.is_empty()).map_or(&[][..], |terms| &terms.off);
        for (name, json) in given {
            let alias = self.template.aliases().find(|&(alias, _)| alias == path(&name));
            let name = alias.map_or(name, |(_, name)| name.into());
            if let Some(node) = known.get(&name) {
                self.node(&path(&name), node, json)?;
            } else if off.contains(&name) {
                if json != "null" {
                    return Err(self.not_allowed("member", &name));
                }
            } else {
                // Some providers ignore letter case, and would take this for a known member.
                let look_alike = known.keys().any(|known| known.eq_ignore_ascii_case(&name))
                    || off.iter().any(|off| is_spelling_of(&name, off));
                if look_alike || !(parent.is_empty() || self.template.expanded().may_open(parent)) {
                    return Err(self.not_allowed("member", &path(&name)));
                }
                self.extras.push(Extra {
                    parent: (!parent.is_empty()).then(|| parent.into()),
                    name,
                    json,
                });
            }
        }
        Ok(())
    }

    fn node(&mut self, path: &str, node: &Node, json: &'a str) -> Result<()> {
        let template = self.template;
        let differs = || {
            let expected = Value::from(node.clone());
            Error::Invalid(format!(
                "`{}` fixes {} as {expected}; leave it out",
                template.name(),
                shown(path)
            ))
        };
        if let Node::String(pattern) = node
            && let Some(name) = pattern.sole_field()
        {
            return self.json(name, json);
        }
        match node {
            _ if json == "null" => Ok(()),
            Node::Scalar(constant) => equals(json, constant).then_some(()).ok_or_else(differs),
            Node::Object(known) => self.members(path, known, object(&shown(path), json)?),
            Node::String(pattern) => {
                let text =
                    Zeroizing::<String>::new(serde_json::from_str(json).map_err(|_| differs())?);
                let captured = pattern.capture(&text).ok_or_else(differs)?;
                captured.into_iter().try_for_each(|(name, value)| self.text(name, value))
            }
            Node::Array(items) => {
                let given: Vec<&RawValue> = serde_json::from_str(json).map_err(|_| differs())?;
                if given.len() != items.len() {
                    return Err(differs());
                }
                items
                    .iter()
                    .zip(given)
                    .try_for_each(|(item, given)| self.node(path, item, given.get()))
            }
        }
    }

    /// Takes the fields of a member whose constants prevail, and says whether the caller gave the
    /// same constants.
    fn overridden(&mut self, path: &str, node: &Node, json: &'a str) -> Result<bool> {
        let Node::Object(known) = node else {
            return match node {
                Node::Scalar(constant) => Ok(equals(json, constant)),
                _ => self.node(path, node, json).map(|()| true),
            };
        };
        let given = object(&shown(path), json)?;
        let is_given = |name: &String| given.iter().any(|(given, _)| given == name);
        let mut agreed =
            known.iter().all(|(name, node)| is_given(name) || !node.fields().is_empty());
        for (name, json) in given {
            let path = format!("{path}.{name}");
            let node = known.get(&name).ok_or_else(|| self.not_allowed("member", &path))?;
            agreed &= self.overridden(&path, node, json)?;
        }
        Ok(agreed)
    }

    /// Sets a field from JSON. `null` is no value, unless a private JSON value can carry it.
    fn json(&mut self, name: &str, json: &'a str) -> Result<()> {
        let Some((name, field)) =
            self.template.fields().get_key_value(name).filter(|_| self.is_agents(name))
        else {
            return Err(Error::Invalid(format!("the ARI supplies `{name}`; leave it out")));
        };
        if json == "null" && (field.public || field.kind != Kind::JsonValue) {
            return Ok(());
        }
        self.set(name, field.convert(name, json)?)
    }

    /// Sets a field from plain text. What stands in the place of a field of the ARI's is ignored.
    fn text(&mut self, name: &str, text: &str) -> Result<()> {
        match self.template.fields().get_key_value(name).filter(|_| self.is_agents(name)) {
            Some((name, field)) => self.set(name, field.escape(text).into()),
            None => Ok(()),
        }
    }

    fn set(&mut self, name: &'a str, value: Cow<'a, str>) -> Result<()> {
        let Some(earlier) = self.values.insert(name, value) else { return Ok(()) };
        let same = self.values[name] == earlier;
        wipe(earlier);
        same.then_some(()).ok_or_else(|| {
            Error::Invalid(format!("`{name}` is given twice, with different values"))
        })
    }

    fn is_agents(&self, name: &str) -> bool {
        self.template.fields().get(name).is_some_and(|field| field.owner == Owner::Agent)
    }

    pub fn not_allowed(&self, what: &str, name: &str) -> Error {
        Error::Invalid(format!(
            "`{}` does not allow the {what} {}; leave it out",
            self.template.name(),
            shown(name)
        ))
    }

    fn differs(&self, name: &str, pattern: &Pattern) -> Error {
        let expected = String::from(pattern.clone());
        Error::Invalid(format!("`{}` fixes {} as `{expected}`", self.template.name(), shown(name)))
    }
}

impl Drop for Arguments<'_> {
    fn drop(&mut self) {
        std::mem::take(&mut self.values).into_values().for_each(wipe);
    }
}

impl Http {
    /// Whether `request` has this method and path.
    pub(crate) fn matches(&self, request: &Request<'_>) -> bool {
        let in_segments =
            |captured: Vec<(&str, &str)>| captured.iter().all(|(_, value)| !value.contains('/'));
        self.method.eq_ignore_ascii_case(request.method)
            && self.path.capture(request.path).is_some_and(in_segments)
    }
}

fn wipe(value: Cow<'_, str>) {
    if let Cow::Owned(mut copy) = value {
        copy.zeroize();
    }
}

/// The members of an object in which no name comes twice, however it is escaped.
fn object<'a>(what: &str, json: &'a str) -> Result<Vec<(String, &'a str)>> {
    let members = raw_members(json)
        .map_err(|error| Error::Invalid(format!("{what} must be a JSON object: {error}")))?;
    let mut seen = BTreeSet::new();
    match members.iter().find(|(name, _)| !seen.insert(name)) {
        Some((name, _)) => Err(Error::Invalid(format!("{} appears twice in {what}", shown(name)))),
        None => Ok(members),
    }
}

/// Whether two names differ at most in letter case and underscores, as `aB` and `a_b` do.
fn is_spelling_of(name: &str, other: &str) -> bool {
    let letters = |name| str::bytes(name).filter(|&b| b != b'_').map(|b| b.to_ascii_lowercase());
    letters(name).eq(letters(other))
}

fn is_nothing(json: &str) -> bool {
    ["null", "false", "[]", "{}"].iter().any(|nothing| compact(json).eq(nothing.chars()))
}

fn equals(json: &str, constant: &Value) -> bool {
    !json.starts_with(['{', '[', '"'])
        && serde_json::from_str::<Value>(json).is_ok_and(|given| given == *constant)
}

pub(crate) fn decode(name: &str, encoded: &str) -> Result<Zeroizing<String>> {
    let text = percent_decode_str(encoded).decode_utf8();
    text.map(|text| Zeroizing::new(text.into()))
        .map_err(|_| Error::Invalid(format!("{} is not UTF-8", shown(name))))
}

/// Whether `json` is a list with an entry of one of these kinds. An object's kind is its `type`
/// or `id` or, without either, the name of any member. `kind/text` is one that also holds `text`.
pub(crate) fn lists(json: &str, patterns: &[String]) -> bool {
    let entries: Vec<&RawValue> = serde_json::from_str(json).unwrap_or_default();
    entries.into_iter().any(|entry| {
        let is_kind = |kind: &str| {
            patterns.iter().any(|pattern| {
                let (pattern, text) = pattern.split_once('/').unwrap_or((pattern, ""));
                glob::matches(pattern, kind) && entry.get().contains(text)
            })
        };
        let members = raw_members(entry.get()).unwrap_or_default();
        let named = |key| members.iter().find(|(name, _)| name == key);
        match named("type").or_else(|| named("id")) {
            Some((_, kind)) => serde_json::from_str(kind).is_ok_and(|kind: String| is_kind(&kind)),
            None => members.iter().any(|(name, value)| is_kind(name) && *value != "null"),
        }
    })
}
