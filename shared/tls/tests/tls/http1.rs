//! HTTP/1.1 replies.

use ari_tls::http1::{Event, Framing, Head, Parser};
use ari_tls::{Error, Result};
use fastrand::Rng;

use crate::{assert_fails, mutate, pieces};

const START: u64 = 1000;
const SIZED: &str = "HTTP/1.1 200 OK\r\nContent-Length: 11\r\n\r\nhello world";
const CHUNKED: &str = "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nTransfer-Encoding: Chunked\r\n\r\n\
    1;a=b\r\nh\r\n00A\r\nello world\r\n0\r\nExpires: never\r\n\r\n";

/// Parses a whole stream into its head, body and length, checking every offset on the way.
fn parse(rng: &mut Rng, wire: &[u8]) -> Result<(Head, Vec<u8>, usize)> {
    let (mut parser, mut head, mut body) = (Parser::new(START), None, Vec::new());
    let lies_at = |offset: u64, bytes: &[u8]| wire[(offset - START) as usize..].starts_with(bytes);
    let mut pieces = pieces(rng, wire).into_iter();
    loop {
        match parser.poll()? {
            None => match pieces.next() {
                Some(piece) => parser.push(piece),
                None => parser.close(),
            },
            Some(Event::Head(found)) => {
                assert!(lies_at(found.offset, &found.raw));
                assert!(head.replace(found).is_none());
            }
            Some(Event::Body { offset, bytes }) => {
                assert!(lies_at(offset, &bytes));
                body.extend(bytes);
            }
            Some(Event::End { offset }) => {
                return Ok((head.unwrap(), body, (offset - START) as usize));
            }
        }
    }
}

#[test]
fn every_framing_ends_where_it_should() {
    let cases = [
        (SIZED, Framing::Length(11), "hello world", true),
        (CHUNKED, Framing::Chunked, "hello world", true),
        ("HTTP/1.1 200\r\n\r\n\r\nhello", Framing::UntilClose, "\r\nhello", false),
        ("HTTP/1.1 204 No Content\r\nContent-Length: 5\r\n\r\n", Framing::Empty, "", true),
        (
            "HTTP/1.1 429 No\r\nConnection: x, Close\r\nContent-Length: 0, 0\r\n\r\n",
            Framing::Length(0),
            "",
            false,
        ),
        ("HTTP/1.0 200 OK\r\nContent-Length: 1\r\n\r\nx", Framing::Length(1), "x", false),
    ];
    let mut rng = Rng::with_seed(4);
    for (wire, framing, body, keep_alive) in cases.repeat(20) {
        let extra = if framing == Framing::UntilClose { "" } else { "HTTP" };
        let (head, found, len) = parse(&mut rng, format!("{wire}{extra}").as_bytes()).unwrap();
        assert_eq!((head.framing, head.keep_alive), (framing, keep_alive));
        assert_eq!((&found[..], len), (body.as_bytes(), wire.len()));
    }

    let mut parser = Parser::for_head_request(0);
    parser.push(SIZED.as_bytes());
    let Ok(Some(Event::Head(head))) = parser.poll() else { panic!("no head") };
    assert_eq!((head.status, head.headers), (200, vec![("content-length".into(), b"11".into())]));
    assert_eq!(parser.poll(), Ok(Some(Event::End { offset: head.raw.len() as u64 })));
}

#[test]
fn a_reply_cut_anywhere_is_an_error() {
    let mut rng = Rng::with_seed(5);
    for wire in [SIZED, CHUNKED] {
        for len in 0..wire.len() {
            assert_eq!(parse(&mut rng, &wire.as_bytes()[..len]), Err(Error::Truncated));
        }
    }
}

#[test]
fn ambiguous_and_endless_replies_are_refused() {
    let ok = |rest: &str| format!("HTTP/1.1 200 OK\r\n{rest}");
    let chunked = |rest: &str| ok(&format!("Transfer-Encoding: chunked\r\n\r\n{rest}"));
    let cases = [
        (ok("Content-Length: 1\r\nContent-Length: 2\r\n\r\n"), "Content-Length"),
        (ok("Content-Length: +1\r\n\r\n"), "Content-Length"),
        (ok("Content-Length: 99999999999999999999\r\n\r\n"), "Content-Length"),
        (ok("Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n"), "ambiguous"),
        (ok("Transfer-Encoding: gzip, chunked\r\n\r\n"), "Transfer-Encoding"),
        (ok("A: b\n\nhidden\r\n\r\n"), "invalid HTTP status line or header"),
        (ok(&"a".repeat(70_000)), "64 KiB"),
        ("HTTP/1.1 103 Early Hints\r\n\r\n".repeat(3000), "64 KiB"),
        ("HTTP/1.1 101 Switching Protocols\r\n\r\n".into(), "upgrade"),
        ("220 mail ready".into(), "not HTTP"),
        (chunked("\r\n\r\n"), "chunk size"),
        (chunked("1ffffffffffffffff\r\n"), "chunk size"),
        (chunked("1\r\nab\r\n"), "overruns"),
        (chunked(&"0".repeat(2000)), "overlong"),
        (chunked(&format!("0\r\n{}", "a: b\r\n".repeat(20_000))), "overlong"),
    ];
    let mut rng = Rng::with_seed(6);
    for (wire, cause) in cases {
        assert_fails(parse(&mut rng, wire.as_bytes()), cause);
    }
}

#[test]
fn a_long_body_is_not_held() {
    let mut parser = Parser::new(0);
    parser.push(b"HTTP/1.1 200 OK\r\nContent-Length: 10000000\r\n\r\n");
    for _ in 0..1000 {
        parser.push(&[b'x'; 10_000]);
        while parser.poll().unwrap().is_some() {}
        assert!(parser.unread().is_empty());
    }
    assert!(parser.is_done());
}

#[test]
fn mutants_parse_alike_however_they_are_cut() {
    let mut rng = Rng::with_seed(7);
    for wire in [SIZED, CHUNKED].repeat(1500) {
        let mutant = mutate(&mut rng, wire.as_bytes());
        assert_eq!(parse(&mut rng, &mutant), parse(&mut rng, &mutant));
    }
}
