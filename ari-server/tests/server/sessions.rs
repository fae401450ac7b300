//! Agents at real server processes: what they may do, and what the node keeps to itself.

use std::time::Duration;

use ari_protocol::agent::Settlement;
use ari_protocol::{Channel, Code};
use ari_server::client;
use ari_server::ledger::{Nanos, State, dollars};
use ari_stand_in::{Piece, Script};
use futures_util::future::join_all;

use crate::postgres::{PASSWORD, Postgres};
use crate::site::{assert_has, until};
use crate::stack::{CREDIT, Stack, charge, pay, refused, settle};

#[tokio::test(flavor = "multi_thread")]
async fn races_and_free_handshakes_gain_nothing_on_sqlite() {
    races_and_free_handshakes_gain_nothing(None).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn races_and_free_handshakes_gain_nothing_on_postgresql() {
    races_and_free_handshakes_gain_nothing(Some(&Postgres::start())).await;
}

async fn races_and_free_handshakes_gain_nothing(postgres: Option<&Postgres>) {
    let mut stack = Stack::new(postgres, "limits.unpaid_handshakes = 4").await;
    let call = stack.chat("hello", false);
    stack.key = stack.site.key("one call's worth", &dollars(call.hold as Nanos));
    let nodes = [stack.site.serve().await, stack.site.serve().await];

    let mut lines = join_all((0..4).map(|i| stack.connect(&nodes[i % 2], &call))).await;
    for node in &nodes {
        assert_has(
            &refused(stack.try_connect(node, &call).await, Code::RateLimited),
            "paid for no call",
        );
    }
    assert_eq!(stack.provider.connections(), 4);

    let admissions = join_all(lines.iter_mut().map(|line| line.begin(&call, None))).await;
    let winner = admissions.iter().position(Result::is_ok).unwrap();
    for (_, admission) in admissions.into_iter().enumerate().filter(|(i, _)| *i != winner) {
        assert!(admission.as_ref().is_err_and(|error| !error.sent));
        refused(admission, Code::InsufficientCredit);
    }
    Box::pin(lines[winner].send(&call)).await.unwrap();
    let cost = charge(settle(&mut lines[winner]).await.unwrap());
    assert_eq!((stack.provider.calls().len(), cost), (1, stack.latest_cost()));
    stack.assert_funds(call.hold as Nanos - cost, 0).await;

    // A declined connection is still good, and a paid handshake makes room for another.
    stack.site.run(&["keys", "credit", "one call's worth", "1"]);
    stack.connect(&nodes[0], &call).await;
    assert_eq!(pay(&mut lines[(winner + 1) % 4], &call).await, cost);
}

#[tokio::test(flavor = "multi_thread")]
async fn strangers_get_no_further_than_the_key() {
    let stack = Stack::new(None, "limits = { connections = 3, connections_per_key = 2 }").await;
    let node = stack.site.serve().await;
    refused(client::open(&node.url, "ari_guess").await, Code::Unauthorized);
    refused(client::open(&node.url, &"k".repeat(100_000)).await, Code::TooLarge);
    for junk in [vec![], vec![0xff; 100], vec![1; 1000]] {
        let mut socket = client::dial(&node.url).await.unwrap();
        socket.send(junk).await.unwrap();
        while socket.recv().await.is_ok() {}
    }
    assert_eq!(stack.provider.connections(), 0);

    let (mut first, second) = (stack.open(&node).await, stack.open(&node).await);
    assert_has(
        &refused(client::open(&node.url, &stack.key).await, Code::RateLimited),
        "2 connections",
    );
    let other = stack.site.key("other", "1");
    let _third = client::open(&node.url, &other).await.unwrap();
    refused(client::open(&node.url, &other).await, Code::Unavailable);
    drop(second);
    until("the connection's place to be free", async || client::open(&node.url, &other).await.ok())
        .await;

    assert_eq!(first.balance().await.unwrap(), CREDIT);
    stack.site.run(&["keys", "revoke", "agent"]);
    assert_has(&refused(first.balance().await, Code::Unauthorized), "revoked");
    refused(client::open(&node.url, &stack.key).await, Code::Unauthorized);
}

#[tokio::test(flavor = "multi_thread")]
async fn restrictions_reach_connections_that_are_already_open() {
    let stack = Stack::new(None, "").await;
    let (node, call) = (stack.site.serve().await, stack.chat("hello", false));
    let mut line = stack.connect(&node, &call).await;

    stack.site.run(&["keys", "update", "agent", "--providers", "openai", "--models", "o3"]);
    assert_has(&refused(line.begin(&call, None).await, Code::Forbidden), "gpt-4o-mini");
    refused(stack.try_connect(&node, &stack.post()).await, Code::Forbidden);
    let catalog = stack.open(&node).await.welcome().catalog.clone();
    assert_eq!(
        catalog.providers.iter().flat_map(|provider| provider.prices.keys()).collect::<Vec<_>>(),
        ["o3"]
    );

    stack.site.run(&["keys", "update", "agent", "--models", "none", "--budget", "0.0000001"]);
    assert_has(
        &refused(line.begin(&call, None).await, Code::InsufficientCredit),
        "this month's budget",
    );
    stack.site.run(&["keys", "update", "agent", "--budget", "none"]);
    pay(&mut line, &call).await;
    stack.site.run(&["keys", "revoke", "agent"]);
    refused(line.begin(&call, None).await, Code::Unauthorized);
    refused(line.idle(std::future::pending::<()>()).await, Code::ConnectionLost);
    assert_eq!(stack.provider.calls().len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_revoked_key_keeps_a_session_only_for_the_calls_that_it_has_to_prove() {
    let stack = Stack::new(None, "").await;
    let (node, call) = (stack.site.serve().await, stack.chat("hello", false));
    let (mut line, ticket) = stack.send(&node, &call).await;
    Box::pin(line.settle(|_| true)).await.unwrap();
    stack.site.run(&["keys", "revoke", "agent"]);

    let mut session = stack.open(&node).await;
    assert!(matches!(session.recover(&ticket).await, Ok(Settlement::Deferred(_))));
    refused(stack.try_connect(&node, &call).await, Code::Unauthorized);

    stack.site.run(&["calls", "refund", ticket.id()]);
    session.recover(&ticket).await.unwrap();
    refused(session.recover(&ticket).await, Code::ConnectionLost);
    refused(client::open(&node.url, &stack.key).await, Code::Unauthorized);
}

#[tokio::test(flavor = "multi_thread")]
async fn secrets_are_reloaded_and_never_shown() {
    const OLD: &str = "sk-first-0123456789abcdef";
    const NEW: &str = "ya29.second-and-longer-0123456789abcdef";
    const PROMPT: &str = "my private question";
    let stack =
        Stack::with_keys(None, "log = { format = 'json', level = 'debug' }", &[OLD, NEW]).await;
    let (mut node, call) = (stack.site.serve().await, stack.chat(PROMPT, false));
    let mut line = stack.connect(&node, &call).await;

    stack.site.write("secret", format!("{NEW}\nand a second line"));
    node.logs("keeping the previous value").await;
    pay(&mut line, &call).await;
    stack.site.write("secret", format!(" {NEW}\r\n"));
    assert!(!line.idle(std::future::pending::<()>()).await.unwrap_err().sent);
    let (mut line, ticket) = stack.send(&node, &call).await;
    let shown: Vec<_> = stack
        .provider
        .calls()
        .iter()
        .map(|call| call.header("authorization").unwrap().to_owned())
        .collect();
    assert_eq!(shown, [format!("Bearer {OLD}"), format!("Bearer {NEW}")]);

    // This reply's ciphertext stays in the database.
    Box::pin(line.settle(|_| true)).await.unwrap();
    stack.reaches(&ticket, State::Stored).await;
    let near_miss =
        refused(client::open(&node.url, &format!("{}0", stack.key)).await, Code::Unauthorized);
    let counted = |metrics: &String| metrics.contains(r#"ari_errors_total{code="unauthorized"} 1"#);
    let metrics = until("the refusal to be counted", async || {
        Some(node.get("/metrics", "").await).filter(counted)
    })
    .await;
    assert_has(
        &metrics,
        r#"ari_calls_total{provider="openai",model="gpt-4o-mini",lane="handover",state="settled"} 1"#,
    );
    let mut outputs = vec![
        near_miss,
        metrics,
        node.get("/v1/catalog", "").await,
        format!("{:?}", stack.site.config()),
    ];
    outputs.extend(
        [["usage", "--json"], ["keys", "list"], ["calls", "list"]]
            .map(|args| stack.site.run(&args)),
    );
    node.terminate();
    node.exit().await;
    node.logs("call awaits its proof").await;
    assert!(
        node.log().lines().all(|line| line
            .parse::<serde_json::Value>()
            .is_ok_and(|line| line["level"].is_string()))
    );
    outputs.push(node.log());
    for file in ["ari.db", "ari.db-wal"] {
        outputs
            .push(String::from_utf8_lossy(&std::fs::read(stack.site.path(file)).unwrap()).into());
    }
    for secret in [OLD, NEW, PROMPT, &stack.key[4..]] {
        assert_eq!(outputs.iter().position(|output| output.contains(secret)), None, "{secret}");
    }
}

#[test]
fn a_database_password_is_not_repeated() {
    let postgres = Postgres::start();
    let site = crate::site::Site::new(&format!("database = '{}-missing'", postgres.url()));
    let message = site.fail(&["serve"]);
    assert_has(&message, "does not exist");
    assert!(!message.contains(PASSWORD), "{message}");
}

#[tokio::test(flavor = "multi_thread")]
async fn shutdown_lets_calls_finish_until_it_is_hurried() {
    let stack = Stack::new(None, "").await;
    let (mut node, call) = (stack.site.serve().await, stack.chat("hello", true));
    let mut idle = stack.connect(&node, &call).await;
    stack.provider.script(Script { delay_ms: 600_000, ..Script::default() });
    let (mut endless, cut) = stack.send(&node, &call).await;
    let (mut withholding, unproven) = stack.send(&node, &call).await;
    while withholding.chunk().await.unwrap().is_some() {}
    let quiet = tokio::time::sleep(Duration::from_secs(6));
    let (mut running, _) = stack.send(&node, &call).await;

    node.terminate();
    refused(idle.idle(std::future::pending::<()>()).await, Code::ConnectionLost);
    assert_has(&node.get("/healthz", "").await, "503");
    assert_has(&refused(client::open(&node.url, &stack.key).await, Code::ConnectionLost), "503");
    let cost = charge(settle(&mut running).await.unwrap());

    quiet.await;
    node.terminate();
    assert_has(&refused(endless.head().await, Code::Unavailable), "shutting down");
    assert!(node.exit().await.success());
    assert_eq!(stack.ledger.call(cut.id()).await.unwrap().state, State::Released);
    assert_eq!(stack.ledger.call(unproven.id()).await.unwrap().state, State::Stored);
    stack.assert_funds(CREDIT - cost, call.hold as Nanos).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn usage_above_the_hold_is_charged_and_debt_stops_calls() {
    let stack = Stack::new(None, "").await;
    let (node, call) = (stack.site.serve().await, stack.chat("hello", false));
    let mut line = stack.connect(&node, &call).await;
    let dear = r#"{"usage":{"prompt_tokens":10000000,"completion_tokens":0}}"#;
    stack.provider.script(Script::json(200, dear));
    assert_eq!(pay(&mut line, &call).await, 1_500_000_000);
    stack.assert_funds(-500_000_000, 0).await;
    assert_has(&refused(line.begin(&call, None).await, Code::InsufficientCredit), "owes $0.5");
    refused(stack.try_connect(&node, &call).await, Code::InsufficientCredit);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_reader_holds_the_provider_back_and_long_replies_are_cut() {
    const MIB: u64 = 1 << 20;
    let stack = Stack::new(None, "limits.reply_mib = 10").await;
    let (node, call) = (stack.site.serve().await, stack.chat("hello", false));
    let reply = |mib: u64| {
        let padding = (0..mib * 16).map(|_| Piece::new(vec![b' '; 64 << 10]));
        let usage = Piece::new(r#"{"usage":{"prompt_tokens":10,"completion_tokens":1}}"#);
        Script { pieces: Some(padding.chain([usage]).collect()), ..Script::json(200, "") }
    };

    stack.provider.script(reply(9));
    let (mut line, ticket) = stack.send(&node, &call).await;
    let taken = async || stack.ledger.call(ticket.id()).await.unwrap().stored_bytes;
    until("the window to fill", async || (taken().await > 3 * MIB).then_some(())).await;
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert!(taken().await < 5 * MIB, "the node read on while the agent did not");
    assert_eq!(charge(settle(&mut line).await.unwrap()), 2100);

    stack.provider.script(reply(11));
    let message = refused(Box::pin(client::call(&mut line, &call)).await, Code::TooLarge);
    assert_has(&message, "limit of 10 MiB");
    assert!(stack.reaches(line.ticket().unwrap(), State::Stored).await.stored_bytes < 11 * MIB);
}
