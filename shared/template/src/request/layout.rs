//! A joint request as a list of segments, which the circuit concatenates.

use std::ops::Range;

use ari_circuit::Kind;
use serde::Serialize;
use zeroize::Zeroizing;

use crate::{
    Error, Extent, MAX_JOINT_REQUEST, Owner, Result, SECRET, Shape, Template,
    format::{
        definition::Http,
        json::{Writer, join},
        pattern::{Part, Pattern},
    },
    request::{host::check_host, plan::Piece},
    util::btree::inserted,
};

/// The segments of one joint request, in order.
///
/// Adjacent public bytes share a segment, except across the start of a counted body.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Layout {
    /// The request is these, concatenated without their padding.
    pub segments: Vec<Segment>,
}

/// A stretch of a joint request.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub enum Segment {
    /// Bytes that both sides know.
    Public(Vec<u8>),
    /// A field that only its owner knows.
    Private {
        /// The field's name. The API key's is [`SECRET`].
        name: String,
        /// Who supplies it.
        owner: Owner,
        /// What the circuit checks it to be.
        kind: Kind,
        /// Its padded size.
        size: usize,
        /// Whether it may be shorter than `size`, and padded with zeros.
        hidden: bool,
    },
    /// A count of bytes, which may itself be of hidden length.
    Length {
        /// The segments that it counts, by index. They follow it.
        of: Range<usize>,
        /// How it is written.
        numeral: Numeral,
        /// The most bytes that it can take.
        size: usize,
    },
}

/// A way to write a length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Numeral {
    /// Decimal digits, without leading zeros.
    Decimal,
    /// Three bytes, big-endian, as in an HTTP/2 frame's header.
    Frame,
    /// An integer with a prefix of seven bits (RFC 7541, section 5.1).
    Hpack,
}

impl Numeral {
    /// The bytes of `value`.
    pub fn write(self, value: usize) -> Vec<u8> {
        match (self, value.checked_sub(0x7f)) {
            (Self::Decimal, _) => value.to_string().into(),
            (Self::Frame, _) => (value as u32).to_be_bytes()[1..].into(),
            (Self::Hpack, None) => vec![value as u8],
            (Self::Hpack, Some(rest @ ..0x80)) => vec![0x7f, rest as u8],
            // No request is long enough for a fourth byte.
            (Self::Hpack, Some(rest)) => vec![0x7f, rest as u8 | 0x80, (rest >> 7) as u8],
        }
    }
}

impl Segment {
    /// What the planner needs to know of it.
    pub fn piece(&self) -> Piece {
        match *self {
            Self::Public(ref bytes) => Piece { size: bytes.len(), slack: 0 },
            Self::Private { size, hidden, .. } => {
                Piece { size, slack: if hidden { size } else { 0 } }
            }
            Self::Length { size, numeral: Numeral::Frame, .. } => Piece { size, slack: 0 },
            Self::Length { size, .. } => Piece { size, slack: size.saturating_sub(1) },
        }
    }
}

impl Layout {
    /// The padded size of the request.
    pub fn size(&self) -> usize {
        self.segments.iter().map(|segment| segment.piece().size).sum()
    }

    /// The request in the clear, from the unpadded values of both sides' private fields.
    ///
    /// This is what the circuit must produce.
    pub fn render<'a>(
        &self,
        values: impl Fn(&str) -> Option<&'a [u8]>,
    ) -> Result<Zeroizing<Vec<u8>>> {
        let content = |segment| match segment {
            &Segment::Private { ref name, kind, size, hidden, .. } => values(name)
                .filter(|value| {
                    kind.accepts(value) && (value.len() == size || hidden && value.len() < size)
                })
                .ok_or_else(|| {
                    Error::Invalid(format!("`{name}` is missing, or does not fit its segment"))
                }),
            Segment::Public(bytes) => Ok(bytes.as_slice()),
            Segment::Length { .. } => Ok(&[][..]),
        };
        let contents = self.segments.iter().map(content).collect::<Result<Vec<_>>>()?;

        // A length counts only what follows it.
        let mut lengths = vec![Vec::new(); contents.len()];
        for (index, segment) in self.segments.iter().enumerate().rev() {
            if let Segment::Length { of, numeral, .. } = segment {
                let sum = of.clone().map(|i| contents[i].len() + lengths[i].len()).sum();
                lengths[index] = numeral.write(sum);
            }
        }
        let mut request = Zeroizing::new(Vec::with_capacity(self.size()));
        for (length, content) in lengths.iter().zip(contents) {
            request.extend(length.iter().chain(content));
        }
        Ok(request)
    }

    /// Appends public bytes.
    pub fn text(&mut self, text: impl AsRef<[u8]>) {
        match (self.segments.last_mut(), text.as_ref()) {
            (_, []) => {}
            (Some(Segment::Public(last)), text) => last.extend(text),
            (_, text) => self.segments.push(Segment::Public(text.into())),
        }
    }
}

