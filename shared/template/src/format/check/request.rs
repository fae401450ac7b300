//! Each field's kind must fit its place, and the template's own text must be well formed.

use std::collections::BTreeSet;

use ari_circuit::Kind::{
    self, HeaderValue, Integer, JsonString, JsonValue, PathSegment, UrlComponent,
};

use super::{Checked, ensure};
use crate::{
    Owner, SECRET, TemplateError,
    format::{
        definition::{Http, Line},
        json::Node,
        pattern::{Part, Pattern},
        template::Expanded,
        value::kind_name,
    },
};

const METHODS: [&str; 5] = ["GET", "POST", "PUT", "PATCH", "DELETE"];

/// Headers that the protocol writes itself, or that would change how messages are framed.
const RESERVED_HEADERS: [&str; 12] = [
    "accept-encoding",
    "connection",
    "content-encoding",
    "content-length",
    "content-type",
    "expect",
    "host",
    "keep-alive",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

pub(super) fn check(template: &Expanded) -> Checked {
    let mut places = Places { template, used: BTreeSet::new() };
    match (&template.definition.http, &template.definition.line) {
        (Some(http), None) => places.http(http)?,
        (None, Some(line)) => places.line(line)?,
        _ => {
            return Err(TemplateError::at(&["line"], "a template has either `[http]` or `[line]`"));
        }
    }
    for name in template.fields.keys() {
        ensure(
            places.used.contains(name.as_str()),
            &["fields", name],
            "the request does not use this field",
        )?;
    }
    Ok(())
}

struct Places<'a> {
    template: &'a Expanded,
    used: BTreeSet<&'a str>,
}

