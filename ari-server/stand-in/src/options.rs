//! The ways in which real providers differ.

use serde::Deserialize;

use crate::{API_KEY, CertificateOptions};

/// How the stand-in behaves. The default is a well-behaved provider with HTTP/2.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Options {
    /// The API keys that it accepts, for every service.
    pub keys: Vec<String>,
    /// Whether it offers HTTP/2 beside HTTP/1.1.
    pub http2: bool,
    /// Its certificate.
    pub certificate: CertificateOptions,
    /// The names in its certificate. If empty, it has one for whatever name is asked for.
    pub hosts: Vec<String>,
    /// Whether it asks for a client certificate.
    pub client_auth: ClientAuth,
    /// Something that the agent needs and this server lacks.
    pub lacks: Option<Lacks>,
    /// The largest TLS record that it sends.
    pub max_record: Option<usize>,
    /// The size of its HPACK table.
    pub header_table_size: Option<u32>,
    /// The most HTTP/2 streams that it allows at once.
    pub max_streams: Option<u32>,
    /// Its HTTP/2 receive window for each stream.
    pub stream_window: Option<u32>,
    /// How long a quiet HTTP/2 connection waits for a PING. The answer has ten times as long.
    pub ping_ms: Option<u64>,
    /// Which of two top-level JSON members with one name counts.
    pub duplicates: Duplicates,
    /// Whether it matches top-level member names in any letter case.
    pub fold_case: bool,
    /// Whether a `null` leaves an earlier member of that name as it was.
    pub ignore_null: bool,
    /// Whether it ignores what follows the first complete JSON object.
    pub ignore_trailing: bool,
    /// Whether its errors quote the API key.
    pub echo_key: bool,
    /// Whether every service refuses a request without a `User-Agent`, as some firewalls do.
    pub wants_user_agent: bool,
    /// Whether a model calls the first tool on offer without being asked to.
    pub eager_tools: bool,
    /// The pause before each event of a stream.
    pub pace_ms: u64,
    /// How many requests it remembers.
    pub history: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            keys: vec![API_KEY.into()],
            http2: true,
            certificate: CertificateOptions::default(),
            hosts: Vec::new(),
            client_auth: ClientAuth::Off,
            lacks: None,
            max_record: None,
            header_table_size: None,
            max_streams: None,
            stream_window: None,
            ping_ms: None,
            duplicates: Duplicates::Last,
            fold_case: false,
            ignore_null: false,
            ignore_trailing: false,
            echo_key: false,
            wants_user_agent: false,
            eager_tools: false,
            pace_ms: 0,
            history: 1000,
        }
    }
}

/// Whether a server sends a CertificateRequest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum ClientAuth {
    /// It does not.
    #[default]
    Off,
    /// It does, and goes on without a certificate.
    Optional,
    /// It does, and insists.
    Required,
}

/// What an incompatible server is missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Lacks {
    /// It speaks only TLS 1.2.
    Tls13,
    /// It has only `TLS_AES_256_GCM_SHA384`.
    Suite,
    /// It has only X25519.
    P256,
}

/// What a JSON parser makes of a repeated member.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Duplicates {
    /// The first counts.
    First,
    /// The last counts.
    Last,
    /// The request is refused.
    Reject,
}
