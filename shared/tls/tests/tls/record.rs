//! The record layer.

use ari_tls::record::*;
use ari_tls::{Error, TrafficSecret};
use fastrand::Rng;

use crate::{assert_fails, mutate, pieces};

fn keys() -> RecordKeys {
    TrafficSecret([7; 32]).keys()
}

fn plaintext(content_type: u8, content: &[u8]) -> Plaintext {
    Plaintext { content_type, content: content.into(), padding_len: 0 }
}

#[test]
fn padding_is_counted_and_sizes_are_bounded() {
    let mut inner = b"a\0\x17".to_vec();
    inner.resize(MAX_CONTENT + 1, 0);
    let opened = keys().open(9, &keys().seal(9, &inner).unwrap()).unwrap();
    assert_eq!(
        opened,
        Plaintext { padding_len: MAX_CONTENT - 2, ..plaintext(APPLICATION_DATA, b"a\0") }
    );
    inner.push(0);
    assert_fails(keys().seal(9, &inner), "does not fit");
    assert_fails(keys().open(0, &keys().seal(0, &[0; 8]).unwrap()), "no content type");

    let mut deframer = Deframer::new();
    deframer.push(&[APPLICATION_DATA, 3, 3, 0x41, 1]);
    assert_fails(deframer.pop(), "oversized");
}

#[test]
fn a_damaged_stream_yields_only_a_prefix_of_its_records() {
    let (mut rng, keys) = (Rng::with_seed(2), keys());
    let wire: Vec<u8> =
        (0..4).flat_map(|i| keys.seal(i, &[i as u8, APPLICATION_DATA]).unwrap()).collect();
    assert_eq!(keys.open(1, &wire[..wire.len() / 4]), Err(Error::BadRecordMac));
    for round in 0..2000 {
        let mutant = if round == 0 { wire.clone() } else { mutate(&mut rng, &wire) };
        let (mut deframer, mut seq) = (Deframer::new(), 0);
        'stream: for piece in pieces(&mut rng, &mutant) {
            deframer.push(piece);
            while let Ok(Some(record)) = deframer.pop() {
                let Ok(opened) = keys.open(seq, &record) else { break 'stream };
                assert_eq!(opened.content, [seq as u8]);
                seq += 1;
            }
        }
        let intact = wire.iter().zip(&mutant).take_while(|(a, b)| a == b).count();
        assert_eq!(seq as usize, intact / (wire.len() / 4));
    }
}

#[test]
fn tickets_are_skipped_however_they_are_cut() {
    let tickets = [&[4, 0, 1, 0][..], &[24; 256], &[4, 0, 0, 0, 4, 0, 0, 1, 9]].concat();
    let (mut rng, data) = (Rng::with_seed(3), plaintext(APPLICATION_DATA, b"x"));
    for _ in 0..50 {
        let mut reader = PostHandshake::new();
        for piece in pieces(&mut rng, &tickets) {
            assert_eq!(reader.read(&plaintext(HANDSHAKE, piece)), Ok(Incoming::Skipped));
        }
        assert_eq!(reader.read(&data), Ok(Incoming::Data(b"x")));
        reader.read(&plaintext(HANDSHAKE, &tickets[..rng.usize(1..260)])).unwrap();
        assert_fails(reader.read(&data), "middle of a session ticket");
    }
}

#[test]
fn other_messages_are_named() {
    let read = |content_type, content| {
        PostHandshake::new().read(&plaintext(content_type, content)).map(drop)
    };
    assert_fails(read(HANDSHAKE, &[13, 0, 0, 0]), "after the handshake");
    assert_fails(read(ALERT, &[2, 80]), "alert internal_error");
    assert_fails(read(ALERT, &[2, 255]), "alert number 255");
    assert_fails(read(ALERT, &[2]), "wrong length");
    assert_fails(read(CHANGE_CIPHER_SPEC, &[1]), "unknown type");
    assert_eq!(format!("{:?}", TrafficSecret([7; 32])), "TrafficSecret(..)");
}
