//! Backing a ledger up while a node runs, and going on from the backup.

use std::os::unix::fs::PermissionsExt;

use ari_protocol::agent::Settlement;
use ari_server::ledger::State;
use serde_json::Value;
use sqlx::{Connection, Executor, SqliteConnection};

use crate::postgres::Postgres;
use crate::site::{Site, assert_has};
use crate::stack::{CREDIT, Stack, pay};

/// Takes a backup with a settled call and a stored one, loses the ledger with a later credit, and restores it.
async fn round_trip(mut stack: Stack, back_up: impl Fn(&Site), lose_and_restore: impl Fn(&Site)) {
    let (mut node, call) = (stack.site.serve().await, stack.chat("hello", false));
    let spent = pay(&mut *stack.connect(&node, &call).await, &call).await;
    let (mut line, ticket) = stack.send(&node, &call).await;
    Box::pin(line.settle(|_| true)).await.unwrap();
    let held = stack.reaches(&ticket, State::Stored).await.hold;
    let reports = |site: &Site| -> [Value; 4] {
        [&["keys", "list"][..], &["usage"], &["usage", "--by", "day"], &["calls", "list"]]
            .map(|command| site.json(command))
    };
    let (before, receipt_key) = (reports(&stack.site), stack.ledger.receipt_key());
    back_up(&stack.site);

    let later = ["keys", "credit", "agent", "1", "--reference", "after the backup"];
    stack.site.run(&later);
    drop(line);
    node.terminate();
    node.exit().await;
    stack.ledger.close().await;
    lose_and_restore(&stack.site);

    stack.site.run(&["ledger", "check"]);
    stack.ledger = stack.site.ledger().await;
    assert_eq!((reports(&stack.site), stack.ledger.receipt_key()), (before, receipt_key));
    let node = stack.site.serve().await;
    assert!(matches!(stack.open(&node).await.recover(&ticket).await, Ok(Settlement::Deferred(_))));
    stack.site.run(&later);
    let more = pay(&mut *stack.connect(&node, &call).await, &call).await;
    stack.assert_funds(2 * CREDIT - spent - more, held).await;
}

fn path(site: &Site, name: &str) -> String {
    site.path(name).to_str().unwrap().into()
}

#[tokio::test(flavor = "multi_thread")]
async fn on_sqlite() {
    let back_up = |site: &Site| {
        site.run(&["ledger", "backup", &path(site, "it's a copy")]);
        assert_eq!(
            site.path("it's a copy").metadata().unwrap().permissions().mode() & 0o777,
            0o600
        );
    };
    let restore = |site: &Site| {
        for name in ["ari.db", "ari.db-wal", "ari.db-shm"] {
            let _ = std::fs::remove_file(site.path(name));
        }
        site.run(&["ledger", "restore", &path(site, "it's a copy")]);
        assert_has(&site.run(&["changes"]), "ledger.restore");
    };
    round_trip(Stack::new(None, "").await, back_up, restore).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_postgresql() {
    let postgres = Postgres::start();
    let url = postgres.url();
    let back_up = |site: &Site| {
        assert_has(&site.fail(&["ledger", "backup", "ari.dump"]), "pg_dump --format=custom");
        postgres.run("pg_dump", &["--format=custom", "--file=ari.dump", &url]);
    };
    let restore = |_: &Site| {
        postgres.run("psql", &["-c", "DROP SCHEMA public CASCADE; CREATE SCHEMA public", &url]);
        postgres.run(
            "pg_restore",
            &["--single-transaction", "--no-owner", "--dbname", &url, "ari.dump"],
        );
    };
    round_trip(Stack::new(Some(&postgres), "").await, back_up, restore).await;
}

#[tokio::test]
async fn nothing_is_overwritten_and_a_bad_backup_is_named() {
    let site = Site::new("");
    let command = |verb: &str, name: &str| site.fail(&["ledger", verb, &path(&site, name)]);
    assert_has(&command("backup", "copy"), "no such file");
    site.key("alice", "1");
    site.run(&["ledger", "backup", &path(&site, "copy")]);
    assert_has(&command("backup", "copy"), "copy exists");
    assert_has(&command("restore", "copy"), "ari.db exists");

    let mut ledger = SqliteConnection::connect(&path(&site, "ari.db")).await.unwrap();
    ledger.execute("UPDATE accounts SET balance = balance + 1").await.unwrap();
    ledger.close().await.unwrap();
    assert_has(&site.fail(&["ledger", "check"]), "differ from their entries: key_");
    std::fs::rename(site.path("ari.db"), site.path("ari.db-wal")).unwrap();
    assert_has(&command("restore", "copy"), "ari.db-wal exists");
    std::fs::remove_file(site.path("ari.db-wal")).unwrap();

    let copy = std::fs::read(site.path("copy")).unwrap();
    for bytes in [&b""[..], b"-- a dump in SQL", &copy[..copy.len() / 2]] {
        site.write("bad", bytes);
        assert_has(&command("restore", "bad"), "it is not a ledger");
        assert!(!site.path("ari.db").exists());
    }
}
