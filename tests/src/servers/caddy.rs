//! Caddy, with no admin endpoint, no automatic HTTPS and no state outside its directory.

use std::process::Command;

use anyhow::{Result, bail};
use ari_stand_in::{ClientAuth, Lacks};
use serde_json::json;

use super::{CLIENT_SUBJECT, Site, program};

pub(super) fn command(&Site { dir, listen, upstream, options }: &Site<'_>) -> Result<Command> {
    let mut policy = match options.lacks {
        None => json!({}),
        Some(Lacks::Tls13) => json!({ "protocol_min": "tls1.2", "protocol_max": "tls1.2" }),
        Some(Lacks::Suite) => bail!("Go does not let a server choose its TLS 1.3 suites"),
        Some(Lacks::P256) => json!({ "curves": ["x25519"] }),
    };
    let mode = match options.client_auth {
        ClientAuth::Off => None,
        ClientAuth::Optional => Some("verify_if_given"),
        ClientAuth::Required => Some("require_and_verify"),
    };
    if let Some(mode) = mode {
        policy["client_authentication"] =
            json!({ "mode": mode, "trusted_ca_certs_pem_files": ["ca.pem"] });
    }
    let (protocols, alpn) = match options.http2 {
        true => (json!(["h1", "h2"]), json!(["h2", "http/1.1"])),
        false => (json!(["h1"]), json!(["http/1.1"])),
    };
    policy["alpn"] = alpn;

    let proxy = json!({
        "handler": "reverse_proxy",
        "upstreams": [{ "dial": upstream }],
        "transport": { "protocol": "http", "compression": false },
        "headers": { "request": { "set": { CLIENT_SUBJECT: ["{http.request.tls.client.subject}"] } } },
    });
    // The limit also remembers the body's end. Without it Go's proxy may read once more after the
    // reply has begun, fail, and pass on an empty reply.
    let limit = json!({ "handler": "request_body", "max_size": options.max_body });
    let server = json!({
        "listen": [listen],
        "protocols": protocols,
        "automatic_https": { "disable": true },
        "tls_connection_policies": [policy],
        "routes": [{ "handle": [limit, proxy] }],
    });
    let config = json!({
        "admin": { "disabled": true, "config": { "persist": false } },
        "storage": { "module": "file_system", "root": dir.join("storage") },
        "apps": {
            "tls": {
                "certificates": { "load_files": [{ "certificate": "chain.pem", "key": "key.pem" }] },
                "disable_ocsp_stapling": true,
            },
            "http": { "servers": { "front": server } },
        },
    });
    std::fs::write(dir.join("caddy.json"), config.to_string())?;
    let mut command = program("caddy");
    command.args(["run", "--config", "caddy.json"]);
    command.envs(["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, dir)));
    Ok(command)
}
