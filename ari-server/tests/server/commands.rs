//! The operator's commands.

use ari_protocol::receipt::Receipt;
use ari_server::clock::{DAY, Millis};
use ari_server::ledger::{Ledger, NewCall, Proven};
use serde_json::json;

use crate::site::{Site, assert_has};

const CONFIG: &str = "[providers.openai]\nsecret_env = 'OPENAI_API_KEY'";

/// 2026-01-01T00:00:00Z.
const NEW_YEAR: Millis = 1_767_225_600_000;

#[test]
fn keys_are_made_restricted_credited_and_revoked() {
    let site = Site::new(CONFIG);
    let printed = site.run(&[
        "keys", "create", "--name", "alice", "--credit", "5.00", "--budget", "2", "--period", "day",
    ]);
    let key = printed.strip_suffix('\n').unwrap();
    assert!(key.starts_with("ari_") && !key.contains(char::is_whitespace));
    assert!(site.path("ari.db").exists(), "a relative path starts at the configuration");

    site.run(&[
        "keys",
        "update",
        "alice",
        "--models",
        "gpt-4o*,o3",
        "--providers",
        "openai",
        "--expires",
        "2999-01-01",
    ]);
    site.run(&[
        "keys",
        "update",
        "alice",
        "--providers",
        "none",
        "--budget",
        "3",
        "--calls-per-minute",
        "60",
    ]);
    for _ in 0..2 {
        site.run(&["keys", "credit", "alice", "0.000000001", "--reference", "invoice 1"]);
    }
    site.run(&["keys", "credit", "alice", "-1.5"]);
    let listed = &site.json(&["keys", "list"])[0];
    let expected = json!({
        "id": listed["id"], "created": listed["created"], "name": "alice", "status": "active", "balance": "3.500000001",
        "held": "0", "expires": "2999-01-01T00:00:00.000Z", "providers": [], "models": ["gpt-4o*", "o3"], "budget": "3",
        "period": "day", "calls_per_minute": 60, "tokens_per_minute": null,
        "parent": null, "exposure": 20, "exposed": "0", "strikes": 0,
    });
    assert_eq!(*listed, expected);

    site.key("alice", "1");
    assert_has(&site.fail(&["keys", "revoke", "alice"]), "several keys are named");
    site.run(&["keys", "revoke", key]);
    let table = site.run(&["keys", "list"]);
    assert!(
        table.contains("revoked") && table.contains("active") && !table.contains(key),
        "{table}"
    );
    assert_has(&site.fail(&["keys", "credit", key, "1"]), "is revoked");
}

#[test]
fn bad_arguments_are_explained_and_change_nothing() {
    let site = Site::new(CONFIG);
    for (args, cause) in [
        (["--credit", "5,00"], "not an amount"),
        (["--credit", "0.0000000001"], "more than 9 decimals"),
        (["--credit", "1000000000"], "expected 0 to"),
        (["--providers", "opnai"], "no provider \"opnai\""),
        (["--expires", "2001-01-01"], "has passed"),
        (["--expires", "01/02/2030"], "expected 2027-01-31"),
    ] {
        assert_has(&site.fail(&[&["keys", "create", "--name", "a"], &args[..]].concat()), cause);
    }
    assert_has(&site.fail(&["keys", "revoke", "nobody"]), "no key has that name");
    assert_eq!(site.json(&["keys", "list"]), json!([]));
    assert_eq!(site.json(&["usage"]), json!([]));
}

/// Enters a call whose reply is stored, and settles it if it has a charge.
async fn enter(
    ledger: &Ledger,
    key: &str,
    model: &str,
    time: Millis,
    charge: Option<i64>,
) -> String {
    let account = ledger.account_of(key).await.unwrap().id;
    let draft = Receipt {
        account,
        provider: "openai".into(),
        model: Some(model.into()),
        ..Receipt::default()
    };
    let id =
        ledger.hold(NewCall { draft, hold: 1_000_000, ..NewCall::default() }, time).await.unwrap();
    ledger.mark_sent(&id).await.unwrap();
    ledger.finish(&id, 0, b"reply", time).await.unwrap();
    if let Some(charge) = charge {
        let usage = [("input".into(), 10), ("search".into(), 1)].into();
        ledger
            .settle(&id, Proven { status: Some(200), usage, charge, ..Proven::default() }, time)
            .await
            .unwrap();
    }
    id
}

#[tokio::test]
async fn usage_adds_up_and_unproven_calls_can_be_refunded() {
    const FORMULA: &str = "=HYPERLINK(\"x\",\"y\")";
    let site = Site::new(CONFIG);
    let (alice, mallory) = (site.key("alice", "1"), site.key(FORMULA, "1"));
    let ledger = site.ledger().await;
    let settled = enter(&ledger, &alice, "gpt-4o", NEW_YEAR - 1, Some(96_000)).await;
    enter(&ledger, &alice, "gpt-4o", NEW_YEAR, Some(1)).await;
    enter(&ledger, &alice, "o3", NEW_YEAR + 1, Some(2)).await;
    let unproven = enter(&ledger, &mallory, "o3", NEW_YEAR + 2, None).await;
    ledger.sweep(NEW_YEAR + DAY).await.unwrap();

    let receipts: Vec<Receipt> = serde_json::from_value(site.json(&["usage"])).unwrap();
    assert!(receipts.iter().all(|receipt| receipt.verify(Some(&ledger.receipt_key())).is_ok()));
    let charges: Vec<_> =
        receipts.iter().map(|receipt| (&*receipt.charge, &*receipt.proof)).collect();
    assert_eq!(
        charges,
        [
            ("0.000096", "online"),
            ("0.000000001", "online"),
            ("0.000000002", "online"),
            ("0.001", "none")
        ]
    );

    assert_eq!(
        site.run(&["usage", "--csv", "--by", "day"]),
        "day,calls,unproven,input,cached_input,cache_write,output,other,charge\n\
         2025-12-31,1,0,10,0,0,0,search=1,0.000096\n\
         2026-01-01,3,1,20,0,0,0,search=2,0.001000003\n"
    );
    let by_model = site.json(&[
        "usage",
        "--by",
        "model",
        "--key",
        "alice",
        "--since",
        "2026-01-01",
        "--until",
        "2026-01-01",
    ]);
    assert_eq!(
        (&by_model[0]["charge"], &by_model[1]["model"]),
        (&json!("0.000000001"), &json!("o3"))
    );
    assert_eq!(site.run(&["usage"]).lines().count(), 5);
    let csv = site.run(&["usage", "--csv", "--model", "o3"]);
    let rows: Vec<_> =
        csv::Reader::from_reader(csv.as_bytes()).into_records().map(Result::unwrap).collect();
    assert_eq!([&rows[0][3], &rows[1][3]], ["alice", &format!("'{FORMULA}")]);

    assert_eq!(site.json(&["calls", "list"])[0]["id"], *unproven);
    assert_has(&site.fail(&["calls", "refund", &settled]), "its usage was proven");
    site.run(&["calls", "refund", &unproven, &unproven]);
    assert_eq!(site.json(&["calls", "list"]), json!([]));
    assert_eq!(site.json(&["keys", "list"])[1]["balance"], "1");
}

#[tokio::test]
async fn usage_reads_past_one_page() {
    let site = Site::new(CONFIG);
    let (key, ledger) = (site.key("alice", "1"), site.ledger().await);
    for i in 0..520 {
        enter(&ledger, &key, "o3", NEW_YEAR + i / 200, Some(1)).await;
    }
    assert_eq!(site.json(&["usage", "--by", "key"])[0]["charge"], "0.00000052");
}
