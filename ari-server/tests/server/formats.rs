//! What release 0.1 wrote, every later release must read. The fixtures are never regenerated.

use ari_protocol::billing::Binding;
use ari_protocol::receipt::Receipt;
use ari_server::clock;
use ari_server::ledger::{Error, Nanos, State};
use ari_tls::record::Deframer;
use serde_json::json;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, SqliteConnection};

use crate::postgres::Postgres;
use crate::site::{Site, assert_has};

const RECEIPT: &str = include_str!("../fixtures/receipt-1.json");

#[test]
fn a_format_1_receipt_verifies() {
    let receipt: Receipt = serde_json::from_str(RECEIPT).unwrap();
    assert_eq!(receipt.verify(None), Ok(()));
    assert_eq!(
        serde_json::to_value(receipt).unwrap(),
        RECEIPT.parse::<serde_json::Value>().unwrap()
    );
}

#[test]
fn a_format_1_configuration_loads() {
    let site = Site::new(include_str!("../fixtures/config-1.toml"));
    site.write("ca.pem", ari_stand_in::Authority::new(Default::default()).unwrap().pem());
    site.write("checkout.toml", include_str!("../../../examples/templates/checkout.toml"));
    let config = site.config();
    assert_eq!(config.providers["openai"].address, "127.0.0.1:8443");
    assert_eq!(config.providers["groq"].provider.templates[0].name(), "groq.chat");
    assert_eq!((config.limits.reply_mib, config.timeouts.grace.as_secs()), (32, 7200));
}

pub async fn execute(site: &Site, sql: &str) {
    let url = format!("sqlite:{}?mode=rwc", site.path("ari.db").display());
    SqliteConnection::connect(&url).await.unwrap().execute(AssertSqlSafe(sql)).await.unwrap();
}

#[tokio::test]
async fn a_format_1_ledger_opens_and_goes_on() {
    let site = Site::new("");
    execute(&site, include_str!("../fixtures/ledger-1.sql")).await;
    assert_eq!(site.json(&["usage"])[0], RECEIPT.parse::<serde_json::Value>().unwrap());
    let listed = &site.json(&["keys", "list"])[0];
    assert_eq!((&listed["models"], &listed["budget"]), (&json!(["gpt-4o*"]), &json!("2")));
    assert_eq!(listed["exposure"], json!(null), "a key from before is exempt");

    let ledger = site.ledger().await;
    assert_eq!(
        serde_json::from_str::<Receipt>(RECEIPT).unwrap().verify(Some(&ledger.receipt_key())),
        Ok(())
    );
    assert!(matches!(
        ledger.account_of(&format!("ari_{}", "1".repeat(64))).await,
        Err(Error::UnknownKey)
    ));
    assert_eq!(ledger.account_of(&format!("ari_{}", "0".repeat(64))).await.unwrap().name, "alice");
    let waiting =
        ledger.call(site.json(&["calls", "list"])[0]["id"].as_str().unwrap()).await.unwrap();
    let ciphertext = ledger.chunk(&waiting.receipt.id, 0).await.unwrap().unwrap();
    Binding::from_bytes(&waiting.terms).unwrap();
    let mut records = Deframer::new();
    records.push(&ciphertext);
    assert!(records.pop().unwrap().is_some() && ciphertext.len() as u64 == waiting.stored_bytes);
    let swept = ledger.sweep(clock::now() + clock::DAY).await.unwrap().calls;
    assert_eq!(swept.iter().map(|call| call.state).collect::<Vec<_>>(), [State::Unproven]);
    assert_eq!(ledger.unbalanced().await.unwrap(), [""; 0]);
}

/// The sample as migration 0002 left it, with more calls like its last: one held, one sent, and one that cost its hold.
fn format_2_ledger() -> String {
    let copy = |state: &str, deadline: &str, closed_at: &str, charge: u32| {
        format!(
            "INSERT INTO calls SELECT '{state}', account, handshake, '{state}', {deadline}, hold, {charge}, 0, 0, 0,
             NULL, NULL, created_at, {closed_at}, REPLACE(receipt, id, '{state}'), terms FROM calls WHERE state = 'stored';"
        )
    };
    [
        include_str!("../fixtures/ledger-1.sql"),
        include_str!("../../src/ledger/migrations/0002_channels.sql"),
        "INSERT INTO migrations VALUES (2, 0);",
        &copy("held", "deadline", "NULL", 0),
        &copy("sent", "deadline", "NULL", 0),
        &copy("unproven", "NULL", &clock::now().to_string(), 1_000_000),
        "UPDATE accounts SET held = held + 2000000, balance = balance - 1000000 WHERE name = 'alice';
         UPDATE spending SET amount = amount + 1000000;",
    ]
    .concat()
}

#[tokio::test]
async fn a_format_2_ledger_with_open_holds_and_unproven_calls_migrates_on_sqlite() {
    let site = Site::new("");
    execute(&site, &format_2_ledger().replace("BYTEA", "BLOB")).await;
    assert_migrated(&site).await;
}

#[tokio::test]
async fn a_format_2_ledger_with_open_holds_and_unproven_calls_migrates_on_postgresql() {
    let postgres = Postgres::start();
    let sql = format_2_ledger().replace(" BLOB", " BYTEA").replace(",X'", ",'\\x");
    let mut connection = PgConnection::connect(&postgres.url()).await.unwrap();
    connection.execute(AssertSqlSafe(sql)).await.unwrap();
    assert_migrated(&Site::new(&format!("database = '{}'", postgres.url()))).await;
}

async fn assert_migrated(site: &Site) {
    const HOLD: Nanos = 1_000_000;
    let (ledger, now) = (site.ledger().await, clock::now());
    let alice = async || ledger.account_of(&format!("ari_{}", "0".repeat(64))).await.unwrap();
    let before = alice().await;
    assert_eq!((before.balance, before.held), (5_000_000_000 - 7650 - HOLD, 3 * HOLD));
    let exposure = ledger.exposure(&before.id, now).await.unwrap();
    assert_eq!((exposure.open, exposure.shortfall, exposure.limit), (3 * HOLD, 0, None));
    assert_eq!(ledger.strikes(&before.id, now).await.unwrap().count, 1);

    let swept = ledger.sweep(now + clock::DAY).await.unwrap().calls;
    let mut ends: Vec<_> = swept.iter().map(|call| (call.charge, call.state.name())).collect();
    ends.sort();
    assert_eq!(ends, [(0, "released"), (0, "released"), (HOLD, "unproven")]);
    ledger.refund("unproven", now).await.unwrap();
    let after = alice().await;
    assert_eq!((after.balance, after.held), (before.balance, 0));
    assert_eq!(ledger.unbalanced().await.unwrap(), [""; 0]);
}

#[tokio::test]
async fn a_ledger_from_a_later_release_is_left_alone() {
    let site = Site::new("");
    site.key("alice", "1");
    execute(&site, "INSERT INTO migrations VALUES (1000, 0)").await;
    assert_has(&site.fail(&["keys", "list"]), "the database has format 1000");
}
