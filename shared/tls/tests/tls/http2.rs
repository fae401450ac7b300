//! The HTTP/2 client, on frames written out one by one.

use ari_tls::Result;
use ari_tls::http2::flag::*;
use ari_tls::http2::kind::*;
use ari_tls::http2::{Client, Control, Event, FrameHeader, MAX_FRAME, MAX_WINDOW, flag, preface};
use fastrand::Rng;

use crate::{assert_fails, mutate, pieces};

pub fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&FrameHeader { len: payload.len(), kind, flags, stream }.encode()[..], payload].concat()
}

fn setting(id: u8, value: u32) -> Vec<u8> {
    frame(SETTINGS, 0, 0, &[&[0, id][..], &value.to_be_bytes()].concat())
}

fn go_away(last_stream: u8) -> Vec<u8> {
    frame(GOAWAY, 0, 0, &[0, 0, 0, last_stream, 0, 0, 0, 0, b'!'])
}

fn ok() -> Vec<u8> {
    frame(HEADERS, END_HEADERS, 1, b"\x88")
}

fn read(client: &mut Client, wire: &[u8]) -> Result<Vec<Event>> {
    let events = read_streams(client, wire)?.into_iter();
    events
        .map(|(_, event)| if let Event::Failed(error) = event { Err(error) } else { Ok(event) })
        .collect()
}

fn read_streams(client: &mut Client, wire: &[u8]) -> Result<Vec<(u32, Event)>> {
    client.push(wire);
    std::iter::from_fn(|| client.poll().transpose()).collect()
}

/// A client with stream 1 open, which has read nine bytes.
fn opened() -> Client {
    let mut client = Client::new();
    read(&mut client, &frame(SETTINGS, 0, 0, &[])).unwrap();
    assert_eq!((client.take_owed(), client.open(false)), (Some(Control::SettingsAck), Ok(1)));
    client
}

/// A reply on stream 1 that uses every liberty.
fn elaborate() -> Vec<u8> {
    [
        frame(HEADERS, END_HEADERS, 1, b"\x08\x03103"),
        frame(HEADERS, PADDED | flag::PRIORITY, 1, b"\x02prior\x88\x00\0\0"),
        frame(CONTINUATION, END_HEADERS, 1, b"\x01a\x01b"),
        frame(PING, 0, 0, b"12345678"),
        frame(DATA, END_STREAM, 7, b"another stream"),
        frame(0xfa, 0xff, 1, b"an extension"),
        frame(DATA, PADDED, 1, b"\x03hello\0\0\0"),
        frame(DATA, 0, 1, b""),
        frame(HEADERS, END_HEADERS | END_STREAM, 1, b"\x00\x01t\x00"),
        frame(RST_STREAM, 0, 1, &[0; 4]),
    ]
    .concat()
}

#[test]
fn a_reply_is_found_among_other_frames() {
    let (mut client, wire) = (opened(), elaborate());
    let events = read(&mut client, &wire).unwrap();
    let [
        Event::Head(head),
        Event::Body { frame_offset, offset, bytes },
        Event::End { offset: end, .. },
    ] = &events[..]
    else {
        panic!("{events:?}");
    };
    let at = |offset: u64| &wire[offset as usize - 9..];
    assert_eq!((head.status, &head.headers[..]), (200, &[("a".into(), b"b".into())][..]));
    assert_eq!(at(head.frame.content_offset())[0], 0x88);
    assert!(bytes == b"hello" && at(*offset).starts_with(bytes) && offset - frame_offset == 10);
    assert_eq!(at(*end), frame(RST_STREAM, 0, 1, &[0; 4]));
    assert_eq!(
        [client.take_owed(), client.take_owed()],
        [Some(Control::PingAck(*b"12345678")), None]
    );
    assert!(client.at_boundary() && client.sendable(1) == 0 && client.next_stream() == Some(3));

    let mut late = Client::resume(9, 1);
    assert_eq!(read(&mut late, &wire).unwrap(), events);
    assert_eq!((late.take_owed(), late.next_stream()), (None, None));
    assert_eq!(preface().len(), 64);
}

/// A client that has read `block` in reply on stream 1, and has stream 3 open.
fn after_first_reply(block: &[u8]) -> Client {
    let mut client = opened();
    read(&mut client, &frame(HEADERS, END_HEADERS | END_STREAM, 1, block)).unwrap();
    assert_eq!((client.may_hide_status(), client.open(false)), (false, Ok(3)));
    client
}

