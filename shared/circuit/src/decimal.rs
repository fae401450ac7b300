//! The paper's integer-to-string conversion, I2S.

use std::array;

use crate::{Backend, Byte, rotate, word};

/// Writes `value` in ASCII decimal, followed by zero bytes up to `digits` bytes, which must be
/// enough. Also gives the number of those zero bytes.
pub fn to_string<B: Backend>(
    b: &B,
    value: &[B::Bit],
    digits: usize,
) -> (Vec<Byte<B>>, Vec<B::Bit>) {
    let zero = b.constant(false);

    // Double dabble: shift the value into binary-coded decimal. A digit of five or more gets three
    // added first, so that doubling it carries into the next.
    let mut bcd = vec![zero; 4 * digits];
    for &bit in value.iter().rev() {
        for digit in bcd.chunks_mut(4) {
            let large = b.or(digit[3], b.and(digit[2], b.or(digit[1], digit[0])));
            let adjusted = word::add(b, digit, &[large, large, zero, zero]);
            digit.copy_from_slice(&adjusted);
        }
        bcd.rotate_right(1);
        bcd[0] = bit;
    }

    // The first digit that counts is the first that is not zero, or else the last.
    let mut started = zero;
    let (mut text, mut first) = (Vec::new(), Vec::new());
    for (place, digit) in bcd.chunks(4).enumerate().rev() {
        let counts = word::any(b, digit.iter().copied().chain([started, b.constant(place == 0)]));
        first.push(b.xor(counts, started));
        started = counts;
        let ascii = b.byte(b'0');
        text.push(array::from_fn(|i| digit.get(i).copied().unwrap_or(ascii[i])));
    }
    let blanks = word::index_of(b, &first);
    (rotate::excerpt(b, &text, &blanks, digits), blanks)
}
