//! Replies, and the scripts with which a test changes them.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use serde_json::Value;

use crate::Usage;

/// Changes to the next reply. Whatever a script leaves out stays as the stand-in would send it.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Script {
    /// The status. With a body of the script's own, it defaults to 200.
    pub status: Option<u16>,
    /// Headers to add, or to replace.
    pub headers: Vec<(String, String)>,
    /// The body. Each piece is flushed alone, as one chunk or DATA frame if it fits.
    pub pieces: Option<Vec<Piece>>,
    /// How the body's end is marked. A body of the script's own is chunked by default.
    pub framing: Option<Framing>,
    /// The pause before the head.
    pub delay_ms: u64,
    /// A further pause before each piece.
    pub pace_ms: u64,
    /// How many pieces are sent before the ending; all by default.
    pub keep: Option<usize>,
    /// What happens in the end.
    pub ending: Ending,
}

impl Script {
    /// A JSON reply with exactly this body.
    pub fn json(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self { status: Some(status), ..Self::body("application/json", [body]) }
    }

    /// An event stream of exactly these pieces.
    pub fn events(pieces: impl IntoIterator<Item = impl Into<Vec<u8>>>) -> Self {
        Self::body("text/event-stream", pieces)
    }

    /// The stand-in's own reply with another ending, after `keep` pieces.
    pub fn ending(ending: Ending, keep: Option<usize>) -> Self {
        Self { ending, keep, ..Self::default() }
    }

    fn body(content_type: &str, pieces: impl IntoIterator<Item = impl Into<Vec<u8>>>) -> Self {
        let headers = vec![("content-type".into(), content_type.into())];
        Self {
            headers,
            pieces: Some(pieces.into_iter().map(Piece::new).collect()),
            ..Self::default()
        }
    }
}

/// A part of a body. In JSON it is a string, or `{ text | base64, repeat, delayMs }`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "PieceJson")]
pub struct Piece {
    /// The bytes.
    pub bytes: Vec<u8>,
    /// The pause before them.
    pub delay_ms: u64,
}

impl Piece {
    /// A piece with no pause.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Self {
        Self { bytes: bytes.into(), delay_ms: 0 }
    }
}

#[derive(Deserialize)]
#[serde(untagged, deny_unknown_fields, rename_all_fields = "camelCase")]
enum PieceJson {
    Text(String),
    Full {
        text: Option<String>,
        base64: Option<String>,
        repeat: Option<usize>,
        delay_ms: Option<u64>,
    },
}

impl TryFrom<PieceJson> for Piece {
    type Error = base64::DecodeError;

    fn try_from(json: PieceJson) -> Result<Self, Self::Error> {
        match json {
            PieceJson::Text(text) => Ok(Self::new(text)),
            PieceJson::Full { text, base64, repeat, delay_ms } => {
                let mut bytes = text.unwrap_or_default().into_bytes();
                bytes.extend(BASE64_STANDARD.decode(base64.unwrap_or_default())?);
                Ok(Self {
                    bytes: bytes.repeat(repeat.unwrap_or(1)),
                    delay_ms: delay_ms.unwrap_or(0),
                })
            }
        }
    }
}

/// How the end of a body is marked. On HTTP/2 only `Length` makes a difference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Framing {
    /// By a last chunk.
    Chunked,
    /// By `Content-Length`, which counts the pieces that are not sent, too.
    Length,
    /// By closing the connection, as HTTP/1.0 does.
    UntilClose,
}

/// How a reply ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Ending {
    /// As it should.
    #[default]
    Finish,
    /// As it should, but the connection is the last: GOAWAY precedes it on HTTP/2.
    GoAway,
    /// With RST_STREAM on HTTP/2, and with `close_notify` on HTTP/1.1.
    Reset,
    /// With the end of the TCP stream.
    Cut,
    /// Never.
    Stall,
    /// Before its head, with REFUSED_STREAM on HTTP/2 and `close_notify` on HTTP/1.1.
    Refuse,
    /// The same, with INTERNAL_ERROR.
    Abort,
    /// Before its head, with the end of the TCP stream.
    HangUp,
}

/// A reply that is ready to send.
pub(crate) struct Reply {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub pieces: Vec<Piece>,
    pub framing: Framing,
    pub usage: Option<Usage>,
    /// Whether the request's key was refused.
    pub unauthorized: bool,
}

impl Reply {
    pub fn new(content_type: &str, pieces: impl IntoIterator<Item = String>) -> Self {
        let headers = [("content-type", content_type), ("server", "trusted-ari-stand-in")];
        Self {
            status: 200,
            headers: headers.map(|(name, value)| (name.into(), value.into())).into(),
            pieces: pieces.into_iter().map(Piece::new).collect(),
            framing: Framing::Chunked,
            usage: None,
            unauthorized: false,
        }
    }

    pub fn compact(body: &Value) -> Self {
        Self::new("application/json", [body.to_string()])
    }

    pub fn pretty(body: &Value) -> Self {
        Self::new("application/json", [format!("{body:#}\n")])
    }

    pub fn events(events: impl IntoIterator<Item = String>) -> Self {
        Self::new("text/event-stream", events)
    }

    pub fn sized(self) -> Self {
        Self { framing: Framing::Length, ..self }
    }

    pub fn billing(self, usage: Usage) -> Self {
        Self { usage: Some(usage), ..self }
    }

    pub fn apply(&mut self, script: &mut Script) {
        if let Some(pieces) = script.pieces.take() {
            (self.status, self.pieces, self.usage) = (200, pieces, None);
            self.framing = Framing::Chunked;
        }
        self.status = script.status.unwrap_or(self.status);
        self.framing = script.framing.unwrap_or(self.framing);
        let replaced =
            |name: &str| script.headers.iter().any(|new| new.0.eq_ignore_ascii_case(name));
        self.headers.retain(|(name, _)| !replaced(name));
        self.headers.append(&mut script.headers);
        self.pieces.iter_mut().for_each(|piece| piece.delay_ms += script.pace_ms);
    }
}
