//! nginx, without a master process, so that it changes no user and leaves no worker behind.

use std::process::Command;

use anyhow::Result;
use ari_stand_in::{ClientAuth, Lacks};

use super::{CLIENT_SUBJECT, Site, program};

pub(super) fn command(&Site { dir, listen, upstream, options }: &Site<'_>) -> Result<Command> {
    let http2 = if options.http2 { "http2" } else { "" };
    let tls = match options.lacks {
        None => "ssl_protocols TLSv1.2 TLSv1.3;",
        Some(Lacks::Tls13) => "ssl_protocols TLSv1.2;",
        Some(Lacks::Suite) => {
            "ssl_protocols TLSv1.3; ssl_conf_command Ciphersuites TLS_AES_256_GCM_SHA384;"
        }
        Some(Lacks::P256) => "ssl_protocols TLSv1.3; ssl_ecdh_curve X25519;",
    };
    let verify = match options.client_auth {
        ClientAuth::Off => "off",
        ClientAuth::Optional => "optional",
        ClientAuth::Required => "on",
    };
    let (max_requests, max_body) = (options.max_requests, options.max_body);
    let config = format!(
        "daemon off;
        master_process off;
        pid nginx.pid;
        error_log stderr info;
        events {{}}
        http {{
            access_log off;
            client_body_temp_path body;
            proxy_temp_path proxy;
            fastcgi_temp_path fastcgi;
            uwsgi_temp_path uwsgi;
            scgi_temp_path scgi;
            client_max_body_size {max_body};
            keepalive_requests {max_requests};
            server {{
                listen {listen} ssl {http2};
                {tls}
                ssl_certificate chain.pem;
                ssl_certificate_key key.pem;
                ssl_client_certificate ca.pem;
                ssl_verify_client {verify};
                ssl_verify_depth 2;
                location / {{
                    proxy_pass http://{upstream};
                    proxy_http_version 1.1;
                    proxy_buffering off;
                    proxy_set_header Host $host;
                    proxy_set_header {CLIENT_SUBJECT} $ssl_client_s_dn;
                }}
            }}
        }}"
    );
    std::fs::write(dir.join("nginx.conf"), config)?;
    let mut command = program("nginx");
    command.arg("-p").arg(dir).args(["-c", "nginx.conf", "-e", "stderr"]);
    Ok(command)
}
