//! Proven requests, and an agent that tries to send more than its template allows.

use ari_mpc::cost::{self, Proving};
use ari_template::{Filled, Owner};
use ari_tls::http2::{FRAME_HEADER_LEN, FrameHeader, flag, hpack, kind};
use ari_tls::record::HEADER_LEN;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::{Request, Statement};
use crate::streams::FIRST_STREAM;
use crate::tests::rig::liar::Liar;
use crate::tests::rig::provider::{data, frame};
use crate::tests::rig::{API_KEY, Connection, Rig, assert_error, contains, receipt};
use crate::wire::ToAri;
use crate::{Code, Mode, query};

const CREDITS: &str = r#"{"results":[],"usage":{"credits":1}}"#;

fn request(call: &Filled) -> Request {
    let terms = call.template.proven(&call.host, &call.shape).unwrap();
    Request::new(terms, &call.host, FIRST_STREAM, true).unwrap()
}

/// The headers and the body that a server reads in `bytes`, which must hold nothing else.
fn parse(mut bytes: &[u8]) -> (Vec<(String, String)>, Vec<u8>) {
    let mut frames = Vec::new();
    while let Some((header, rest)) = bytes.split_first_chunk::<FRAME_HEADER_LEN>() {
        let header = FrameHeader::parse(header);
        frames.push((header, &rest[..header.len]));
        bytes = &rest[header.len..];
    }
    assert!(bytes.is_empty() && frames.len() <= 2);
    assert!(frames.last().unwrap().0.has(flag::END_STREAM));
    let mut opening = Vec::new();
    hpack::indexing_prefix(&mut opening, "authorization", 3);
    let fields = loona_hpack::Decoder::new().decode(&[&opening[..], b"key", frames[0].1].concat());
    let text = |bytes| String::from_utf8(bytes).unwrap();
    let headers =
        fields.unwrap().into_iter().skip(1).map(|(name, value)| (text(name), text(value)));
    (headers.collect(), frames.get(1).map_or(Vec::new(), |data| data.1.into()))
}

fn header<'h>(headers: &'h [(String, String)], name: &str) -> &'h str {
    &headers.iter().find(|header| header.0 == name).unwrap().1
}

#[test]
fn a_server_reads_the_request_whatever_the_lengths_of_its_fields() {
    let mut rng = ari_mpc::Rng::seed_from_u64(47);
    let lengths = (105..115).chain(235..240).chain((0..5).map(|_| rng.random_range(1..900)));
    let (search, issues) = (Rig::new(Mode::HandoverH2), Rig::new(Mode::HandoverH2));
    let (mut tavily, mut github) = (search.connect("tavily"), issues.connect("github"));
    for text in lengths.map(|len| "q".repeat(len)) {
        search.provider().take_received();
        let call = search.fill("tavily.search", json!({"query": text}));
        search.send(&mut tavily, &call).unwrap();
        let (headers, body) = parse(&search.last_request());
        assert_eq!(header(&headers, "content-length"), body.len().to_string());
        assert_eq!(header(&headers, "authorization"), "key");
        let body: Value = serde_json::from_slice(&body).unwrap();
        assert_eq!(body, json!({"include_usage": true, "query": text}));
        search.read(&mut tavily, &search.reply(200, &[CREDITS])).unwrap();
        assert_eq!(receipt(search.run(tavily.settle(|_| false))).usage["credit"], 1);

        let call = issues.fill("github.search_issues", json!({"q": text}));
        issues.send(&mut github, &call).unwrap();
        let (headers, body) = parse(&issues.last_request());
        assert_eq!(
            (header(&headers, ":path"), body),
            (&*format!("/search/issues?q={text}"), vec![])
        );
        issues.read(&mut github, &issues.reply(200, &["{", "}"])).unwrap();
        assert_eq!(receipt(issues.run(github.settle(|_| false))).status, Some(200));
    }
}

