//! JSON-RPC over HTTP or HTTPS. No error quotes the endpoint's address, which often holds an API key.

use std::time::Duration;

use ari_tls::Trust;
use http_body_util::{BodyExt, Limited};
use hyper::body::Bytes;
use hyper::header::CONTENT_TYPE;
use hyper::{Request, StatusCode, Uri};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::dial::{HttpClient, http_client};

const PATIENCE: Duration = Duration::from_secs(10);

/// The longest answer is a block's header with the hashes of its transactions.
const MAX_ANSWER: usize = 4 << 20;

/// How endpoints say that a call failed in the EVM. They agree on these words, and not on a code.
const FAILURES: [&str; 3] = ["revert", "out of gas", "gas required exceeds"];

/// How they say that they are asked too often, where HTTP's 429 does not.
const THROTTLING: [&str; 4] =
    ["rate limit", "too many requests", "limit exceeded", "limit reached"];

/// How often a request is sent that an endpoint throttles, and one that fails otherwise. Behind one address there
/// are often several nodes, of which one may lack the newest block.
const THROTTLED_TRIES: u32 = 10;
const TRIES: u32 = 3;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request may or may not have arrived.
    #[error("the chain's endpoint does not answer: {0}")]
    Unreachable(String),
    #[error("the chain's endpoint is asked too often")]
    Throttled,
    #[error("the chain's endpoint refused: {0}")]
    Refused(String),
    #[error("the call would fail: {0}")]
    Reverted(String),
    #[error("a contract's answer does not fit its interface")]
    Undecodable,
}

pub struct Rpc {
    client: HttpClient,
    endpoint: Uri,
}

#[derive(Deserialize)]
struct Answer {
    #[serde(default)]
    result: Value,
    error: Option<Fault>,
}

#[derive(Deserialize)]
struct Fault {
    message: String,
}

impl Rpc {
    pub fn new(endpoint: Uri, trust: &Trust) -> anyhow::Result<Self> {
        Ok(Self { client: http_client(trust)?, endpoint })
    }

    /// Asks until there is an answer, or the tries run out. No request here does harm if it arrives twice.
    pub async fn ask<T: DeserializeOwned>(&self, method: &str, params: Value) -> Result<T> {
        let request = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
        let (mut tries, mut pause) = (1, FIRST_PAUSE);
        loop {
            match self.ask_once(method, &request).await {
                Err(Error::Throttled) if tries < THROTTLED_TRIES => {}
                Err(Error::Unreachable(_) | Error::Refused(_)) if tries < TRIES => {}
                answer => return answer,
            }
            tokio::time::sleep(pause).await;
            (tries, pause) = (tries + 1, LONGEST_PAUSE.min(pause * 2));
        }
    }

    async fn ask_once<T: DeserializeOwned>(&self, method: &str, request: &Value) -> Result<T> {
        let Ok(posted) = tokio::time::timeout(PATIENCE, self.post(request)).await else {
            let seconds = PATIENCE.as_secs();
            return Err(Error::Unreachable(format!("{method} took more than {seconds} s")));
        };
        let (status, body) =
            posted.map_err(|error| Error::Unreachable(error.root_cause().to_string()))?;
        if status == StatusCode::TOO_MANY_REQUESTS {
            return Err(Error::Throttled);
        }
        let answer: Answer = serde_json::from_slice(&body)
            .map_err(|_| Error::Unreachable(format!("HTTP {status} without JSON-RPC")))?;
        match answer.error {
            Some(fault) => Err(fault.into()),
            None => T::deserialize(answer.result)
                .map_err(|_| Error::Unreachable(format!("its answer to {method} is malformed"))),
        }
    }

    async fn post(&self, request: &Value) -> anyhow::Result<(StatusCode, Bytes)> {
        let request = Request::post(&self.endpoint)
            .header(CONTENT_TYPE, "application/json")
            .body(request.to_string().into())?;
        let (head, body) = self.client.request(request).await?.into_parts();
        let body =
            Limited::new(body, MAX_ANSWER).collect().await.map_err(anyhow::Error::from_boxed)?;
        Ok((head.status, body.to_bytes()))
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        let message: String = fault.message.chars().take(200).collect();
        let says = |any: &[&str]| any.iter().any(|words| message.to_lowercase().contains(words));
        if says(&FAILURES) {
            Self::Reverted(message)
        } else if says(&THROTTLING) {
            Self::Throttled
        } else {
            Self::Refused(message)
        }
    }
}

impl Error {
    /// Whether the endpoint refused with these words, which are in lower case.
    pub fn says(&self, words: &str) -> bool {
        matches!(self, Self::Refused(why) if why.to_lowercase().contains(words))
    }
}
