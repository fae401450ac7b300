//! HPACK's integers (RFC 7541, section 5.1), for a length that is hidden.

use crate::{Backend, Byte, word};

/// Writes `value` with a prefix of seven bits, followed by zero bytes up to `size` bytes, which must
/// be enough and at most three. Also gives the number of those zero bytes.
pub fn to_integer<B: Backend>(b: &B, value: &[B::Bit], size: usize) -> (Vec<Byte<B>>, Vec<B::Bit>) {
    // One more bit than two continuation bytes hold, for the sign of the difference.
    let wide = word::resize(b, value, 15);
    let rest = word::subtract(b, &wide, &word::constant(b, 0x7f, 15));
    let is_short = rest[14];
    let rest = word::mask(b, b.not(is_short), &rest[..14]);
    let is_long = word::any(b, rest[7..].iter().copied());

    let prefix = word::select(b, is_short, &wide[..7], &word::constant(b, 0x7f, 7));
    let zero = [b.constant(false)];
    let bits = [&prefix[..], &zero, &rest[..7], &[is_long], &rest[7..], &zero].concat();
    let continued = [b.xor(b.not(is_short), is_long), is_long];
    let blanks = word::subtract(b, &word::constant(b, size - 1, 2), &continued);
    (word::into_bytes(&bits[..8 * size]), blanks)
}
