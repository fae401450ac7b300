//! JSON-RPC over HTTP or HTTPS. No error quotes the endpoint's address, which often holds an API key.

use std::time::Duration;

use ari_tls::Trust;
use http_body_util::{BodyExt, Limited};
use hyper::header::CONTENT_TYPE;
use hyper::{Request, Uri};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::dial::{HttpClient, http_client};

const PATIENCE: Duration = Duration::from_secs(10);

/// The longest answer is a block's header with the hashes of its transactions.
const MAX_ANSWER: usize = 4 << 20;

/// How endpoints say that a call failed in the EVM. They agree on these words, and not on a code.
const FAILURES: [&str; 3] = ["revert", "out of gas", "gas required exceeds"];

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request may or may not have arrived.
    #[error("the chain's endpoint does not answer: {0}")]
    Unreachable(String),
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

    pub async fn ask<T: DeserializeOwned>(&self, method: &str, params: Value) -> Result<T> {
        let request = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
        let answer = match tokio::time::timeout(PATIENCE, self.post(request)).await {
            Ok(answer) => {
                answer.map_err(|error| Error::Unreachable(error.root_cause().to_string()))?
            }
            Err(_) => {
                return Err(Error::Unreachable(format!(
                    "{method} took more than {} s",
                    PATIENCE.as_secs()
                )));
            }
        };
        match answer.error.map(|fault| fault.message.chars().take(200).collect::<String>()) {
            Some(message)
                if FAILURES.iter().any(|words| message.to_lowercase().contains(words)) =>
            {
                Err(Error::Reverted(message))
            }
            Some(message) => Err(Error::Refused(message)),
            None => T::deserialize(answer.result)
                .map_err(|_| Error::Unreachable(format!("its answer to {method} is malformed"))),
        }
    }

    async fn post(&self, request: Value) -> anyhow::Result<Answer> {
        let request = Request::post(&self.endpoint)
            .header(CONTENT_TYPE, "application/json")
            .body(request.to_string().into())?;
        let (head, body) = self.client.request(request).await?.into_parts();
        let body =
            Limited::new(body, MAX_ANSWER).collect().await.map_err(anyhow::Error::from_boxed)?;
        serde_json::from_slice(&body.to_bytes())
            .map_err(|_| anyhow::anyhow!("HTTP {} without JSON-RPC", head.status))
    }
}
