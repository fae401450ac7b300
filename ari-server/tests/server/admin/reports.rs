//! Usage, calls and the overview.

use ari_protocol::billing::Cause;
use ari_protocol::receipt::Receipt;
use ari_server::clock::{self, DAY, HOUR, Millis};
use ari_server::ledger::{NewCall, Proven};
use futures_util::future::join_all;
use serde_json::{Value, json};

use super::Nodes;
use super::client::column;

const FORMULA: &str = "=HYPERLINK(\"x\",\"y\")";
const CENT: i64 = 10_000_000;

impl Nodes {
    /// Enters a call with a hold of five cents.
    async fn sent(&self, key: &Value, provider: &str, model: &str, time: Millis) -> String {
        let draft = Receipt {
            account: key["id"].as_str().unwrap().into(),
            provider: provider.into(),
            model: Some(model.into()),
            ..Receipt::default()
        };
        let call = NewCall { draft, hold: 5 * CENT, worst_case: 8 * CENT, ..NewCall::default() };
        let id = self.ledger.hold(call, time).await.unwrap();
        self.ledger.mark_sent(&id).await.unwrap();
        id
    }

    async fn stored(&self, key: &Value, provider: &str, model: &str, time: Millis) -> String {
        let id = self.sent(key, provider, model, time).await;
        self.ledger.finish(&id, 0, b"reply", clock::now()).await.unwrap();
        id
    }

    async fn settle(&self, id: String, status: u16, cents: i64) {
        let usage = [("input".into(), 10), ("search".into(), 1)].into();
        let proven =
            Proven { status: Some(status), usage, charge: cents * CENT, ..Proven::default() };
        self.ledger.settle(&id, proven, clock::now()).await.unwrap();
    }

    pub(super) async fn reports_agree_with_the_calls(&self) {
        let alice = self.a.post("keys", json!({ "name": "alice", "credit": "10" })).await;
        let mallory = self.a.post("keys", json!({ "name": FORMULA, "credit": "10" })).await;
        let now = clock::now();
        // Two keys' settlements race for the same totals.
        join_all((0..12).map(async |i| {
            let (key, model) = ([&alice, &mallory][i % 2], ["o3", "O3", "gpt-4o"][i % 3]);
            self.settle(self.stored(key, "openai", model, now).await, 200, 1).await;
        }))
        .await;
        self.settle(self.stored(&alice, "groq", "llama", now).await, 429, 0).await;
        let unproven = self.stored(&mallory, "groq", "llama", now).await;
        self.ledger.sweep(now + 2 * HOUR).await.unwrap();
        let waiting = self.stored(&alice, "groq", "llama", now + 1).await;

        let totals = self.a.all("usage?by=provider").await;
        let expected = json!([
            { "provider": "groq", "calls": 2, "unproven": 1, "usage": { "input": 10, "search": 1 }, "charge": "0.05" },
            { "provider": "openai", "calls": 12, "unproven": 0, "usage": { "input": 120, "search": 12 }, "charge": "0.12" },
        ]);
        assert_eq!(json!(totals), expected);
        self.the_api_gives_what_the_commands_print().await;
        assert_eq!(self.a.all("usage?model=o3&key=alice").await.len(), 2);
        let tomorrow = clock::date(now + DAY);
        assert_eq!(self.a.all(&format!("usage?by=day&since={tomorrow}")).await.len(), 0);
        let csv = self.a.send("GET", "usage/export?model=llama&by=key", "").await.body;
        let names = csv::Reader::from_reader(csv.as_bytes())
            .into_records()
            .map(|row| row.unwrap()[1].into());
        assert!(names.collect::<Vec<String>>().contains(&format!("'{FORMULA}")), "{csv}");

        let overview = self.b.get("overview?range=24h&by=key").await;
        assert_eq!(column(overview["series"].as_array().unwrap(), "name"), [FORMULA, "alice"]);
        let hours = overview["series"][0]["revenue"].as_array().unwrap();
        assert_eq!(
            (hours.len(), Vec::from_iter(hours.iter().filter(|it| *it != "0"))),
            (24, vec![&json!("0.11")])
        );
        let [total, open] = [&overview["total"], &overview["open"]];
        assert_eq!(
            json!([total["revenue"], total["calls"], total["errors"]]),
            json!(["0.17", 14, 1])
        );
        assert_eq!(json!([open["calls"], open["held"], open["strikes"]]), json!([1, "0.05", 1]));
        // The open call counts with its worst case, and the forfeit with what it fell short of that.
        assert_eq!(json!([open["exposed"], total["forfeits"]]), json!(["0.11", 1]));
        let keys = self.site.json(&["keys", "list"]);
        assert_eq!(column(keys.as_array().unwrap(), "exposed"), ["0.08", "0.03"]);
        assert_eq!(json!([keys[0]["strikes"], keys[1]["strikes"]]), json!([0, 1]));
        assert!(!overview["plots"].to_string().contains("alice"));

        assert_eq!(column(&self.a.all("calls?order=newest").await, "id"), [&waiting, &unproven]);
        let settled = self.a.all("calls?state=settled,refunded").await;
        assert_eq!(settled.len(), 13);
        let refund = async |id: &str| self.a.send("POST", &format!("calls/{id}/refund"), "").await;
        refund(column(&settled, "id")[0]).await.assert_refused(409, "its usage was proven");
        for repeated in [false, true] {
            assert_eq!(refund(&unproven).await.json()["repeated"], repeated);
        }
        self.site.run(&["calls", "refund", &waiting]);
        assert_eq!(self.b.get(&format!("calls/{unproven}")).await["receipt"]["refunded"], "0.05");
        let changes = self.a.all("changes?order=newest").await;
        assert_eq!(
            column(&changes[..3], "action"),
            ["calls.refund", "calls.refund", "keys.create"]
        );

        // A refund takes back what its call had counted, and a recount finds the same.
        let reports = async || {
            let overview = self.a.get("overview?by=model").await;
            json!([
                overview["total"],
                overview["providers"],
                self.a.all("usage?by=model,key").await
            ])
        };
        let refunded = reports().await;
        assert_eq!(json!([refunded[0]["revenue"], refunded[0]["calls"]]), json!(["0.12", 15]));
        self.site.run(&["ledger", "recount"]);
        assert_eq!(reports().await, refunded);
        self.ledger.prune_series(now + 2 * DAY).await.unwrap();
        assert_eq!(self.a.get("overview?range=24h").await["total"]["calls"], 0);
        assert_eq!(reports().await, refunded);
    }