impl Template {
    /// The segments of a joint call to `host`, under an API key of `secret_len` bytes.
    ///
    /// A provider that needs no key has `secret_len` 0, and gets no header for it.
    pub fn layout(&self, host: &str, shape: &Shape, secret_len: usize) -> Result<Layout> {
        check_host(host)?;
        self.check_shape(shape)?;
        if !matches!(shape.extent, Extent::Joint { .. }) {
            return Err(Error::Invalid("the call is not in the joint lane".into()));
        }
        let layout = self.segments(host, shape, secret_len.min(MAX_JOINT_REQUEST));
        if layout.size() > MAX_JOINT_REQUEST {
            let largest = layout.segments.iter().filter_map(|segment| match segment {
                Segment::Private { name, size, .. } => Some((size, name)),
                _ => None,
            });
            let blame = largest.max().map(|(_, name)| format!("; the largest field is `{name}`"));
            return Err(Error::TooLarge(format!(
                "the request takes {} bytes with its padding, and the joint lane's limit is {MAX_JOINT_REQUEST}{}",
                layout.size(),
                blame.unwrap_or_default()
            )));
        }
        Ok(layout)
    }

    /// The layout of a call that has every field, for showing a template to people. Public fields
    /// appear as private ones of the agent's.
    pub fn outline(&self, host: &str, secret_len: usize) -> Layout {
        let sizes =
            inserted(self.fields().iter().map(|(name, field)| (name.clone(), field.bound())));
        self.segments(
            host,
            &Shape { public: Default::default(), extent: Extent::Joint { sizes } },
            secret_len,
        )
    }

    /// The segments of a call's path and query, and of its body.
    pub(crate) fn target_and_body(&self, http: &Http, shape: &Shape) -> (Layout, Option<Layout>) {
        let call = Call { template: self, shape, secret_len: 0 };
        let written = |pattern: &Pattern| {
            let mut layout = Layout::default();
            call.write(&mut layout, pattern, Kind::HeaderValue);
            layout
        };
        let body = http.body.as_ref().map(|_| written(&call.body_pattern()));
        (written(&http.target(&|name| call.has(name))), body)
    }

    pub(crate) fn segments(&self, host: &str, shape: &Shape, secret_len: usize) -> Layout {
        let call = Call { template: self, shape, secret_len };
        let mut layout = Layout::default();
        if let Some(line) = &self.definition().line {
            call.write(&mut layout, &line.request, Kind::HeaderValue);
        }
        if let Some(http) = &self.definition().http {
            call.head(&mut layout, http, host);
            call.body(&mut layout, http);
        }
        layout
    }
}

impl Http {
    /// The path, with the parameters whose fields are present.
    pub(crate) fn target(&self, present: &dyn Fn(&str) -> bool) -> Pattern {
        let mut target = self.path.clone();
        let parameters = self.query.iter().filter(|(_, value)| value.fields().all(present));
        for (index, (name, value)) in parameters.enumerate() {
            target.text(&format!("{}{name}=", if index == 0 { '?' } else { '&' }));
            target.append(value);
        }
        target
    }
}

struct Call<'a> {
    template: &'a Template,
    shape: &'a Shape,
    secret_len: usize,
}

