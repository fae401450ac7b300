//! What the core takes from JavaScript, and how it fails towards it.

use ari_protocol::agent::Head;
use ari_protocol::{Channel, Code, Error};
use js_sys::{Date, JSON, Promise, Reflect, Uint8Array};
use serde_json::json;
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;
use zeroize::Zeroizing;

#[wasm_bindgen]
extern "C" {
    /// The `Socket` of socket.ts.
    pub type Socket;

    #[wasm_bindgen(method, catch, js_name = send)]
    fn write(this: &Socket, frame: Uint8Array) -> std::result::Result<(), JsValue>;

    #[wasm_bindgen(method, catch)]
    fn take(this: &Socket) -> std::result::Result<Option<Vec<u8>>, JsValue>;

    #[wasm_bindgen(method)]
    fn readable(this: &Socket) -> Promise;
}

impl Channel for Socket {
    async fn send(&mut self, frame: Vec<u8>) -> ari_protocol::Result<()> {
        // A copy, since a WebSocket may read it after this module's memory has changed.
        self.write(Uint8Array::from(&frame[..])).map_err(socket_error)
    }

    async fn recv(&mut self) -> ari_protocol::Result<Vec<u8>> {
        // Waiting and taking are separate so that a dropped future loses no frame.
        loop {
            if let Some(frame) = self.take().map_err(socket_error)? {
                return Ok(frame);
            }
            JsFuture::from(self.readable()).await.map_err(socket_error)?;
        }
    }

    fn now(&self) -> u64 {
        Date::now() as u64
    }
}

fn socket_error(thrown: JsValue) -> Error {
    let member = |name: &str| Reflect::get(&thrown, &name.into()).ok()?.as_string();
    let code = match member("code").as_deref() {
        Some("timeout") => Code::Timeout,
        Some("tampered") => Code::Tampered,
        _ => Code::ConnectionLost,
    };
    Error::new(code, member("message").unwrap_or_else(|| "the socket failed".into()))
}

/// An error that is thrown as `{ code, message, sent }`.
pub struct Failure(Error);

pub type Result<T> = std::result::Result<T, Failure>;

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl From<Failure> for JsValue {
    fn from(Failure(error): Failure) -> Self {
        JSON::parse(&json!(error).to_string()).unwrap_or_else(|thrown| thrown)
    }
}

/// A fault in what the caller gave as `what`.
pub fn invalid(what: &str, cause: impl std::fmt::Display) -> Failure {
    Error::new(Code::InvalidRequest, format!("{what}: {cause}")).into()
}

/// A fresh secret seed.
pub fn seed() -> Result<Zeroizing<[u8; 32]>> {
    let mut seed = Zeroizing::new([0; 32]);
    getrandom::fill(&mut *seed)
        .map_err(|_| Error::new(Code::Internal, "this runtime has no secure randomness"))?;
    Ok(seed)
}

/// A reply's status and headers, as JSON.
pub fn head(Head { status, headers }: Head) -> String {
    // The Fetch standard reads each byte of a header as one character.
    let text = |value: &[u8]| value.iter().copied().map(char::from).collect::<String>();
    let headers: Vec<_> = headers.iter().map(|(name, value)| (name, text(value))).collect();
    json!({ "status": status, "headers": headers }).to_string()
}
