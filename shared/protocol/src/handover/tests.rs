//! An agent that holds the client's key, and encrypts what it should not.

use ari_circuit::relation::Instance;
use ari_mpc::online;
use ari_template::Filled;
use ari_tls::http2::{flag, hpack, kind};
use ari_tls::record::{HEADER_LEN, KEY_UPDATE, TAG_LEN};
use serde_json::{Value, json};

use super::{Piece, Upload, pattern};
use crate::streams::FIRST_STREAM;
use crate::tests::rig::provider::{data, frame};
use crate::tests::rig::{API_KEY, Connection, Rig, contains, liar};
use crate::wire::{CallState, ToAri};
use crate::{Code, Mode};

/// An admitted call on HTTP/2, with nothing sent yet.
struct Cheat {
    rig: Rig,
    c: Connection,
    call: Filled,
    upload: Upload,
}

impl Cheat {
    fn new() -> Self {
        let rig = Rig::new(Mode::HandoverH2);
        let (mut c, call) = (rig.openai().unwrap(), rig.chat(&"x".repeat(200), false));
        rig.run(c.begin(&call, None)).unwrap();
        let terms = call.template.handover(&call.host, &call.shape).unwrap();
        let upload = Upload::http2(terms, &call.host, FIRST_STREAM, true).unwrap();
        Self { rig, c, call, upload }
    }

    fn headers(&self) -> Vec<u8> {
        self.upload.headers.clone().unwrap()
    }

    /// The honest DATA frame, once the honest HEADERS frame has gone.
    fn body(&mut self) -> Vec<u8> {
        self.forward(Piece::Headers, data(self.headers()));
        assert!(self.rig.router.error.borrow().is_none());
        frame(kind::DATA, flag::END_STREAM, FIRST_STREAM, self.call.private.body().unwrap())
    }

    /// Encrypts `inner`, and proves the very statement that the ARI will check for `piece`.
    fn forward(&mut self, piece: Piece, inner: Vec<u8>) {
        self.rig.provider().take_received();
        let writer = self.c.writer.as_mut().unwrap();
        let record = writer.keys.seal(writer.epoch.seq, &inner).unwrap();
        let mut instance = Instance::default();
        if let Some(pattern) =
            pattern(piece, inner.len().saturating_sub(10), Some(&mut self.upload))
        {
            writer.epoch.pin(&mut instance, &pattern, &record[HEADER_LEN..record.len() - TAG_LEN]);
        }
        let key = &writer.epoch.traffic.key;
        self.rig.run(liar::prove(&mut self.c.end, (key, *online::key_bytes(key)), &instance, 0));
        self.rig
            .run(self.c.end.transport.send(ToAri::Forward(Some(0), vec![(piece, record.into())])))
            .unwrap();
        self.rig.run(self.c.end.flush()).unwrap();
    }

    #[track_caller]
    fn assert_refused(mut self, piece: Piece, inner: Vec<u8>, cause: &str) {
        self.forward(piece, inner);
        self.rig.assert_refused(Code::Tampered, cause);
        assert!(self.rig.provider().take_received().is_empty());
    }
}

const FALSE: &str = "proof is false";
const UNASKED: &str = "no part of the request";

fn replace(bytes: &[u8], from: &[u8], to: &[u8]) -> Vec<u8> {
    let at = bytes.windows(from.len()).position(|window| window == from).unwrap();
    [&bytes[..at], to, &bytes[at + from.len()..]].concat()
}

#[test]
fn the_cheats_differ_from_an_honest_request_in_nothing_else() {
    let mut cheat = Cheat::new();
    let body = cheat.body();
    cheat.forward(Piece::Body, data(&body));
    assert_eq!(cheat.rig.provider().take_received(), body);
}

#[test]
fn the_key_that_is_handed_over_is_not_the_one_that_protected_the_api_key() {
    let rig = Rig::new(Mode::HandoverH2);
    let c = rig.openai().unwrap();
    assert!(contains(&rig.provider().take_received(), API_KEY.as_bytes()));
    let old = rig.provider().secret("CLIENT_TRAFFIC_SECRET_0");
    let keys = &c.writer.as_ref().unwrap().keys;
    assert!(keys.open(0, &old.keys().seal(0, &data("x")).unwrap()).is_err());
    assert!(keys.open(0, &old.next().keys().seal(0, &data("x")).unwrap()).is_ok());
}

#[test]
fn case_10_every_byte_of_the_header_block_is_pinned() {
    let key = 0x80 | hpack::NEWEST_ENTRY as u8;
    let changes: [(&[u8], &[u8]); 5] = [
        (b"/v1/chat/completions", b"/v1/fine_tuning/jobs"),
        // POST becomes GET.
        (&[0x41, 0xff, 1, 1, 0x83], &[0x41, 0xff, 1, 1, 0x82]),
        (b"identity", b"gzip, br"),
        // The reference to the API key becomes a change of the table's size.
        (&[b's', key], &[b's', 0x20]),
        (&[0x41, 0xff, 1, 1, 0x83], &[0x41, 0xff, 1, 3, 0x83]),
    ];
    for (from, to) in changes {
        let cheat = Cheat::new();
        let headers = replace(&cheat.headers(), from, to);
        cheat.assert_refused(Piece::Headers, data(headers), FALSE);
    }
}