fn head_of(client: &mut Client, block: &[u8]) -> (u16, usize) {
    match &read(client, &frame(HEADERS, END_HEADERS | END_STREAM, 3, block)).unwrap()[..] {
        [Event::Head(head), Event::End { .. }] => (head.status, head.headers.len()),
        events => panic!("{events:?}"),
    }
}

#[test]
fn a_server_may_ignore_that_its_table_is_turned_off() {
    let mut client = after_first_reply(b"\x8d\x76\x03h2o");
    // A block of a stream that is over enters the table too.
    read(&mut client, &frame(HEADERS, END_HEADERS, 1, b"\x40\x01a\x01b")).unwrap();
    assert_eq!(head_of(&mut client, b"\x08\x03429\xbe\xbf"), (429, 2));
    assert!(!client.may_hide_status());
    assert_eq!(head_of(&mut Client::resume(0, 3), b"\x08\x03429\xbe\xbf"), (429, 0));
}

#[test]
fn a_status_in_the_table_matters_only_if_the_server_uses_that() {
    for (block, hides) in [(&b"\x48\x03429\xbf"[..], true), (b"\x48\x03429\x76\x03h2o", false)] {
        let mut client = after_first_reply(b"\x8d\x76\x03h2o");
        assert_eq!((head_of(&mut client, block), client.may_hide_status()), ((429, 1), hides));
    }
}

#[test]
fn a_body_in_reply_to_head_is_dropped() {
    let mut client = Client::new();
    client.open(true).unwrap();
    let wire = [setting(3, 1), ok(), frame(DATA, END_STREAM, 1, b"not found")].concat();
    assert!(matches!(read(&mut client, &wire).unwrap()[..], [Event::Head(_), Event::End { .. }]));
}

#[test]
fn both_send_windows_bind() {
    let mut client = opened();
    let mut after = |sent, wire: Vec<u8>| {
        client.sent(1, sent)?;
        read(&mut client, &wire).map(|_| client.sendable(1))
    };
    assert_eq!(after(1000, vec![]), Ok(64_535));
    assert_eq!(after(0, setting(4, 100)), Ok(0));
    assert_fails(after(1, vec![]), "exceeds the send window");
    assert_eq!(after(0, frame(WINDOW_UPDATE, 0, 1, &950u32.to_be_bytes())), Ok(50));
    assert_eq!(after(50, setting(4, 1 << 20)), Ok(64_485));
    assert_eq!(after(0, frame(WINDOW_UPDATE, 0, 0, &15u32.to_be_bytes())), Ok(64_500));
    assert_fails(
        after(0, frame(WINDOW_UPDATE, 0, 0, &MAX_WINDOW.to_be_bytes())),
        "window of more than",
    );
}

#[test]
fn streams_share_the_connections_window_and_keep_to_the_servers_limit() {
    let mut client = opened();
    read(&mut client, &setting(3, 3)).unwrap();
    assert_eq!([client.open(false), client.open(false)], [Ok(3), Ok(5)]);
    client.sent(3, 60_000).unwrap();
    assert_eq!((client.next_stream(), client.sendable(1)), (None, 5535));

    let wire = [frame(HEADERS, END_HEADERS | END_STREAM, 3, b"\x88"), ok()].concat();
    let events = read_streams(&mut client, &wire).unwrap();
    assert!(matches!(
        events[..],
        [(3, Event::Head(_)), (3, Event::End { .. }), (1, Event::Head(_))]
    ));
    assert_eq!(client.open(false), Ok(7));
    let refused = Event::Aborted { code: 0, processed: false };
    assert_eq!(
        read_streams(&mut client, &go_away(3)).unwrap(),
        [(5, refused.clone()), (7, refused)]
    );
    assert_eq!([1, 3, 5, 7].map(|stream| client.sendable(stream) > 0), [true, false, false, false]);
}

#[test]
fn a_malformed_reply_ends_no_other() {
    let mut client = opened();
    client.open(false).unwrap();
    let wire = [frame(DATA, 0, 3, b"early"), ok(), frame(DATA, END_STREAM, 1, b"")].concat();
    let events = read_streams(&mut client, &wire).unwrap();
    assert!(matches!(
        events[..],
        [(3, Event::Failed(_)), (1, Event::Head(_)), (1, Event::End { .. })]
    ));
}

