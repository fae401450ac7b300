use ari_circuit::rotate::{Slide, excerpt};
use ari_circuit::{Plain, decimal, from_bits, to_bits, word};

use crate::number;

#[test]
fn addition_modulo_a_prime_is_right_for_all_inputs() {
    let b = Plain::default();
    let bits = |value| word::constant(&b, value, 5);
    for (x, y) in (0..31).flat_map(|x| (0..31).map(move |y| (x, y))) {
        assert_eq!(number(&word::add_modulo(&b, &bits(x), &bits(y), &bits(31))), (x + y) % 31);
    }
}

#[test]
fn integers_print_as_rust_prints_them() {
    let b = Plain::default();
    for value in (0..1100).chain([9_999, 10_000, 16_383]) {
        let (text, blanks) = decimal::to_string(&b, &word::constant(&b, value, 14), 5);
        let mut expected = value.to_string().into_bytes();
        assert_eq!(number(&blanks), 5 - expected.len());
        expected.resize(5, 0);
        assert_eq!(from_bits(text.as_flattened()), expected);
    }
}

#[test]
fn a_slide_closes_any_gap() {
    let b = Plain::default();
    for (room, gap) in (1..20).flat_map(|room| (0..=room).map(move |gap| (room, gap))) {
        let mut left = to_bits(&[vec![b'a'; 2 + room - gap], vec![0; gap]].concat());
        let mut slide = Slide::new(to_bits(b"XYZ"), room);
        word::constant(&b, gap, word::width(room)).into_iter().for_each(|bit| slide.stage(&b, bit));
        slide.append_to(&b, &mut left, 3);
        let expected = [vec![b'a'; 2 + room - gap], b"XYZ".to_vec(), vec![0; gap]].concat();
        assert_eq!(from_bits(left.as_flattened()), expected);
    }
}

#[test]
fn an_excerpt_starts_at_any_offset() {
    let b = Plain::default();
    let bytes: Vec<u8> = (1..=45).collect();
    for at in 0..64 {
        let cut = excerpt(&b, &to_bits(&bytes), &word::constant(&b, at, 6), 7);
        let expected: Vec<_> = (at..at + 7).map(|i| bytes.get(i).copied().unwrap_or(0)).collect();
        assert_eq!(from_bits(cut.as_flattened()), expected);
    }
}
