//! HTTP/1.1 replies. Billing relies on each piece of body lying at the offset that is reported.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::{join, pieces, samples};
use ari_tls::Result;
use ari_tls::http1::{Event, Parser};

fn seeds() -> Vec<Vec<u8>> {
    samples::http1_replies().iter().map(|reply| join(reply.chunks(40))).collect()
}

fn check(input: &[u8]) {
    _ = parse(Parser::new(0), input);
    _ = parse(Parser::for_head_request(0), input);
}

fn parse(mut parser: Parser, input: &[u8]) -> Result<()> {
    let stream = pieces(input).collect::<Vec<_>>().concat();
    for piece in pieces(input).map(Some).chain([None]) {
        match piece {
            Some(piece) => parser.push(piece),
            None => parser.close(),
        }
        while let Some(event) = parser.poll()? {
            if let Event::Body { offset, bytes } = event {
                assert!(stream[offset as usize..].starts_with(&bytes));
            }
        }
    }
    Ok(())
}

ari_fuzz::target!();