#[test]
fn the_ari_sees_neither_a_field_nor_its_length_and_the_agent_no_key() {
    let sizes = ["a secret query!!!", "a secret query of another length"].map(|query| {
        let rig = Rig::new(Mode::HandoverH2);
        let (mut c, call) =
            (rig.connect("tavily"), rig.fill("tavily.search", json!({"query": query})));
        receipt(rig.call(&mut c, &call, 200, CREDITS));
        let log = &rig.tap.borrow().log;
        for secret in ["a secret query", API_KEY] {
            assert!(!log.iter().any(|(_, message)| contains(message, secret.as_bytes())));
        }
        log.iter().filter(|(is_up, _)| *is_up).map(|(_, message)| message.len()).collect::<Vec<_>>()
    });
    assert_eq!(sizes[0], sizes[1]);
}

#[test]
fn a_provider_without_http2_gets_each_call_jointly_on_one_connection() {
    let rig = Rig::new(Mode::HandoverH1);
    let (mut c, call) = (rig.connect("tavily"), rig.fill("tavily.search", json!({"query": "a"})));
    for _ in 0..2 {
        receipt(rig.call(&mut c, &call, 200, CREDITS));
        assert!(rig.provider().take_received().starts_with(b"POST /search HTTP/1.1\r\n"));
        assert!(c.writer.is_none());
    }
}

#[test]
fn a_request_that_fills_a_record_is_proven() {
    let rig = Rig::new(Mode::HandoverH2);
    let arguments =
        json!({"query": vec![0.5; 2_000], "limit": 3, "with_payload": true, "collection": "docs"});
    let (mut c, call) = (rig.connect("qdrant"), rig.fill("qdrant.query_points", arguments));
    assert!(request(&call).draft.len() > 8_192);
    assert_eq!(receipt(rig.call(&mut c, &call, 200, "{}")).status, Some(200));
}

#[test]
fn a_bare_status_is_an_answer() {
    let rig = Rig::new(Mode::HandoverH2);
    let mut c = rig.connect("github");
    rig.send(&mut c, &rig.fill("github.search_issues", json!({"q": "a"}))).unwrap();
    let no_content =
        frame(kind::HEADERS, flag::END_HEADERS | flag::END_STREAM, FIRST_STREAM, [0x89]);
    rig.read(&mut c, &[data(no_content)]).unwrap();
    rig.run(c.end.transport.send(ToAri::End {
        call: 0,
        records: c.reader.record_log.next(),
        claim: None,
        deferred: false,
    }))
    .unwrap();
    assert!(matches!(rig.run(c.call_state()).unwrap(), crate::wire::CallState::Unproven));
}

#[test]
fn a_template_that_has_not_opted_in_is_not_proven() {
    let rig = Rig::new(Mode::HandoverH2);
    let mut c = rig.openai().unwrap();
    let options =
        ari_template::Options { lane: ari_template::LaneChoice::Joint, ..Default::default() };
    let arguments = json!({"model": "gpt-4o-mini", "messages": []}).to_string();
    let call = rig.router.catalog.fill("openai.chat", &arguments, &options).unwrap();
    let (template, digest) = (call.template.name().into(), call.template.digest().0);
    let asked = crate::wire::Call { template, digest, shape: call.shape, hold: call.hold };
    rig.run(c.end.transport.send(ToAri::Call(asked))).unwrap();
    let Ok(crate::wire::ToAgent::Declined(error)) = rig.run(c.answer()) else { panic!() };
    assert_error(Some(error), Code::InvalidRequest, "not a proven request");
}

/// An admitted call, with nothing sent yet.
struct Cheat {
    rig: Rig,
    c: Connection,
    call: Filled,
}

impl Cheat {
    fn new(provider: &str, template: &str, arguments: Value) -> Self {
        let rig = Rig::new(Mode::HandoverH2);
        let (mut c, call) = (rig.connect(provider), rig.fill(template, arguments));
        rig.run(c.begin(&call, None)).unwrap();
        rig.provider().take_received();
        Self { rig, c, call }
    }

