//! What a private field may hold, checked inside the circuit.
//!
//! A kind does not promise that a field is meaningful. It promises that the field stays in its
//! place: whatever it holds, the provider's parser either rejects the request or takes the next
//! public byte for what the template meant.

use serde::{Deserialize, Serialize};

use crate::backend::Netlist;
use crate::class::{Char, DIGITS, HEX_DIGITS};
use crate::{Backend, Byte, Plain, word};

/// The syntax of a private field. No kind admits a control character.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// What stands between the quotes of a JSON string, with every escape complete.
    JsonString,
    /// One JSON value on one line, nested at most 63 deep.
    JsonValue,
    /// One or more decimal digits.
    Integer,
    /// Unreserved characters and percent-escapes.
    UrlComponent,
    /// One or more unreserved characters or `@`, not starting with a dot. There are no escapes,
    /// because servers decode `%2F` and `%2E` before they resolve `..`.
    PathSegment,
    /// Printable ASCII.
    HeaderValue,
}

impl Kind {
    /// Whether the circuit accepts `value`, without padding, as this kind.
    pub fn accepts(self, value: &[u8]) -> bool {
        let b = Plain::default();
        let mut state = State::new(&b);
        value.iter().for_each(|&byte| state.advance(&b, self, b.byte(byte)));
        state.verdict(&b, self) & !state.0[ENDED]
    }
}

/// Checks a zero-padded field, and finds its length.
///
/// The owner declares no length. The field ends at its first zero byte, and only zeros may follow.
pub struct FieldCheck<Bit> {
    kind: Kind,
    state: State<Bit>,
    /// For each byte so far, whether it is padding.
    padding: Vec<Bit>,
}

impl<Bit: Copy> FieldCheck<Bit> {
    /// A good number of bytes to [`advance`](Self::advance) by.
    pub const STRIDE: usize = 256;

    /// Starts on a field.
    pub fn new<B: Backend<Bit = Bit>>(b: &B, kind: Kind) -> Self {
        Self { kind, state: State::new(b), padding: Vec::new() }
    }

    /// Takes the field's next bytes.
    pub fn advance<B: Backend<Bit = Bit>>(&mut self, b: &B, bytes: &[Byte<B>]) {
        let inputs = [&self.state.0[..], bytes.as_flattened()].concat();
        let outputs = b.replay(&record(self.kind, bytes.len()), &inputs);
        self.state.0.copy_from_slice(&outputs[..STATE_BITS]);
        self.padding.extend(&outputs[STATE_BITS..]);
    }

    /// Whether the field is of its kind, and how many of its bytes are padding. Unless `padded`,
    /// a field with any padding fails.
    pub fn finish<B: Backend<Bit = Bit>>(self, b: &B, padded: bool) -> (Bit, Vec<Bit>) {
        let verdict = self.state.verdict(b, self.kind);
        if !padded {
            return (b.unless(verdict, self.state.0[ENDED]), Vec::new());
        }
        // Read from the end, the flags are a run of ones, which stops after as many as there are.
        let edges = [b.constant(true)].into_iter().chain(self.padding.into_iter().rev());
        let edges: Vec<_> = edges.chain([b.constant(false)]).collect();
        let stop: Vec<_> = edges.windows(2).map(|pair| b.xor(pair[0], pair[1])).collect();
        (verdict, word::index_of(b, &stop))
    }
}

/// From a state and `len` bytes to the next state, and whether each byte is padding.
fn record(kind: Kind, len: usize) -> Netlist {
    Netlist::record(STATE_BITS + 8 * len, |b, inputs| {
        let mut state = State(std::array::from_fn(|i| inputs[i]));
        let mut padding = Vec::new();
        for byte in word::into_bytes(&inputs[STATE_BITS..]) {
            state.advance(b, kind, byte);
            padding.push(state.0[ENDED]);
        }
        [&state.0[..], &padding].concat()
    })
}

/// The checker's memory, kept flat so that it can pass through a netlist.
struct State<Bit>([Bit; STATE_BITS]);

const FAILED: usize = 0;
const STARTED: usize = 1;
const ENDED: usize = 2;
const IN_STRING: usize = 3;
const ESCAPED: usize = 4;
/// Four flags, of which the nth is set while n + 1 hex digits are due.
const HEX_DUE: usize = 5;
const DEPTH: usize = 9;
const STATE_BITS: usize = 15;

