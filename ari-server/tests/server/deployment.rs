//! The deployment of `deploy/` without its containers: Caddy, two nodes and PostgreSQL.

use ari_server::client;
use tokio::process::Command;

use crate::postgres::{Postgres, free_port};
use crate::site::{assert_has, get, until};
use crate::stack::{CREDIT, Stack, pay};

#[tokio::test(flavor = "multi_thread")]
async fn either_node_can_be_taken_out_from_behind_the_proxy() {
    let postgres = Postgres::start();
    let stack = Stack::new(Some(&postgres), "").await;
    let mut nodes = [stack.site.serve().await, stack.site.serve().await];
    let front = format!("127.0.0.1:{}", free_port());
    stack.site.write(
        "Caddyfile",
        include_str!("../../../deploy/Caddyfile")
            .replace("admin off", "admin off\ndefault_bind 127.0.0.1"),
    );
    let _caddy = Command::new("caddy")
        .arg("run")
        .current_dir(stack.site.path(""))
        .envs(["XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, stack.site.path(""))))
        .env("ARI_DOMAIN", format!("http://{front}"))
        .env("ARI_NODES", format!("{} {}", nodes[0].address(), nodes[1].address()))
        .stderr(std::process::Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .expect("Caddy is not installed; `make test` installs it");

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
