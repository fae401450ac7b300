//! Header compression (RFC 7541).
//!
//! The encoders append to a block and never use Huffman codes, so the position of every byte
//! follows from lengths alone.

use crate::http1::decimal;
use crate::{Error, Header, MAX_HEAD, Result};

/// The index of the newest entry in the dynamic table.
pub const NEWEST_ENTRY: usize = 62;
/// The size of a dynamic table until the decoder says otherwise.
pub const DEFAULT_TABLE_SIZE: u32 = 4096;

/// The names in the static table that a request may use, each with its first index.
const STATIC_NAMES: [(&str, u8); 16] = [
    (":authority", 1),
    (":method", 2),
    (":path", 4),
    (":scheme", 6),
    ("accept-charset", 15),
    ("accept-encoding", 16),
    ("accept-language", 17),
    ("accept", 19),
    ("authorization", 23),
    ("cache-control", 24),
    ("content-encoding", 26),
    ("content-length", 28),
    ("content-type", 31),
    ("cookie", 32),
    ("referer", 51),
    ("user-agent", 58),
];

/// The whole fields in the static table that a request may use.
const STATIC_FIELDS: [(&str, &str, u8); 4] =
    [(":method", "GET", 2), (":method", "POST", 3), (":path", "/", 4), (":scheme", "https", 7)];