fn unreserved() -> impl Iterator<Item = u8> {
    (0..128).filter(|c: &u8| c.is_ascii_alphanumeric() || b"-._~".contains(c))
}

impl<Bit: Copy> State<Bit> {
    fn new<B: Backend<Bit = Bit>>(b: &B) -> Self {
        Self([b.constant(false); STATE_BITS])
    }

    fn fail<B: Backend<Bit = Bit>>(&mut self, b: &B, condition: Bit) {
        self.0[FAILED] = b.or(self.0[FAILED], condition);
    }

    fn advance<B: Backend<Bit = Bit>>(&mut self, b: &B, kind: Kind, byte: Byte<B>) {
        let char = Char::new(b, byte);
        let padding = char.is(0);
        self.fail(b, b.unless(self.0[ENDED], padding));
        self.0[ENDED] = padding;

        let allowed = match kind {
            Kind::JsonString => {
                let closes = self.string(b, &char);
                b.not(b.xor(closes, char.is_control()))
            }
            Kind::JsonValue => self.value(b, &char),
            Kind::Integer => char.one_of(DIGITS),
            Kind::UrlComponent => {
                let percent = char.is(b'%');
                self.hex_digits(b, &char, percent, 2);
                b.xor(percent, char.among(unreserved()))
            }
            Kind::PathSegment => {
                let leading_dot = b.unless(char.is(b'.'), self.0[STARTED]);
                b.xor(leading_dot, char.among(unreserved().chain(*b"@")))
            }
            Kind::HeaderValue => char.among(b' '..=b'~'),
        };
        // No kind allows a zero byte, so the two cases exclude each other.
        self.fail(b, b.not(b.xor(allowed, padding)));
        self.0[STARTED] = b.or(self.0[STARTED], b.not(padding));
    }

    /// Requires the hex digits that are due, and `count` more if `escape` is set.
    fn hex_digits<B: Backend<Bit = Bit>>(&mut self, b: &B, c: &Char<B>, escape: Bit, count: usize) {
        let due = &mut self.0[HEX_DUE..HEX_DUE + count];
        // Two flags at once would need a new escape where a digit is due, which has failed already.
        let any_due = word::parity(b, due.iter().copied());
        due.rotate_left(1);
        due[count - 1] = escape;
        self.fail(b, b.unless(any_due, c.one_of(HEX_DIGITS)));
    }

    /// Tracks escapes, and tells whether the byte is a quote that is not escaped.
    fn string<B: Backend<Bit = Bit>>(&mut self, b: &B, char: &Char<B>) -> Bit {
        let escaped = self.0[ESCAPED];
        self.fail(b, b.unless(escaped, char.one_of(br#""\/bfnrtu"#)));
        self.hex_digits(b, char, b.and(escaped, char.is(b'u')), 4);
        self.0[ESCAPED] = b.unless(char.is(b'\\'), escaped);
        b.unless(char.is(b'"'), escaped)
    }

    /// Tracks strings and depth, and tells whether the byte is allowed where it stands.
    fn value<B: Backend<Bit = Bit>>(&mut self, b: &B, char: &Char<B>) -> Bit {
        let in_string = self.0[IN_STRING];
        self.0[IN_STRING] = b.xor(in_string, self.string(b, char));

        let [opens, closes, separates] =
            [b"[{", b"]}", b",:"].map(|chars| b.unless(char.one_of(chars), in_string));
        let nested = word::any(b, self.0[DEPTH..].iter().copied());
        let wrapped = word::count(b, &mut self.0[DEPTH..], opens, closes);
        self.fail(b, wrapped);

        // Leaves out what lenient parsers read as comments or as other kinds of string.
        let scalar = b.unless(char.one_of(br#"" 0123456789+-.Eaeflnrstu"#), in_string);
        let text = b.unless(in_string, char.is_control());
        word::parity(b, [opens, closes, b.and(separates, nested), scalar, text])
    }

    fn verdict<B: Backend<Bit = Bit>>(&self, b: &B, kind: Kind) -> Bit {
        let may_be_empty =
            matches!(kind, Kind::JsonString | Kind::UrlComponent | Kind::HeaderValue);
        let filled = if may_be_empty { b.constant(true) } else { self.0[STARTED] };
        let unfinished = self.0[IN_STRING..].iter().copied();
        b.unless(filled, word::any(b, unfinished.chain([self.0[FAILED]])))
    }
}