#[test]
fn a_server_that_fills_its_table_gets_one_stream_at_a_time() {
    assert_eq!(after_first_reply(b"\x8d\x76\x03h2o").max_streams(), 1);
    assert!(after_first_reply(b"\x20\x8d\x76\x05nginx").max_streams() > 32);
}

#[test]
fn the_receive_window_is_refilled() {
    let (mut client, data) = (opened(), frame(DATA, 0, 9, &[0; MAX_FRAME]));
    for _ in 0..(1 << 30) / MAX_FRAME {
        assert_eq!(client.take_owed(), None);
        read(&mut client, &data).unwrap();
    }
    assert_eq!(client.take_owed(), Some(Control::WindowUpdate(1 << 30)));
}

#[test]
fn settings_are_remembered() {
    let mut client = Client::new();
    read(&mut client, &[setting(1, 64), setting(1, 8192), setting(3, 0), setting(99, 1)].concat())
        .unwrap();
    let settings = client.settings();
    assert_eq!((settings.header_table_size, settings.least_header_table_size), (8192, 64));
    assert_eq!(client.next_stream(), None);
    assert_eq!(std::iter::from_fn(|| client.take_owed()).count(), 4);
}

#[test]
fn an_abort_says_whether_the_request_was_processed() {
    let reset = |code: u32| frame(RST_STREAM, 0, 1, &code.to_be_bytes());
    let last = |wire: Vec<u8>| read(&mut opened(), &wire).unwrap().pop();
    let aborted = |code, processed| Some(Event::Aborted { code, processed });
    assert_eq!(last(go_away(0)), aborted(0, false));
    assert_eq!(last(reset(7)), aborted(7, false));
    assert_eq!(last(reset(2)), aborted(2, true));
    assert_eq!(last([ok(), reset(7)].concat()), aborted(7, true));

    let mut client = opened();
    let events =
        read(&mut client, &[go_away(1), ok(), frame(DATA, END_STREAM, 1, b"")].concat()).unwrap();
    assert!(matches!(events[..], [Event::Head(_), Event::End { .. }]));
    assert_eq!((client.going_away(), client.next_stream()), (Some(0), None));
}

#[test]
fn violations_and_floods_are_refused() {
    let sized = frame(HEADERS, END_HEADERS, 1, b"\x88\x0f\x0d\x012");
    let unfinished = frame(HEADERS, 0, 1, b"\x88");
    let cases = [
        (frame(DATA, 0, 1, b"x"), "outside a reply's body"),
        ([sized.clone(), frame(DATA, 0, 1, b"xyz")].concat(), "outside a reply's body"),
        ([sized, frame(DATA, END_STREAM, 1, b"x")].concat(), "cut short"),
        ([ok(), ok()].concat(), "out of place"),
        ([unfinished.clone(), ok()].concat(), "interrupted"),
        ([unfinished, frame(CONTINUATION, 0, 1, b"").repeat(8000)].concat(), "64 KiB"),
        (frame(PING, 0, 0, &[0; 8]).repeat(2000), "flood"),
        (frame(PING, 0, 1, &[0; 8]), "invalid HTTP/2 frame"),
        (frame(DATA, PADDED, 1, b"\x01"), "invalid HTTP/2 frame"),
        (frame(PUSH_PROMISE, 0, 1, &[0; 4]), "push"),
        (frame(DATA, 0, 1, &[0; MAX_FRAME + 1])[..9].to_vec(), "16 KiB"),
        (setting(4, 1 << 31), "out of range"),
    ];
    for (wire, cause) in cases {
        assert_fails(read(&mut opened(), &wire), cause);
    }
    assert_fails(read(&mut Client::new(), &ok()), "before its SETTINGS");
}

#[test]
fn mutants_read_alike_however_they_are_cut() {
    let mut rng = Rng::with_seed(9);
    let wire =
        [setting(4, 10), frame(WINDOW_UPDATE, 0, 1, &[1; 4]), go_away(1), elaborate()].concat();
    for _ in 0..4000 {
        let (mutant, mut client) = (mutate(&mut rng, &wire), opened());
        let cut: Result<Vec<_>> =
            pieces(&mut rng, &mutant).iter().map(|p| read_streams(&mut client, p)).collect();
        assert_eq!(cut.map(|events| events.concat()), read_streams(&mut opened(), &mutant));
    }
}
