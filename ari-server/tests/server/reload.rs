//! Changing prices, providers and secrets under a running node.

use ari_protocol::Code;
use ari_server::client;
use ari_stand_in::API_KEY;
use ari_template::Options;
use serde_json::json;

use crate::admin::client::{ADMIN, Api, column, write_token};
use crate::site::{Process, Site, assert_has};
use crate::stack::{CREDIT, Stack, charge, pay, refused, settle};

const NEW_SECRET: &str = "sk-second-0123456789abcdef";

async fn start() -> (Stack, Process, Api) {
    let stack = Stack::with_keys(None, ADMIN, &[API_KEY, NEW_SECRET]).await;
    write_token(&stack.site);
    let node = stack.site.serve().await;
    let api = Api::of(&node);
    (stack, node, api)
}

fn edit(site: &Site, from: &str, to: &str) {
    let text = std::fs::read_to_string(site.path("ari.toml")).unwrap();
    assert_has(&text, from);
    site.write("ari.toml", text.replacen(from, to, 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_running_call_keeps_its_price_and_the_next_has_the_new_one() {
    let (stack, node, api) = start().await;
    let (call, post) = (stack.chat("hello", true), stack.post());
    let mut untouched = stack.connect(&node, &post).await;
    let (mut running, _) = stack.send(&node, &call).await;

    stack.site.write("second", NEW_SECRET);
    edit(&stack.site, "secret_file = 'secret'", "secret_file = 'second'");
    edit(&stack.site, "input = '0.15', output = '0.60'", "input = '0.30', output = '1.20'");
    node.signal("HUP");
    node.logs("reloaded the configuration").await;

    running.head().await.unwrap();
    while running.chunk().await.unwrap().is_some() {}
    let before = charge(settle(&mut running).await.unwrap());
    assert_eq!(before, stack.latest_cost());
    assert!(!running.idle(std::future::pending::<()>()).await.unwrap_err().sent);

    let catalog = stack.open(&node).await.welcome().catalog.clone();
    let request =
        r#"{"model":"gpt-4o-mini","max_tokens":500,"messages":[{"role":"user","content":"hi"}]}"#;
    let call = catalog.fill("openai.chat", request, &Options::default()).unwrap();
    let after = pay(&mut *stack.connect(&node, &call).await, &call).await;
    assert_eq!(after, 2 * stack.latest_cost());
    let seen = stack.provider.calls().pop().unwrap();
    assert_eq!(seen.header("authorization").unwrap(), format!("Bearer {NEW_SECRET}"));

    let posted = pay(&mut untouched, &post).await;
    stack.assert_funds(CREDIT - before - after - posted, 0).await;
    let change = &api.get("changes?order=newest").await["data"][0];
    assert_eq!(
        json!([change["source"], change["details"]["changed"]]),
        json!(["signal", ["openai"]])
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn providers_come_and_go_and_other_settings_wait_for_a_restart() {
    let (stack, node, api) = start().await;
    let post = stack.post();
    let (mut running, _) = stack.send(&node, &post).await;
    edit(&stack.site, "[providers.slack]", "[providers.chat]\ncompatible_with = 'slack'");
    edit(&stack.site, "slack.post_message", "chat.post_message");
    edit(&stack.site, "extra_roots", "limits.connections = 1\nextra_roots");
    let expected = json!({ "added": ["chat"], "changed": [], "removed": ["slack"], "needs_restart": ["limits"] });
    assert_eq!(api.post("reload", json!({})).await, expected);

    running.head().await.unwrap();
    while running.chunk().await.unwrap().is_some() {}
    assert_eq!(charge(settle(&mut running).await.unwrap()), CREDIT / 1000);
    refused(running.idle(std::future::pending::<()>()).await, Code::ConnectionLost);
    let session = client::open(&node.url, &stack.key).await.unwrap();
    let offered = session.welcome().catalog.providers.iter().map(|provider| &provider.name);
    assert_eq!(Vec::from_iter(offered), ["chat", "openai"]);
    api.post("keys", json!({ "name": "new", "providers": ["chat"] })).await;

    stack.site.write("token", "another-0123456789abcdef");
    api.post("reload", json!({})).await;
    api.send("GET", "keys", "").await.assert_refused(401, "admin token");
    let new = "Authorization: Bearer another-0123456789abcdef\r\n";
    assert_eq!(api.raw("GET /admin/v1/keys", new, b"").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_model_without_a_context_is_named_if_wallets_pay() {
    let (stack, node, api) = start().await;
    let wallets = format!(
        "x402 = {{ network = 'eip155:1', token = '0x{}', rpc_env = 'RPC', key_env = 'KEY' }}",
        "1".repeat(40)
    );
    edit(&stack.site, "extra_roots", &format!("{wallets}\nextra_roots"));
    edit(&stack.site, "output = '8'", "output = '8', context = 200000");
    assert!(!node.log().contains("has no context"));
    assert_eq!(api.post("reload", json!({})).await["needs_restart"], json!(["x402"]));
    node.logs("is not limited provider=\"openai\" models=\"gpt-4o-mini\"").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_file_changes_nothing_and_says_why() {
    let (stack, node, api) = start().await;
    let call = stack.chat("hello", false);
    let mut line = stack.connect(&node, &call).await;
    let catalog =
        async || node.get("/v1/catalog", "").await.split_once("\r\n\r\n").unwrap().1.to_owned();
    let before = catalog().await;

    // Each file also has a change that would be taken by itself.
    edit(&stack.site, "output = '0.60'", "output = '9'");
    let dearer = std::fs::read_to_string(stack.site.path("ari.toml")).unwrap();
    for (more, cause) in [
        ("[providers.openai", "ari.toml:14: unclosed table"),
        ("[providers.gemini]\nsecret_file = 'missing'", "missing: cannot be read"),
        ("[providers.gemini]\nsecret_env = 'UNSET'", "UNSET is not set"),
        ("prices.o3 = { input = '1' }", "priced by template"),
    ] {
        stack.site.write("ari.toml", format!("{dearer}\n{more}"));
        api.send("POST", "reload", "").await.assert_refused(422, cause);
    }
    std::fs::remove_file(stack.site.path("ari.toml")).unwrap();
    node.signal("HUP");
    node.logs("ari.toml: cannot be read").await;

    assert_eq!(catalog().await, before);
    assert_eq!(pay(&mut line, &call).await, stack.latest_cost());
    assert_eq!(column(&api.all("changes?").await, "action"), ["keys.create"]);
}
