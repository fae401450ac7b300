//! What release 0.1 wrote, every later release must read. The fixtures are never regenerated.

use ari_protocol::billing::{Binding, Recording};
use ari_protocol::receipt::Receipt;
use ari_server::clock;
use ari_server::ledger::{Error, State};
use serde_json::json;
use sqlx::{AssertSqlSafe, Connection, Executor, SqliteConnection};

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

async fn execute(site: &Site, sql: &str) {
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
    Recording::new(Binding::from_bytes(&waiting.terms).unwrap()).push(&ciphertext).unwrap();
    let swept = ledger.sweep(clock::now() + clock::DAY).await.unwrap().calls;
    assert_eq!(swept.iter().map(|call| call.state).collect::<Vec<_>>(), [State::Unproven]);
    assert_eq!(ledger.unbalanced().await.unwrap(), [""; 0]);
}

#[tokio::test]
async fn a_ledger_from_a_later_release_is_left_alone() {
    let site = Site::new("");
    site.key("alice", "1");
    execute(&site, "INSERT INTO migrations VALUES (1000, 0)").await;
    assert_has(&site.fail(&["keys", "list"]), "the database has format 1000");
}