impl<'a> Places<'a> {
    fn http(&mut self, http: &'a Http) -> Checked {
        ensure(
            METHODS.contains(&&*http.method),
            &["http", "method"],
            "must be GET, POST, PUT, PATCH or DELETE",
        )?;

        let key = ["http", "path"];
        let rooted = matches!(http.path.parts(), [Part::Text(start), ..] if start.starts_with('/'));
        ensure(rooted, &key, "must start with `/`")?;
        ensure(
            is_url_text(&http.path, b"/:@,=+"),
            &key,
            "has a character that needs %XX, or a query",
        )?;
        ensure(
            http.path.fields().all(|name| name != SECRET),
            &key,
            "the API key cannot go into a path",
        )?;
        self.pattern(&http.path, &key, &[PathSegment, Integer], false)?;

        for (name, value) in &http.query {
            let key = ["http", "query", name];
            let plain =
                name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~$[]".contains(&byte));
            ensure(plain && !name.is_empty(), &key, "is not a plain parameter name")?;
            ensure(is_url_text(value, b"/:@,+*()"), &key, "has a character that needs %XX")?;
            self.pattern(value, &key, &[UrlComponent, PathSegment, Integer], true)?;
        }

        let mut seen = BTreeSet::new();
        for (name, value) in &http.headers {
            let key = ["http", "headers", name];
            let lower = name.to_ascii_lowercase();
            let token =
                name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
            ensure(token && !name.is_empty(), &key, "is not a header name")?;
            ensure(!RESERVED_HEADERS.contains(&&*lower), &key, "the protocol decides this header")?;
            ensure(seen.insert(lower), &key, "appears twice")?;
            let printable =
                value.texts().all(|text| text.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
            ensure(printable, &key, "must be printable ASCII")?;
            self.pattern(value, &key, &[HeaderValue, UrlComponent, PathSegment, Integer], true)?;
        }
        let plain = |fix: &String| fix.len() <= 256 && !fix.contains(char::is_control);
        let cause = "gives each fix as one line of at most 256 bytes";
        ensure(http.refuse.values().all(plain), &["http", "refuse"], cause)?;
        self.body(http)
    }

    fn body(&mut self, http: &'a Http) -> Checked {
        let template = self.template;
        let has_members = template.members(true).next().is_some();
        ensure(
            http.body.is_some() || !has_members,
            &["http"],
            "members need an `[http.body]` to go into",
        )?;
        ensure(
            http.body.is_none() || http.method != "GET",
            &["http", "body"],
            "a GET has no body",
        )?;
        for (name, node) in &template.body {
            self.node(node, &["http", "body", name], true)?;
        }

        for (alias, name) in &http.aliases {
            let (members, alias_name) = match alias.split_once('.') {
                None => (Some(&template.body), alias.as_str()),
                Some((parent, alias_name)) => match template.body.get(parent) {
                    Some(Node::Object(members)) => (Some(members), alias_name),
                    _ => (None, alias_name),
                },
            };
            let fits = members.is_some_and(|members| {
                members.contains_key(name) && !members.contains_key(alias_name)
            });
            ensure(
                fits,
                &["http", "aliases", alias],
                "must give a new name to a member of the same object",
            )?;
        }

        let Some(stream) = &template.definition.stream else { return Ok(()) };
        if let Some(name) = &stream.when {
            // Any other spelling of "true" would stream under the rule for plain replies.
            let flag = template.fields.get(name).is_some_and(|field| {
                field.kind == JsonValue
                    && !field.one_of.is_empty()
                    && field.one_of.iter().all(|v| v.is_boolean())
            });
            ensure(
                flag,
                &["stream", "when"],
                "must name a public json_value with `one_of = [true, false]`",
            )?;
        }
        for (name, node) in &stream.body {
            let key = ["stream", "body", name];
            ensure(!template.body.contains_key(name), &key, "is already in `[http.body]`")?;
            ensure(template.is_known(node), &key, "can hold only constants and public fields")?;
            self.node(node, &key, true)?;
        }
        Ok(())
    }

    fn node(&mut self, node: &'a Node, key: &[&str], droppable: bool) -> Checked {
        match node {
            Node::Scalar(_) => Ok(()),
            Node::String(pattern) if pattern.sole_field().is_some() => {
                self.pattern(pattern, key, &[JsonString, JsonValue, Integer], droppable)
            }
            Node::String(pattern) => self.pattern(pattern, key, &[JsonString, Integer], droppable),
            Node::Array(items) => items.iter().try_for_each(|item| self.node(item, key, false)),
            Node::Object(members) => members
                .iter()
                .try_for_each(|(name, node)| self.node(node, &[key, &[name]].concat(), droppable)),
        }
    }

    fn line(&mut self, line: &'a Line) -> Checked {
        ensure(self.template.definition.stream.is_none(), &["stream"], "is for HTTP")?;
        ensure(
            (1..=16).contains(&line.reply_ends.len()),
            &["line", "reply_ends"],
            "must be 1 to 16 bytes",
        )?;
        let key = ["line", "request"];
        let parts = line.request.parts();
        ensure(
            matches!(parts.last(), Some(Part::Text(end)) if end.ends_with('\n')),
            &key,
            "must end a line",
        )?;
        ensure(line.request.texts().all(|text| !text.contains('\0')), &key, "cannot hold NUL")?;

        let text = |index: usize| match parts.get(index) {
            Some(Part::Text(text)) => text.as_str(),
            _ => "",
        };
        for (index, part) in parts.iter().enumerate() {
            let Part::Field(name) = part else { continue };
            let (before, after) = (text(index.wrapping_sub(1)), text(index + 1));
            // A field that starts a line would choose the command.
            ensure(
                !before.is_empty() && !before.ends_with(['\r', '\n']),
                &key,
                "a field cannot start a line",
            )?;
            // Kinds that admit spaces need an end that they cannot fake.
            let quotes = (0..index).map(|i| text(i).replace("\\\"", "").matches('"').count());
            let in_quotes = quotes.sum::<usize>() % 2 == 1;
            let kinds: &[Kind] = if in_quotes && before.ends_with('"') && after.starts_with('"') {
                &[JsonString, UrlComponent, PathSegment, Integer]
            } else if after.starts_with(['\r', '\n']) {
                &[HeaderValue, UrlComponent, PathSegment, Integer]
            } else {
                &[UrlComponent, PathSegment, Integer]
            };
            let fits = name != SECRET || kinds.contains(&HeaderValue);
            ensure(fits, &key, "the API key may hold spaces, so it must end its line")?;
            self.field(name, &key, kinds, false)?;
        }
        Ok(())
    }

    fn pattern(
        &mut self,
        pattern: &'a Pattern,
        key: &[&str],
        kinds: &[Kind],
        droppable: bool,
    ) -> Checked {
        let alone = pattern.fields().count() == 1;
        let agents =
            |name| self.template.fields.get(name).is_some_and(|field| field.owner == Owner::Agent);
        // A provider that quotes a bad value in its error would show the agent the key.
        let beside_key =
            pattern.fields().any(|name| name == SECRET) && pattern.fields().any(agents);
        ensure(!beside_key, key, "a field of the agent's cannot share a value with the API key")?;
        pattern.fields().try_for_each(|name| self.field(name, key, kinds, droppable && alone))
    }

    fn field(&mut self, name: &'a str, key: &[&str], kinds: &[Kind], droppable: bool) -> Checked {
        let fault = |cause: &str| Err(TemplateError::at(key, format!("`{name}` {cause}")));
        if !self.used.insert(name) && !self.template.is_public(name) {
            return fault("is private, so it can appear only once");
        }
        match self.template.fields.get(name) {
            None if name == SECRET => Ok(()),
            None => fault("is not declared under `[fields]`"),
            Some(field) if !kinds.contains(&field.kind) => {
                let kinds: Vec<_> = kinds.iter().copied().map(kind_name).collect();
                fault(&format!(
                    "is a {}, and this place takes {}",
                    kind_name(field.kind),
                    kinds.join(" or ")
                ))
            }
            Some(field) if field.optional && !droppable => {
                fault("is optional, so it must be the only field of a parameter, header or member")
            }
            Some(_) => Ok(()),
        }
    }
}

/// Whether the pattern's own text is URL-safe. A `%` must be complete, or a field would finish it.
fn is_url_text(pattern: &Pattern, also: &[u8]) -> bool {
    let safe =
        |byte: u8| byte.is_ascii_alphanumeric() || b"-._~%".contains(&byte) || also.contains(&byte);
    let escape = |after: &str| {
        after.get(..2).is_some_and(|digits| digits.bytes().all(|b| b.is_ascii_hexdigit()))
    };
    pattern.texts().all(|text| text.bytes().all(safe) && text.split('%').skip(1).all(escape))
}
