//! Node's own TLS and HTTP servers, behind which `proxy.mjs` forwards requests.

use std::process::Command;

use anyhow::Result;
use ari_stand_in::{ClientAuth, Lacks};
use serde_json::json;

use super::{CLIENT_SUBJECT, Site, program};

pub(super) fn command(&Site { dir, listen, upstream, options }: &Site<'_>) -> Result<Command> {
    let mut tls = match options.lacks {
        None => json!({}),
        Some(Lacks::Tls13) => json!({ "maxVersion": "TLSv1.2" }),
        Some(Lacks::Suite) => json!({ "ciphers": "TLS_AES_256_GCM_SHA384" }),
        Some(Lacks::P256) => json!({ "ecdhCurve": "X25519" }),
    };
    tls["requestCert"] = (options.client_auth != ClientAuth::Off).into();
    tls["rejectUnauthorized"] = (options.client_auth == ClientAuth::Required).into();
    let settings = json!({
        "port": listen.port(),
        "upstream": format!("http://{upstream}"),
        "http2": options.http2,
        "subjectHeader": CLIENT_SUBJECT,
        "tls": tls,
    });
    std::fs::write(dir.join("proxy.mjs"), include_str!("proxy.mjs"))?;
    let mut command = program("node");
    command.arg("proxy.mjs").arg(settings.to_string());
    Ok(command)
}