#[test]
fn case_10_no_second_stream_and_no_frame_or_message_that_is_not_pinned() {
    let mut cheat = Cheat::new();
    let again = replace(&cheat.headers(), &[0x41, 0xff, 1, 1, 0x83], &[0x41, 0xff, 1, 3, 0x83]);
    cheat.body();
    cheat.assert_refused(Piece::Headers, data(again), UNASKED);

    let reset = data(frame(kind::RST_STREAM, 0, FIRST_STREAM, [0, 0, 0, 8]));
    Cheat::new().assert_refused(Piece::WindowUpdate(8), reset, FALSE);
    let key_update = [&KEY_UPDATE[..], &[0; 4]].concat();
    Cheat::new().assert_refused(Piece::SettingsAck, key_update, FALSE);
    Cheat::new().assert_refused(
        Piece::Body,
        data(frame(kind::DATA, 0, FIRST_STREAM, "{")),
        UNASKED,
    );
}

#[test]
fn case_11_a_frame_fills_its_record_exactly() {
    // A short DATA frame, with a second frame in what the ARI takes for its payload.
    let mut cheat = Cheat::new();
    let mut body = cheat.body();
    body.splice(..9, frame(kind::DATA, flag::END_STREAM, FIRST_STREAM, &body[22..]).drain(..9));
    cheat.assert_refused(Piece::Body, data(body), FALSE);

    // A frame that ends among the agent's own bytes, with the type moved up and padding behind it.
    let mut cheat = Cheat::new();
    let start = frame(kind::DATA, 0, FIRST_STREAM, &cheat.body()[9..109]);
    let padded = [data(&start[..start.len() - 13]), vec![0; 13]].concat();
    cheat.assert_refused(Piece::Body, padded, FALSE);

    // A frame behind the pinned one, and a body longer than the admitted one.
    let hidden = frame(kind::RST_STREAM, 0, FIRST_STREAM, [0, 0, 0, 8]);
    let cheat = Cheat::new();
    let headers = [cheat.headers(), hidden.clone()].concat();
    cheat.assert_refused(Piece::Headers, data(headers), UNASKED);
    let mut cheat = Cheat::new();
    let body = [cheat.body(), hidden].concat();
    cheat.assert_refused(Piece::Body, data(body), UNASKED);
}

#[test]
fn case_12_and_13_the_pins_cannot_be_changed() {
    let changes = [
        ("gpt-4o-mini", "gpt-4.5-pro"),
        ("4096", "9999"),
        (":false", ": true"),
        ("default", "premium"),
    ];
    for (from, to) in changes {
        let mut cheat = Cheat::new();
        let body = replace(&cheat.body(), from.as_bytes(), to.as_bytes());
        cheat.assert_refused(Piece::Body, data(body), FALSE);
    }
}

#[test]
fn case_12_a_duplicate_loses_to_the_pin_where_the_last_member_counts() {
    let mut cheat = Cheat::new();
    let extra = br#""}],"model":"o3","\u006dodel":"o3","max_completion_tokens":99999,"y":[{"z":""#;
    let body = replace(&cheat.body(), &vec![b'x'; extra.len()], extra);
    cheat.forward(Piece::Body, data(body));
    let seen: Value = serde_json::from_slice(&cheat.rig.provider().take_received()[9..]).unwrap();
    assert!(seen["y"].is_array());
    assert_eq!(
        (&seen["model"], &seen["max_completion_tokens"]),
        (&json!("gpt-4o-mini"), &json!(4096))
    );
}

#[test]
fn control_frames_cannot_flood_the_provider() {
    let mut cheat = Cheat::new();
    let ack = data(frame(kind::PING, flag::ACK, 0, [0; 8]));
    let passed = (0..100).take_while(|_| {
        cheat.forward(Piece::PingAck([0; 8]), ack.clone());
        cheat.rig.router.error.borrow().is_none()
    });
    assert!(passed.count() <= 16);
    cheat.rig.assert_refused(Code::Tampered, "answers nothing");
}

#[test]
fn case_46_a_request_whose_connection_the_agent_then_breaks_is_not_free() {
    for with_the_request in [true, false] {
        let Cheat { rig, mut c, call, mut upload } = Cheat::new();
        let body = call.private.body().unwrap();
        rig.up(|mut message| {
            if let ToAri::Forward(_, records) = &mut message
                && let Some((Piece::SettingsAck, record)) = records.last_mut()
            {
                *record.last_mut().unwrap() ^= 1;
            }
            Some(message)
        });
        let writer = c.writer.as_mut().unwrap();
        let mut batch = writer.batch();
        batch.request(&mut upload, body, body.len()).unwrap();
        if !with_the_request {
            rig.run(batch.send(&mut c.end, Some(0))).unwrap();
            batch = writer.batch();
        }
        batch.control(Piece::SettingsAck).unwrap();
        rig.run(batch.send(&mut c.end, Some(0))).unwrap();
        rig.run(async {});
        assert!(rig.provider().state.borrow().closed);

        rig.run(c.prove(None, false)).unwrap();
        assert_eq!(rig.run(c.call_state()), Ok(CallState::Unproven));
    }
}
