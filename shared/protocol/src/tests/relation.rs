//! The whole billing relation in the clear, from records to values, against serde_json.

use ari_circuit::json::{Direction, parse_token};
use ari_circuit::relation::{Block, Instance, Witness};
use ari_circuit::{Backend, Plain, aes, from_bits};
use ari_mpc::Rng;
use ari_template::{Extent, Shape, Template};
use ari_tls::http2::{flag, kind};
use ari_tls::record::{CLOSE_NOTIFY, RecordKeys};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::rig::provider::{Inner, data, frame};
use crate::billing::{Binding, Evidence};
use crate::reply::Reader;
use crate::reply::witness;

pub(super) const KEY: [u8; 16] = [5; 16];
const STREAM: u32 = 7;
/// In the order of their names in the template.
const PATHS: [&str; 4] = ["/ok", "/usage/n", "/usage/d/n", "/usage/d/ok"];

const TEMPLATE: &str = r#"
        format = 1
        name = "test.get"
        description = "A test."
        http = { method = "GET", path = "/" }
        billing.values = { a = "ok?", b = "usage.n?", c = "usage.d.n?", d = "usage.d.ok?" }
        billing.hold = { credit = "1" }
        billing.usage = { credit = "0 * a * b * c * d" }"#;

fn binding(template: &str, stream: Option<u32>) -> Binding {
    let b = Plain::default();
    let keys = aes::expand_key(&b, KEY.map(|byte| b.byte(byte)));
    let commitment = aes::PublicBlocks::new(&keys).encrypt(&b, Block::commitment(KEY).counter);
    Binding {
        commitment: from_bits(commitment.as_flattened()).try_into().unwrap(),
        iv: [6; 12],
        first: 11,
        stream,
        template: Template::from_toml(template).unwrap().to_json(),
        shape: Shape { public: [].into(), extent: Extent::Joint { sizes: [].into() } },
    }
}

/// The evidence and instance that an agent finds for a reply, once it has seen that they hold.
fn prove(stream: Option<u32>, records: &[Inner]) -> Option<(Evidence, Instance)> {
    prove_with(TEMPLATE, stream, records)
}

pub(super) fn prove_with(
    template: &str,
    stream: Option<u32>,
    records: &[Inner],
) -> Option<(Evidence, Instance)> {
    let binding = binding(template, stream);
    let keys = || RecordKeys::new(&KEY, &binding.iv);
    let mut reader = Reader::stored(keys(), &binding, &Default::default()).unwrap();
    for (seq, inner) in (binding.first..).zip(records) {
        reader.feed(keys().seal(seq, inner).unwrap()).unwrap();
        reader.reply_mut(stream).unwrap().body.clear();
    }
    let found = witness::claim(
        &reader.record_log,
        &reader.reply(stream).unwrap().index,
        witness::Goal::Usage(&binding.rule().unwrap()),
    )?;
    let evidence = reader.record_log.evidence(binding, found.claim);
    let instance = evidence.statement().unwrap().instance;
    assert!(instance.holds(&Witness { key: KEY, reach: found.reach }));
    Some((evidence, instance))
}

fn values(instance: &Instance) -> Vec<Option<u64>> {
    instance.window.as_ref().unwrap().tokens.iter().map(|t| parse_token(t).unwrap()).collect()
}

/// JSON from few keys, so that they turn up at wrong depths and in strings too.
fn generate(rng: &mut Rng, path: &str) -> Value {
    let depth = path.matches('/').count();
    let text = |rng: &mut Rng| {
        let parts =
            ["\"", "\\", "{", "}", "[", ",", "\"n\":1", "usage", "\r\n0\r\n\r\n", "é", "\0"];
        (0..rng.random_range(0..5)).map(|_| *parts.choose(rng).unwrap()).collect::<String>()
    };
    let number = rng.random::<u64>() >> rng.random_range(0..64);
    let on_the_way = PATHS.iter().any(|full| full.starts_with(&format!("{path}/")));
    match rng.random_range(0..10) {
        choice if PATHS.contains(&path) => {
            [json!(number), json!(number.to_string()), json!(number % 2 == 0), json!(null)]
                [choice % 4]
                .clone()
        }
        choice if depth == 0 || on_the_way && choice < 8 || depth < 4 && choice < 3 => {
            let keys = ["usage", "n", "d", "ok", "nn", "x\"n", "usage\\"];
            let mut keys: Vec<_> = keys.sample(rng, 4).copied().collect();
            keys.truncate(rng.random_range(0..=4).max(3 - depth.min(3)));
            keys.into_iter().map(|key| (key, generate(rng, &format!("{path}/{key}")))).collect()
        }
        3 if depth < 4 => {
            (0..rng.random_range(0..3)).map(|_| generate(rng, &format!("{path}/0"))).collect()
        }
        4 => json!(-1.5e30),
        5 => json!(number),
        _ => json!(text(rng)),
    }
}

fn cut<'a>(rng: &mut Rng, mut bytes: &'a [u8]) -> Vec<&'a [u8]> {
    let longest = *[9, 40, 2000].choose(rng).unwrap();
    std::iter::from_fn(|| {
        let len = rng.random_range(1..=longest).min(bytes.len());
        bytes.split_off(..len).filter(|piece| !piece.is_empty())
    })
    .collect()
}

