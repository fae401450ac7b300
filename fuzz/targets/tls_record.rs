//! TLS records: the input as bytes off the wire, and as the plaintext of authentic records.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::{join, pieces};
use ari_tls::record::{CLOSE_NOTIFY, Deframer, KEY_UPDATE, PostHandshake, RecordKeys};

fn keys() -> RecordKeys {
    RecordKeys::new(&[1; 16], &[2; 12])
}

fn seeds() -> Vec<Vec<u8>> {
    let ticket = b"\x04\0\0\x0e\0\0\0\x01\0\0\0\0\0\0\x01t\0\0\x16";
    let inner = [&ticket[..], b"data\x17\0\0", &CLOSE_NOTIFY, &KEY_UPDATE];
    vec![join(inner), join(keys().seal(0, b"data\x17").unwrap().chunks(9))]
}

fn check(input: &[u8]) {
    let (keys, mut deframer, mut sorter) = (keys(), Deframer::new(), PostHandshake::new());
    let _: ari_tls::Result<()> = pieces(input).try_for_each(|piece| {
        deframer.push(piece);
        while let Some(record) = deframer.pop()? {
            _ = keys.open(0, &record);
        }
        Ok(())
    });
    _ = pieces(input)
        .try_for_each(|inner| sorter.read(&keys.open(0, &keys.seal(0, inner)?)?).map(drop));
}

ari_fuzz::target!();
