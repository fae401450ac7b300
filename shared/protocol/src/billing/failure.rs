//! How a provider says that it has broken a call off, after a status of success.
//!
//! Hosts do so in one of two ways: with an event that is named as an error, or with an object that
//! has a number at `error.code`. Mere absence of usage shows nothing, since `[DONE]` lacks it too.

use ari_circuit::json::Selector;
use serde::Serialize;

/// What a forfeit is charged for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// An error status that is not free.
    ErrorStatus,
    /// An error in the body.
    ErrorEvent,
    /// A reset of the call's stream.
    Reset,
    /// No proof came in time.
    Unproven,
}

/// The openings of an error event, without spaces and with one kind of line end.
///
/// No model can write one. Each has a raw line end or a raw quote, which no JSON string holds, and
/// beside that a bare word, which JSON has nowhere else.
const OPENINGS: [&[u8]; 6] = [
    b"event:error\ndata",
    b"event:response.failed\ndata",
    br#"data:{"error":{"#,
    br#"data:{"error":""#,
    br#"data:{"type":"error""#,
    br#"data:{"type":"response.failed""#,
];

/// The most bytes that an opening may take.
const MAX_OPENING: usize = 48;

/// How many bytes of `text` open an error event, if it starts with one.
pub(crate) fn opening(text: &[u8]) -> Option<usize> {
    let mut plain = Vec::new();
    let complete = text.iter().take(MAX_OPENING).map_while(|&byte| {
        match byte {
            b' ' if !plain.is_empty() => {}
            b'\r' | b'\n' if plain.ends_with(b"\n") => {}
            b'\r' => plain.push(b'\n'),
            _ => plain.push(byte),
        }
        OPENINGS.iter().find(|opening| opening.starts_with(&plain)).map(|o| o.len() == plain.len())
    });
    (1..).zip(complete).find_map(|(len, complete)| complete.then_some(len))
}

/// Where an error's code stands, in a body that `usage` is the rule's selector for.
pub(crate) fn code(usage: &Selector) -> Selector {
    Selector::new(vec![vec!["error".into(), "code".into()]], usage.events)
}