/// The reply's records in one of four framings, and its stream.
pub(super) fn frame_up(rng: &mut Rng, body: &[u8], framing: usize) -> (Option<u32>, Vec<Inner>) {
    let head = |header: &str| {
        format!("HTTP/1.1 200 OK\r\nServer: x\r\n{header}Date: y\r\n\r\n").into_bytes()
    };
    let stream = match framing {
        0 => [head(&format!("content-LENGTH:  {}\r\n", body.len())), body.into()].concat(),
        1 => [head("Connection: close\r\n"), body.into()].concat(),
        2 => {
            let chunk = |piece: &&[u8]| {
                [format!("{:X}\r\n", piece.len()).as_bytes(), piece, b"\r\n"].concat()
            };
            let chunks: Vec<_> = cut(rng, body).iter().map(chunk).collect();
            [head("Transfer-Encoding: chunked\r\n"), chunks.concat(), b"0\r\n\r\n".into()].concat()
        }
        _ => {
            let mut frames =
                vec![frame(kind::HEADERS, flag::END_HEADERS, STREAM, b"\x20\x88\x0f\x27\x01x")];
            for piece in cut(rng, body) {
                frames.push(match rng.random_range(0..8) {
                    0 => frame(kind::DATA, flag::PADDED, STREAM, [&[3], piece, &[0; 3]].concat()),
                    _ => frame(kind::DATA, 0, STREAM, piece),
                });
                match rng.random_range(0..16) {
                    0 => frames.push(frame(kind::PING, 0, 0, "\"n\":1234")),
                    1 => frames.push(frame(kind::WINDOW_UPDATE, 0, 0, [0, 0, b'1', b'2'])),
                    2 => frames.push(frame(0xfa, 0xff, STREAM, "\0,\"n\":1234")),
                    3 => frames.push(frame(kind::FIRST_EXTENSION, 0, 0, "")),
                    4 => frames.push(frame(kind::PRIORITY, 0, STREAM, [0, 0, 0, 0, 16])),
                    _ => {}
                }
            }
            let trailers = frame(
                kind::HEADERS,
                flag::END_HEADERS | flag::END_STREAM,
                STREAM,
                b"\x0f\x27\x01x",
            );
            frames.push(if rng.random() {
                trailers
            } else {
                frame(kind::DATA, flag::END_STREAM, STREAM, "")
            });
            frames.concat()
        }
    };
    let padding = vec![0; *[0, 0, 5].choose(rng).unwrap()];
    let mut records: Vec<_> =
        cut(rng, &stream).into_iter().map(|r| [data(r), padding.clone()].concat()).collect();
    records.extend((framing == 1).then(|| CLOSE_NOTIFY.to_vec()));
    ((framing == 3).then_some(STREAM), records)
}

#[test]
fn the_relation_agrees_with_serde_json_in_any_records_and_chunks() {
    let mut rng = Rng::seed_from_u64(1);
    let (mut present, mut forward) = (0, 0);
    for round in 0..600 {
        let value = generate(&mut rng, "");
        let body = match rng.random_range(0..3) {
            0 => value.to_string(),
            1 => format!("\n \n{value:#}\n"),
            _ => format!("{value:#}").replace('\n', "\r\n").replace("\": ", "\" :\t"),
        };
        let parsed: Value = serde_json::from_str(&body).unwrap();
        let expected = PATHS.map(|path| match parsed.pointer(path)? {
            Value::Bool(flag) => Some(u64::from(*flag)),
            Value::String(digits) => digits.parse().ok(),
            other => other.as_u64(),
        });

        let (stream, records) = frame_up(&mut rng, body.as_bytes(), round % 4);
        let (_, instance) = prove(stream, &records).unwrap_or_else(|| panic!("{round}: {body}"));
        assert_eq!(values(&instance), expected, "{round}: {body}");
        present += expected.iter().flatten().count();
        forward += usize::from(instance.window.unwrap().direction == Direction::Forward);
    }
    assert!(present > 200 && forward > 15, "{present} {forward}");
}

/// A reply of `before` bytes, its usage and `after` bytes, in full records.
fn long(before: usize, after: usize) -> Vec<Inner> {
    let (before, after) = ("x".repeat(before), "y".repeat(after));
    let body = format!(r#"{{"a":"{before}","ok":true,"usage":{{"n":7}},"z":"{after}"}}"#);
    let reply = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    reply.as_bytes().chunks(1 << 14).map(data).collect()
}

#[test]
fn the_shorter_window_is_chosen_and_grows_up_to_its_limit() {
    let window = |before, after| {
        let window = prove(None, &long(before, after))?.1.window.unwrap();
        Some((window.direction, window.picks.len()))
    };
    assert_eq!(window(10, 900), Some((Direction::Forward, 128)));
    assert_eq!(window(900, 400), Some((Direction::Reverse, 512)));
    assert_eq!(window(20_000, 3_000), Some((Direction::Reverse, 4096)));
    assert_eq!(window(8_000, 20_000), Some((Direction::Forward, 8192)));
    assert_eq!(window(9_000, 9_000), None);
}

#[test]
fn the_proof_does_not_grow_with_the_reply() {
    let blocks = |before| prove(None, &long(before, 400)).unwrap().1.blocks.len();
    assert!(blocks(10_000_000).abs_diff(blocks(20_000)) <= 2);
}

#[test]
fn no_damaged_evidence_panics() {
    let mut rng = Rng::seed_from_u64(2);
    let mut derived = 0;
    for framing in 0..4 {
        let (stream, records) = frame_up(&mut rng, br#"{"usage":{"n":12},"ok":true}"#, framing);
        let evidence = prove(stream, &records).unwrap().0;
        let (bytes, start) = (evidence.to_bytes(), evidence.binding.to_bytes().len());
        for _ in 0..250 {
            let mut bytes = bytes.clone();
            let at = rng.random_range(start..bytes.len().min(start + 400));
            bytes[at] = *[0, 1, 0x7f, 0xff, bytes[at] ^ 1].choose(&mut rng).unwrap();
            derived +=
                usize::from(Evidence::from_bytes(&bytes).and_then(|e| e.statement()).is_ok());
        }
    }
    assert!((25..975).contains(&derived), "{derived}");
}
