//! Header blocks.

use ari_tls::http2::hpack::*;
use fastrand::Rng;

use crate::{assert_fails, mutate};

#[test]
fn another_decoder_reads_what_the_encoders_write() {
    let names = ":authority :method :path :scheme accept-charset accept-encoding accept-language accept \
        authorization cache-control content-encoding content-length content-type cookie referer user-agent X-Api-Key";
    let values =
        ["", "GET", "POST", "/", "https", &"v".repeat(127), &"v".repeat(255), &"v".repeat(3000)]
            .map(String::from);
    for (name, value) in names.split(' ').flat_map(|name| values.iter().map(move |v| (name, v))) {
        let mut block = Vec::new();
        table_size_update(&mut block, entry_size(name, value.len()));
        indexing_prefix(&mut block, name, value.len());
        block.extend(value.bytes());
        literal(&mut block, "other", b"leaves the table alone");
        literal(&mut block, name, value.as_bytes());
        indexed(&mut block, NEWEST_ENTRY);
        let fields = loona_hpack::Decoder::new().decode(&block).unwrap();
        let field = (name.to_lowercase().into_bytes(), value.clone().into_bytes());
        assert_eq!([&fields[0], &fields[2], &fields[3]], [&field; 3]);
    }
}

const STATUSES: [(&[u8], u16); 7] = [
    (b"\x88", 200),
    (b"\x20\x8e", 500),
    (b"\x3f\xe1\x1f\x20\x48\x03429", 429),
    (b"\x08\x03401", 401),
    (b"\x1e\x03503", 503),
    (b"\x48\x82\x68\x01", 401),
    (b"\x00\x07:status\x03418", 418),
];

#[test]
fn a_status_is_read_from_its_own_bytes_alone() {
    for (prefix, status) in STATUSES {
        assert_eq!(status_prefix(&[prefix, b"\xff\xff"].concat()), Some((status, prefix.len())));
        assert!((0..prefix.len()).all(|len| status_prefix(&prefix[..len]).is_none()));
    }
    for block in [&b"\x82"[..], b"\xbe", b"\x80", b"\x08\x0220", b"\x08\x03+20", b"\x0f\x0d\x03200"]
    {
        assert_eq!(status_prefix(block), None);
    }
}

#[test]
fn bad_blocks_are_refused() {
    assert_fails(decode(b"\x88\x88"), "invalid HTTP/2 header");
    assert_fails(decode(b"\x88\x00\x01A\x00"), "invalid HTTP/2 header");
    assert_fails(decode(b"\x88\x00\x01a\x02\r\n"), "invalid HTTP/2 header");
    assert_fails(decode(b"\x88\xbe"), "cannot be decoded");
    let mut bomb = Vec::new();
    table_size_update(&mut bomb, 4096);
    indexing_prefix(&mut bomb, "a", 4000);
    bomb.extend([b'x'; 4000].iter().chain(&[0xbe; 10_000]));
    assert_fails(decode(&bomb), "64 KiB");
}

#[test]
fn the_prefix_agrees_with_the_whole_block_on_mutants() {
    let mut rng = Rng::with_seed(8);
    for (prefix, _) in STATUSES.repeat(500) {
        let mutant = mutate(&mut rng, &[prefix, b"\x5c\x82\x08\x41\x00\x01a\x01b"].concat());
        let first = status_prefix(&mutant).map(|(status, _)| status);
        assert!(decode(&mutant).ok().is_none_or(|(status, _)| status == first), "{mutant:x?}");
    }
}
