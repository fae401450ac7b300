//! Who gets in.

use serde_json::json;

use super::Nodes;
use super::client::{TOKEN, write_token};
use crate::site::{Site, assert_has};

impl Nodes {
    pub(super) async fn only_the_token_opens_anything(&self) {
        let created = self.a.post("keys", json!({ "name": "agent", "credit": "1" })).await;
        let (id, key) = (created["id"].as_str().unwrap(), created["key"].as_str().unwrap());
        let (before, description) = (self.a.get("changes").await, self.a.get("openapi.json").await);
        let mut requests =
            vec!["GET /admin/v1/nothing".to_owned(), "OPTIONS /admin/v1/keys".into()];
        for (path, operations) in description["paths"].as_object().unwrap() {
            let methods = operations.as_object().unwrap().keys();
            requests.extend(
                methods.map(|it| format!("{} {}", it.to_uppercase(), path.replace("{id}", id))),
            );
        }

        let bearer = |token: &str| format!("Authorization: Bearer {token}\r\n");
        let strangers = [
            String::new(),
            bearer(""),
            bearer(key),
            bearer(&TOKEN[..TOKEN.len() - 1]),
            bearer(&format!("{TOKEN}0")),
            format!("Authorization: Basic  {TOKEN}\r\nCookie: token={TOKEN}\r\n"),
        ];
        let foreign = ["Origin: http://127.0.0.1:1", "Origin: null", "Sec-Fetch-Site: same-site"];
        for request in &requests {
            for headers in &strangers {
                let answer = self.a.raw(request, headers, b"").await;
                answer.assert_refused(401, "admin token");
                assert!(!answer.head.contains("access-control-"), "{answer:?}");
            }
            for header in foreign {
                let answer =
                    self.a.raw(request, &format!("{}{header}\r\n", bearer(TOKEN)), b"").await;
                answer.assert_refused(403, "another origin");
            }
        }
        assert_eq!(self.a.get("changes").await, before);
        let own = format!("authorization: bearer {TOKEN}\r\nOrigin: http://{}\r\n", self.a.address);
        assert_eq!(self.a.raw("GET /admin/v1/keys", &own, b"").await.status, 200);

        // The agents' listener has none of it, whatever is shown.
        let node = &self.processes[0];
        for path in ["/admin/", "/admin/v1/keys"] {
            assert_has(&node.get(path, &bearer(TOKEN)).await, "404 Not Found");
        }
        assert_has(&self.a.raw("GET /admin/", "", b"").await.head, "frame-ancestors 'none'");
        assert_eq!(self.a.get(&format!("keys/{key}")).await["id"], id);
        let log = node.log();
        assert_has(&log, "lacked the token");
        assert!(!log.contains(&TOKEN[..16]) && !log.contains(key), "{log}");
    }
}

#[tokio::test]
async fn the_listener_needs_its_table_and_a_token() {
    let site = Site::new("listen = '127.0.0.1:0'");
    assert!(!site.serve().await.log().contains("dashboard"));
    write_token(&site);
    for (table, cause) in [
        ("\n[admin]\nlisten = '127.0.0.1:0'", "ari.toml:2: `admin` needs token_env or token_file"),
        (
            "[admin]\ntoken_env = 'ARI_ADMIN_TOKEN'",
            "ari.toml:2: the environment variable ARI_ADMIN_TOKEN is not set",
        ),
        ("[admin]\ntoken = 'hunter2'", "`token_env`"),
        (
            "[admin]\ntoken_file = 'token'\nlisten = '7402'",
            "ari.toml:3: expected a host and a port",
        ),
        ("trusted_proxies = ['proxy.example']", "ari.toml:1: expected an IP address"),
    ] {
        site.write("ari.toml", table);
        assert_has(&site.fail(&["serve"]), cause);
    }
}

#[test]
fn the_command_line_warns_of_a_name_in_use() {
    let site = Site::new("");
    let create = || {
        let output = site.command(&["keys", "create", "--name", "alice"]).output().unwrap();
        assert!(output.status.success() && output.stdout.starts_with(b"ari_"));
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(!create().contains("warning"));
    assert_has(&create(), "warning: the name \"alice\" is already in use by key_");
}
