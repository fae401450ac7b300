//! `ari-server demo`.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use ari_server::client;
use serde_json::{Value, json};

use crate::site::{Site, assert_has, get, terminate};

#[test]
fn the_demo_prints_a_reply_and_its_charge() {
    let printed = Site::new("not read").run(&["demo"]);
    assert_has(&printed, "stand-in");
    assert_has(&printed, "Charge:  $0.0000");
}

#[tokio::test]
async fn the_served_demo_gives_its_key_only_to_its_own_page() {
    let site = Site::new("");
    site.write("agent.wasm", "module");
    let mut command = site.command(&["demo", "--serve", "--web", site.path("").to_str().unwrap()]);
    let mut demo =
        command.env("OPENAI_API_KEY", "sk-never-used").stdout(Stdio::piped()).spawn().unwrap();
    let line = BufReader::new(demo.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let settings: Value = line.parse().unwrap();
    let (url, key) = (settings["url"].as_str().unwrap(), settings["key"].as_str().unwrap());
    let fetch =
        async |path, host| get(&url["ws://".len()..], path, &format!("Host: {host}\r\n")).await;
    let responses = [
        fetch("/demo.json", "localhost:1").await,
        fetch("/demo.json", "localhost.evil.example").await,
        fetch("/agent.wasm", "localhost").await,
    ];
    let providers =
        client::open(url, key).await.map(|session| session.welcome().catalog.providers.len());
    terminate(demo.id());
    assert!(demo.wait().unwrap().success());

    assert_eq!(
        (providers, &settings["standIn"]),
        (Ok(5), &json!(["anthropic", "gemini", "shop", "slack"]))
    );
    for (response, expected) in responses.iter().zip([&*line, "403 Forbidden", "application/wasm"])
    {
        assert_has(response, expected);
    }
}
