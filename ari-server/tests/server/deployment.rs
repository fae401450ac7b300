//! The deployment of `deploy/` without its containers: Caddy, two nodes and PostgreSQL.

use ari_protocol::Code;
use ari_protocol::agent::Session;
use ari_server::client;
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use crate::addresses::dial;
use crate::postgres::{Postgres, free_port};
use crate::site::{Process, Site, assert_has, get, until};
use crate::stack::{CREDIT, Stack, pay, refused};

/// Starts Caddy before the nodes, and gives its address.
fn caddy(site: &Site, nodes: &[&Process]) -> (Child, String) {
    let front = format!("127.0.0.1:{}", free_port());
    site.write(
        "Caddyfile",
        include_str!("../../../deploy/Caddyfile")
            .replace("admin off", "admin off\ndefault_bind 127.0.0.1"),
    );
    let caddy = Command::new("caddy")
        .arg("run")
        .current_dir(site.path(""))
        .envs(["XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, site.path(""))))
        .env("ARI_DOMAIN", format!("http://{front}"))
        .env("ARI_NODES", Vec::from_iter(nodes.iter().map(|node| node.address())).join(" "))
        .stderr(std::process::Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .expect("Caddy is not installed; `make test` installs it");
    (caddy, front)
}

#[tokio::test(flavor = "multi_thread")]
async fn either_node_can_be_taken_out_from_behind_the_proxy() {
    let postgres = Postgres::start();
    let stack = Stack::new(Some(&postgres), "").await;
    let mut nodes = [stack.site.serve().await, stack.site.serve().await];
    let (_caddy, front) = caddy(&stack.site, &nodes.each_ref());

    let (url, call, mut spent) = (format!("ws://{front}"), stack.chat("hello", true), 0);
    for node in &mut nodes {
        let session =
            until("the proxy to find a node", async || client::open(&url, &stack.key).await.ok())
                .await;
        let mut line = Box::pin(client::connect(session, &call, &stack.trust)).await.unwrap();
        spent += pay(&mut line, &call).await;
        assert_has(&get(&front, "/metrics", "Host: 127.0.0.1\r\n").await, "404");
        node.terminate();
        assert!(node.exit().await.success());
    }
    assert_eq!(spent, 2 * stack.latest_cost());
    stack.assert_funds(CREDIT - spent, 0).await;
}

/// Runs the manual's commands with a stand-in for `docker`, which checks what Compose would, and runs `exec` here.
#[test]
fn the_manuals_steps_for_compose_are_complete() {
    const COMPOSE: &str = include_str!("../../../deploy/compose.yaml");
    let mut blocks = include_str!("../../../docs/operations.md").split("```");
    let steps = blocks.find_map(|block| block.strip_prefix("sh\ncd deploy\n")).unwrap();
    let needed = COMPOSE.split("${").skip(1).filter_map(|rest| rest.split_once(":?"));
    let needed: String = needed.map(|(name, _)| format!("${{{name}:?}} ")).collect();
    let docker = format!(
        "docker() ( . ./.env; : {needed}; if [ $2 = exec ]; then shift 4; '{}' \"$@\"; fi )",
        env!("CARGO_BIN_EXE_ari-server")
    );

    let (postgres, site) = (Postgres::start(), Site::new(include_str!("../../../deploy/ari.toml")));
    let output = std::process::Command::new("sh")
        .args(["-ec", &format!("{docker}\n{steps}")])
        .current_dir(site.path(""))
        .env_clear()
        .envs([("PATH", std::env::var("PATH").unwrap()), ("ARI_DATABASE", postgres.url())])
        .output()
        .unwrap();
    assert!(output.status.success() && output.stdout.starts_with(b"ari_"), "{output:?}");
    let named = include_str!("../../../deploy/ari.toml").split("_env = \"").skip(1);
    for name in named.map(|rest| rest.split_once('"').unwrap().0) {
        assert_has(COMPOSE, &format!("    {name}: "));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn behind_the_proxy_a_client_cannot_name_its_own_address() {
    let settings = "trusted_proxies = ['127.0.0.1']\nlimits.connections_per_address = 1";
    let stack = Stack::new(None, settings).await;
    let node = stack.site.serve().await;
    let (_caddy, front) = caddy(&stack.site, &[&node]);
    until("the proxy", async || TcpStream::connect(&front).await.ok()).await;
    let url = format!("ws://{front}");
    let open = async |claimed| Session::open(dial(&url, claimed).await, &stack.key).await;
    let _first = open("192.0.2.1").await.unwrap();
    refused(open("192.0.2.2").await, Code::RateLimited);
}