/// Appends `value` in the low `prefix_bits` (1 to 8) of a byte that starts as `pattern`.
pub fn integer(block: &mut Vec<u8>, pattern: u8, prefix_bits: u32, value: usize) {
    let max = (1 << prefix_bits) - 1;
    block.push(pattern | value.min(max) as u8);
    let Some(mut rest) = value.checked_sub(max) else { return };
    while rest >= 0x80 {
        block.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    block.push(rest as u8);
}

/// Appends a reference to a table entry.
pub fn indexed(block: &mut Vec<u8>, index: usize) {
    integer(block, 0x80, 7, index);
}

/// Appends a change of the dynamic table's size. It must come first in its block.
pub fn table_size_update(block: &mut Vec<u8>, size: usize) {
    integer(block, 0x20, 5, size);
}

/// Appends a field in its shortest form that leaves the dynamic table alone: a static entry, or a
/// literal without indexing. The name is put in lower case.
pub fn literal(block: &mut Vec<u8>, name: &str, value: &[u8]) {
    match STATIC_FIELDS.iter().find(|field| field.0 == name && field.1.as_bytes() == value) {
        Some(&(_, _, index)) => indexed(block, index.into()),
        None => {
            literal_prefix(block, 0x00, 4, name, value.len());
            block.extend_from_slice(value);
        }
    }
}

/// Appends all but the value of a field that enters the dynamic table. Exactly `value_len` raw
/// bytes must follow.
pub fn indexing_prefix(block: &mut Vec<u8>, name: &str, value_len: usize) {
    literal_prefix(block, 0x40, 6, name, value_len);
}

/// The room that a field takes in the dynamic table.
pub fn entry_size(name: &str, value_len: usize) -> usize {
    name.len() + value_len + 32
}

/// Appends the name of a field that leaves the dynamic table alone. Its value's length must follow.
pub fn literal_name(block: &mut Vec<u8>, name: &str) {
    field_name(block, 0x00, 4, name);
}

fn literal_prefix(block: &mut Vec<u8>, pattern: u8, bits: u32, name: &str, value_len: usize) {
    field_name(block, pattern, bits, name);
    integer(block, 0, 7, value_len);
}

fn field_name(block: &mut Vec<u8>, pattern: u8, bits: u32, name: &str) {
    let known = STATIC_NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    integer(block, pattern, bits, known.map_or(0, |&(_, index)| index.into()));
    if known.is_none() {
        integer(block, 0, 7, name.len());
        block.extend(name.bytes().map(|byte| byte.to_ascii_lowercase()));
    }
}

/// Decodes the `:status` that opens a reply's header block, and says how many bytes that took,
/// table size updates included. No later byte affects the result.
///
/// Returns `None` if `block` is too short or opens with anything else.
pub fn status_prefix(block: &[u8]) -> Option<(u16, usize)> {
    let mut rest = after_size_updates(block)?;
    let first = *rest.first()?;
    if first & 0x80 != 0 {
        skip_integer(&mut rest, 7)?;
    } else {
        let name_index = skip_integer(&mut rest, if first & 0x40 != 0 { 6 } else { 4 })?;
        for _ in 0..if name_index == 0 { 2 } else { 1 } {
            let len = skip_integer(&mut rest, 7)?;
            rest = rest.get(len..)?;
        }
    }
    let len = block.len() - rest.len();
    Some((decode(&block[..len]).ok()?.0?, len))
}

fn after_size_updates(mut block: &[u8]) -> Option<&[u8]> {
    while block.first()? & 0xe0 == 0x20 {
        skip_integer(&mut block, 5)?;
    }
    Some(block)
}

fn skip_integer(bytes: &mut &[u8], prefix_bits: u32) -> Option<usize> {
    let max = (1 << prefix_bits) - 1;
    let mut value = usize::from(*bytes.split_off_first()?) & max;
    if value < max {
        return Some(value);
    }
    for shift in [0, 7, 14, 21] {
        let byte = *bytes.split_off_first()?;
        value += usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

/// Decodes a block that relies on no earlier one into its status, which trailers lack, and its
/// other fields.
pub fn decode(block: &[u8]) -> Result<(Option<u16>, Vec<Header>)> {
    fields(&mut table(0), block)
}

/// Decodes a connection's header blocks, all of them and in order.
///
/// The client asks for a table of size zero. Some servers, h2o 2.2 among them, go on using the
/// default one, so this keeps it until the server itself shrinks it.
pub struct Decoder {
    table: loona_hpack::Decoder<'static>,
    has_entries: bool,
    /// Whether a block has relied on an earlier one.
    refers_back: bool,
    /// Whether a status was sent for the table to keep.
    keeps_status: bool,
}

impl Default for Decoder {
    fn default() -> Self {
        Self {
            table: table(DEFAULT_TABLE_SIZE),
            has_entries: false,
            refers_back: false,
            keeps_status: false,
        }
    }
}

impl Decoder {
    /// Decodes the next block, as [`decode`] does.
    pub fn decode(&mut self, block: &[u8]) -> Result<(Option<u16>, Vec<Header>)> {
        let decoded = fields(&mut self.table, block)?;
        let mut newest = Vec::new();
        indexed(&mut newest, NEWEST_ENTRY);
        self.has_entries = self.has_entries || self.table.decode(&newest).is_ok();
        self.refers_back = self.refers_back || decode(block).is_err();
        let first = after_size_updates(block).and_then(<[u8]>::first);
        self.keeps_status |= decoded.0.is_some() && first.is_some_and(|byte| byte & 0xc0 == 0x40);
        Ok(decoded)
    }

    /// Whether the server has put anything into its table.
    pub fn has_entries(&self) -> bool {
        self.has_entries
    }

    /// Whether a later status may come as a reference to the table, where [`status_prefix`] cannot
    /// read it.
    pub fn may_hide_status(&self) -> bool {
        self.refers_back && self.keeps_status
    }
}

fn table(size: u32) -> loona_hpack::Decoder<'static> {
    let mut decoder = loona_hpack::Decoder::new();
    decoder.set_max_table_size(size as usize);
    decoder.set_max_allowed_table_size(DEFAULT_TABLE_SIZE as usize);
    decoder
}

fn fields(decoder: &mut loona_hpack::Decoder, block: &[u8]) -> Result<(Option<u16>, Vec<Header>)> {
    let (mut fields, mut size) = (Vec::new(), 0usize);
    let decoded = decoder.decode_with_cb(block, |name, value| {
        size = size.saturating_add(name.len() + value.len() + 32);
        if size <= MAX_HEAD {
            fields.push((name.into_owned(), value.into_owned()));
        }
    });
    decoded.or(Err(Error::Malformed("an HTTP/2 header block that cannot be decoded")))?;
    if size > MAX_HEAD {
        return Err(Error::Malformed("HTTP headers of more than 64 KiB"));
    }

    let mut fields = fields.into_iter().peekable();
    let status = fields.next_if(|(name, _)| name == b":status").map(|(_, digits)| {
        let status = decimal(&digits).filter(|&status| digits.len() == 3 && status >= 100);
        status.map(|status| status as u16).ok_or(Error::Malformed("an invalid HTTP status"))
    });
    let headers = fields.map(|(name, value)| {
        let token =
            |&b: &u8| matches!(b, b'a'..=b'z' | b'0'..=b'9') || b"!#$%&'*+-.^_`|~".contains(&b);
        let valid = !name.is_empty() && name.iter().all(token);
        match String::from_utf8(name) {
            Ok(name) if valid && !value.iter().any(|b| b"\0\r\n".contains(b)) => Ok((name, value)),
            _ => Err(Error::Malformed("an invalid HTTP/2 header")),
        }
    });
    Ok((status.transpose()?, headers.collect::<Result<_>>()?))
}
