//! The baselines: the Boolean circuits that the TrustedARI paper's appendices describe.

use std::array;

use anyhow::{Result, ensure};
use ari_circuit::{Backend, Byte, Plain, from_bits, word};

/// Π_BlindRotate: `bytes`, moved left by `distance`. Every stage selects every byte.
pub fn blind_rotate<B: Backend>(b: &B, bytes: Vec<Byte<B>>, distance: &[B::Bit]) -> Vec<Byte<B>> {
    let stages = distance.len().max(word::width(2 * bytes.len() - 1));
    word::resize(b, distance, stages).into_iter().enumerate().fold(bytes, |bytes, (stage, bit)| {
        let mut moved: Vec<_> = bytes.iter().skip(1 << stage).copied().collect();
        moved.resize(bytes.len(), b.byte(0));
        word::into_bytes(&word::select(b, bit, moved.as_flattened(), bytes.as_flattened()))
    })
}

/// Π_I2S: `value` in ASCII decimal, with zeros up to `digits` bytes, and its true length.
pub fn to_string<B: Backend>(
    b: &B,
    value: &[B::Bit],
    digits: usize,
) -> (Vec<Byte<B>>, Vec<B::Bit>) {
    let mut rest = word::resize(b, value, (value.len() + 1).max(7));
    let (mut text, mut ended) = (vec![b.byte(0); digits], b.constant(false));
    let (mut places, mut lengths) = (Vec::<Byte<B>>::new(), vec![b.constant(false)]);
    for length in 1..=digits {
        // ExtractDigits.
        let digit = divide_by_ten(b, &mut rest);
        let ascii = b.byte(b'0');
        places.insert(0, array::from_fn(|i| digit.get(i).copied().unwrap_or(ascii[i])));

        // FindTrueLen: the first quotient that is zero.
        let is_zero = b.not(word::any(b, rest.iter().copied()));
        let is_last = b.xor(is_zero, ended);
        ended = is_zero;
        lengths.push(is_last);

        // PackDigits.
        let packed = word::select(b, is_last, places.as_flattened(), text[..length].as_flattened());
        text[..length].copy_from_slice(&word::into_bytes(&packed));
    }
    (text, word::index_of(b, &lengths))
}

/// Leaves the quotient in `value`, and gives the remainder. The paper names no divider, so this is
/// long division with no more bits of remainder than ten needs.
fn divide_by_ten<B: Backend>(b: &B, value: &mut [B::Bit]) -> Vec<B::Bit> {
    let mut remainder = word::constant(b, 0, 4);
    for bit in value.iter_mut().rev() {
        remainder.insert(0, *bit);
        // The difference lies from −10 to 9, so its fifth bit is its sign.
        let reduced = word::subtract(b, &remainder, &word::constant(b, 10, 5));
        *bit = b.not(reduced[4]);
        remainder = word::select(b, *bit, &reduced[..4], &remainder[..4]);
    }
    remainder
}

/// Runs both circuits in the clear: a wrong one would be no baseline.
pub fn check() -> Result<()> {
    let b = Plain::default();
    let padded = |text: &[u8], len: usize| [text, &vec![0; len - text.len()]].concat();
    let text = b"abcdefgh";
    for distance in 0..text.len() {
        let moved = blind_rotate(&b, word::bytes(&b, text), &word::constant(&b, distance, 3));
        let expected = padded(&text[distance..], text.len());
        ensure!(from_bits(moved.as_flattened()) == expected, "a move by {distance} is wrong");
    }
    for value in 0..10_000 {
        let (written, length) = to_string(&b, &word::constant(&b, value, 20), 4);
        let expected = value.to_string();
        ensure!(
            from_bits(written.as_flattened()) == padded(expected.as_bytes(), 4)
                && length == word::constant(&b, expected.len(), 3),
            "{value} is written wrongly"
        );
    }
    Ok(())
}