    /// Takes `field` for its one private field, and encrypts what `edit` makes of the plaintext that
    /// the circuit assembles from that. Gives what reaches the provider.
    fn send(&mut self, field: &[u8], edit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
        let Self { rig, c, call } = self;
        let drafts = [request(call).draft];
        let fields = query::input(&drafts, Owner::Agent, |_| Some(field)).unwrap();
        let mut inner = query::assemble::in_the_clear(&drafts[0].0, &fields);
        edit(&mut inner);

        let writer = c.writer.as_mut().unwrap();
        let record = writer.keys.seal(writer.epoch.seq, &inner).unwrap();
        let ciphertext = &record[HEADER_LEN..][..inner.len()];
        let statement = Statement::next(&mut writer.epoch, &drafts[0], ciphertext);
        let ots = Proving::of(|b| statement.enforce(b, &[[(); 8]; 16], &fields));
        rig.run(c.end.extend_ots(cost::evaluator_bits(ots))).unwrap();
        let key = &writer.epoch.traffic.key;
        let proof = c
            .end
            .engine
            .prove(&statement.to_bytes(), |p| statement.enforce(&Liar::new(p, None), key, &fields));
        proof.unwrap();
        rig.run(c.end.transport.send(ToAri::Proven(0, record.into()))).unwrap();
        rig.run(c.end.flush()).unwrap();
        rig.provider().take_received()
    }

    #[track_caller]
    fn assert_refused(mut self, field: &[u8], edit: impl FnOnce(&mut Vec<u8>), cause: &str) {
        assert!(self.send(field, edit).is_empty());
        self.rig.assert_refused(Code::Tampered, cause);
    }
}

fn tavily() -> Cheat {
    Cheat::new("tavily", "tavily.search", json!({"query": "x".repeat(64)}))
}

fn github() -> Cheat {
    Cheat::new("github", "github.search_issues", json!({"q": "x".repeat(64)}))
}

const FALSE: &str = "proof is false";

#[test]
fn the_cheats_differ_from_an_honest_request_in_nothing_else() {
    assert!(contains(&tavily().send(b"honest", |_| {}), br#""query":"honest"}"#));
    assert!(contains(&github().send(b"honest", |_| {}), b"?q=honest"));
}

#[test]
fn case_47_a_field_cannot_be_broken_out_of() {
    for field in [&br#"a","search_depth":"advanced"#[..], b"a\\", b"a\0\"}"] {
        tavily().assert_refused(field, |_| {}, FALSE);
    }
    for field in [&b"a&per_page=100"[..], b"a#", b"a\0&page=2"] {
        github().assert_refused(field, |_| {}, FALSE);
    }
}

#[test]
fn case_47_the_padding_hides_no_header_parameter_or_frame() {
    /// Moves the content type back to make room for `extra`, by which the first frame may grow.
    fn hide(inner: &mut Vec<u8>, at: Option<usize>, extra: &[u8], grows: bool) {
        let (len, end) = (inner.len(), inner.iter().rposition(|&byte| byte != 0).unwrap());
        inner.splice(at.unwrap_or(end)..at.unwrap_or(end), extra.iter().copied());
        inner.truncate(len);
        inner[2] += if grows { extra.len() as u8 } else { 0 };
    }
    let mut field = Vec::new();
    hpack::literal(&mut field, "x-http-method", b"DELETE");
    github().assert_refused(b"a", |inner| hide(inner, None, &field, true), FALSE);

    let parameter = |inner: &mut Vec<u8>| {
        let at = inner.windows(18).position(|bytes| bytes == b"/search/issues?q=a").unwrap();
        inner[at - 1] += 7;
        hide(inner, Some(at + 18), b"&page=2", true);
    };
    github().assert_refused(b"a", parameter, FALSE);

    let second = frame(kind::HEADERS, flag::END_HEADERS, FIRST_STREAM + 2, [0x82, 0xbe]);
    tavily().assert_refused(b"a", |inner| hide(inner, None, &second, false), FALSE);
    // The last byte that is not zero says what a record is.
    tavily().assert_refused(b"a", |inner| *inner.last_mut().unwrap() = 0x16, FALSE);
    tavily().assert_refused(b"a", |inner| inner.extend(data(&second)), "not as long as");
}

#[test]
fn case_47_a_call_has_one_request() {
    let mut cheat = tavily();
    assert!(!cheat.send(b"a", |_| {}).is_empty());
    let Cheat { rig, c, .. } = &mut cheat;
    rig.run(c.end.transport.send(ToAri::Proven(0, vec![0; 64].into()))).unwrap();
    rig.assert_refused(Code::Tampered, "the reply's end");
}