impl Call<'_> {
    fn head(&self, layout: &mut Layout, http: &Http, host: &str) {
        layout.text(format!("{} ", http.method));
        self.write(layout, &http.target(&|name| self.has(name)), Kind::UrlComponent);
        layout.text(format!(" HTTP/1.1\r\nHost: {host}\r\nAccept-Encoding: identity\r\n"));
        for (name, value) in &http.headers {
            if value.fields().all(|name| self.has(name)) {
                layout.text(format!("{name}: "));
                self.write(layout, value, Kind::HeaderValue);
                layout.text("\r\n");
            }
        }
    }

    /// Writes the body and the headers that describe it. `Content-Length` is the last of them, so
    /// that its hidden length moves nothing but the body.
    fn body(&self, layout: &mut Layout, http: &Http) {
        if http.body.is_none() {
            return layout.text(if http.method == "GET" {
                "\r\n"
            } else {
                "Content-Length: 0\r\n\r\n"
            });
        }
        let pattern = self.body_pattern();
        let mut body = Layout::default();
        self.write(&mut body, &pattern, Kind::JsonString);

        layout.text("Content-Type: application/json\r\nContent-Length: ");
        let longest = body.size().to_string();
        if body.segments.iter().all(|segment| segment.piece().slack == 0) {
            layout.text(format!("{longest}\r\n\r\n"));
            return self.write(layout, &pattern, Kind::JsonString);
        }
        let start = layout.segments.len() + 2;
        let of = start..start + body.segments.len();
        layout.segments.extend([
            Segment::Length { of, numeral: Numeral::Decimal, size: longest.len() },
            Segment::Public(b"\r\n\r\n".into()),
        ]);
        layout.segments.append(&mut body.segments);
    }

    fn body_pattern(&self) -> Pattern {
        // Every byte after a hidden length costs multiplexers. So known members go first, and then
        // the required ones, which tend to be the long ones.
        let expanded = self.template.expanded();
        let optional = |name: &&str| {
            expanded.fields.get(*name).is_some_and(|field| field.optional || field.public)
        };
        let writer = Writer { fields: &expanded.fields, present: &|name| self.has(name) };
        let mut ranks: [Vec<_>; 3] = Default::default();
        for (name, node) in expanded.members(self.template.is_streamed(self.shape)) {
            let rank = match expanded.is_known(node) {
                true => 0,
                false => 1 + usize::from(node.fields().iter().all(optional)),
            };
            ranks[rank].extend(writer.member(name, node));
        }
        join("{", &ranks.concat(), "}")
    }

    /// Writes `pattern`. The API key, which no template declares, takes the kind of its place.
    fn write(&self, layout: &mut Layout, pattern: &Pattern, secret_kind: Kind) {
        for part in pattern.parts() {
            let name = match part {
                Part::Text(text) => {
                    layout.text(text);
                    continue;
                }
                Part::Field(name) => name,
            };
            if let Some(value) = self.shape.public.get(name) {
                layout.text(value);
            } else if let Some(size) = self.size(name) {
                let (owner, kind, hidden) = match self.template.fields().get(name) {
                    Some(field) => (field.owner, field.kind, !field.fixed),
                    None => (Owner::Ari, secret_kind, false),
                };
                layout.segments.push(Segment::Private {
                    name: name.clone(),
                    owner,
                    kind,
                    size,
                    hidden,
                });
            }
        }
    }

    fn has(&self, name: &str) -> bool {
        self.shape.public.contains_key(name) || self.size(name).is_some()
    }

    /// The size of a private field, if the call has it.
    fn size(&self, name: &str) -> Option<usize> {
        match (self.template.fields().get(name), &self.shape.extent) {
            (None, _) => (name == SECRET && self.secret_len > 0).then_some(self.secret_len),
            (Some(field), _) if field.owner == Owner::Ari => Some(field.bound()),
            (Some(_), Extent::Joint { sizes }) => sizes.get(name).copied(),
            (Some(_), Extent::Handover { .. }) => None,
        }
    }
}