    pub(super) async fn calls_that_lack_a_proof_are_listed_with_their_reasons(&self) {
        let (key, now) =
            (self.a.post("keys", json!({ "name": "bob", "credit": "1" })).await, clock::now());
        let broken = self.stored(&key, "openai", "o3", now).await;
        let proven = Proven { broken_off: Some((Cause::Reset, None)), ..Proven::default() };
        self.ledger.settle(&broken, proven, now).await.unwrap();
        let sent = self.sent(&key, "openai", "o3", now + 1).await;
        assert_eq!(column(&self.a.all("calls?key=bob").await, "id"), [&broken]);
        self.ledger
            .note_unproven(&sent, "the agent left", None, &Default::default())
            .await
            .unwrap();

        let listed = self.a.all("calls?key=bob").await;
        assert_eq!(column(&listed, "state"), ["settled", "sent"]);
        assert_eq!(column(&listed, "reason"), ["the provider broke it off", "the agent left"]);
        assert_eq!(column(&self.a.all("calls?key=bob&forfeited=true").await, "id"), [&broken]);
        let table = self.site.run(&["calls", "list", "--key", "bob"]);
        assert_eq!(
            Vec::from_iter(table.lines().map(|line| line.contains(" yes "))),
            [false, true, false]
        );

        let errors = async || self.a.get("overview?range=24h").await["total"]["errors"].clone();
        let before = errors().await;
        let failure = self.site.fail(&["calls", "refund", &sent, &broken]);
        assert!(failure.contains(&format!("cannot refund {sent}")), "{failure}");
        assert!(before.as_i64() > Some(0) && errors().await == before, "{before}");
        self.ledger.release(&sent, "it was never sent", now).await.unwrap();
        assert_eq!(self.a.all("calls?key=bob").await.len(), 0);
        assert_eq!(self.a.get("keys/bob").await["balance"], "1");
    }

    async fn the_api_gives_what_the_commands_print(&self) {
        for (query, flags) in [("", &[][..]), ("by=key,model,day", &["--by", "key,model,day"])] {
            let printed = self.site.json(&[&["usage"], flags].concat());
            assert_eq!(json!(self.a.all(&format!("usage?{query}")).await), printed);
            assert_eq!(self.a.get(&format!("usage/export?format=json&{query}")).await, printed);
            let csv = self.a.send("GET", &format!("usage/export?{query}"), "").await.body;
            assert_eq!(csv, self.site.run(&[&["usage", "--csv"], flags].concat()));
        }
        let receipts: Vec<Receipt> = serde_json::from_value(self.site.json(&["usage"])).unwrap();
        assert_eq!(receipts.len(), 14);
        assert!(receipts.iter().all(|it| it.verify(Some(&self.ledger.receipt_key())).is_ok()));
    }
}
