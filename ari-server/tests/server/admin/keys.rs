//! Keys, credit and the record of changes.

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::Nodes;
use super::client::column;
use crate::site::assert_has;

impl Nodes {
    /// Returns the route of a new key.
    async fn key(&self, name: &str) -> String {
        format!(
            "keys/{}",
            self.a.post("keys", json!({ "name": name })).await["id"].as_str().unwrap()
        )
    }

    pub(super) async fn a_key_is_made_restricted_and_revoked_on_the_record(&self) {
        let new = json!({ "name": "Zoë", "credit": "5.00", "budget": "2", "period": "day", "models": ["o3"] });
        let created = self.a.post("keys", new).await;
        let (id, key) = (created["id"].as_str().unwrap(), created["key"].as_str().unwrap());
        let account = self.ledger.account_of(key).await.unwrap();
        assert_eq!(
            (&*account.id, account.balance, &created["warning"]),
            (id, 5_000_000_000, &Value::Null)
        );

        let route = format!("keys/{id}");
        let change = r#"{"models":null,"providers":["openai"],"calls-per-minute":60,"exposure":3,"expires":"2999-01-01"}"#;
        self.b.send("PATCH", &route, change).await.json();
        self.site.run(&["keys", "credit", id, "-1.5", "--reference", "chargeback"]);
        let shown = self.a.get("keys/Zo%C3%AB").await;
        let expected = json!({
            "id": id, "name": "Zoë", "status": "active", "balance": "3.5", "held": "0", "created": created["created"],
            "parent": null, "expires": "2999-01-01T00:00:00.000Z", "providers": ["openai"], "models": [], "budget": "2",
            "period": "day", "calls_per_minute": 60, "tokens_per_minute": null, "exposure": 3, "exposed": "0", "strikes": 0,
            "exposure_left": "10.5", "strike_limit": 10,
        });
        assert_eq!(shown, expected);
        assert_eq!(self.site.run(&["keys", "show", id]).parse::<Value>().unwrap(), expected);

        self.a.post(&format!("{route}/resume"), json!({})).await;
        let credit = json!({ "amount": "1", "reference": "before the end" });
        self.a.post(&format!("{route}/credit"), credit.clone()).await;
        for _ in 0..2 {
            let revoked = self.a.send("POST", &format!("{route}/revoke"), "").await.json();
            assert_eq!(revoked["status"], "revoked");
        }
        // A payment's sender may try again at any time.
        assert_eq!(self.b.post(&format!("{route}/credit"), credit).await["repeated"], true);
        let late = self.a.send("POST", &format!("{route}/credit"), r#"{"amount":"1"}"#).await;
        late.assert_refused(409, "is revoked");

        let changes = self.b.all(&format!("changes?key={id}")).await;
        let actions = ["create", "update", "credit", "resume", "credit", "revoke"];
        assert_eq!(column(&changes, "action"), actions.map(|action| format!("keys.{action}")));
        assert_eq!(column(&changes, "source"), ["api", "api", "cli", "api", "api", "api"]);
        assert_eq!(
            (&changes[0]["actor"], &changes[0]["details"]["credit"]),
            (&json!("127.0.0.1"), &json!("5"))
        );
        let updated = json!({
            "expires": expected["expires"], "providers": ["openai"], "models": [], "calls_per_minute": 60, "exposure": 3,
        });
        assert_eq!(changes[1]["details"], updated);
        assert_eq!(changes[2]["details"], json!({ "amount": "-1.5", "reference": "chargeback" }));
        let newest = self.a.all(&format!("changes?key={id}&order=newest")).await;
        assert!(newest.iter().rev().eq(&changes));
        let printed = self.site.json(&["changes", "--key", id]);
        assert_eq!(column(printed.as_array().unwrap(), "time"), column(&changes, "time"));
        assert!(!self.site.run(&["changes"]).contains(key));
    }

    pub(super) async fn racing_credits_count_once_each(&self) {
        let routes = [self.key("payer").await, self.key("rival").await];
        let credit = async |racer: usize, route: &str, body: Value| {
            let node = [&self.a, &self.b][racer % 2];
            node.send("POST", &format!("{route}/credit"), body.to_string()).await
        };
        let payment = |racer: usize| match racer % 5 {
            0 => json!({ "amount": "0.000000001" }),
            invoice => json!({ "amount": "10", "reference": format!("invoice {invoice}") }),
        };
        let answers =
            join_all((0..40).map(|racer| credit(racer, &routes[0], payment(racer)))).await;
        assert_eq!(answers.iter().filter(|answer| answer.json()["repeated"] == false).count(), 12);
        assert_eq!(self.b.get(&routes[0]).await["balance"], "40.000000008");
        assert_eq!(self.a.all("changes?key=payer").await.len(), 13);
        let other_amount = json!({ "amount": "11", "reference": "invoice 1" });
        credit(0, &routes[0], other_amount).await.assert_refused(409, "already used");

        // No lock is shared by two keys that are sent the same payment.
        let contested = json!({ "amount": "100", "reference": "contested" });
        let racers = (0..8).map(|racer| credit(racer, &routes[racer / 4], contested.clone()));
        let statuses: Vec<_> = join_all(racers).await.iter().map(|answer| answer.status).collect();
        let balances = [self.a.get(&routes[0]).await, self.a.get(&routes[1]).await];
        match column(&balances, "balance")[..] {
            ["140.000000008", "0"] => assert_eq!(statuses, [[200; 4], [409; 4]].concat()),
            ["40.000000008", "100"] => assert_eq!(statuses, [[409; 4], [200; 4]].concat()),
            ref other => panic!("{other:?}"),
        }
    }

    pub(super) async fn keys_are_paged_and_searched(&self) {
        for name in ["team 100%", "Team 1000", "team_a", "team!a", "team ' OR ''='"] {
            self.key(name).await;
        }
        let all = self.a.all("keys?search=").await;
        let printed = self.site.json(&["keys", "list"]);
        assert_eq!(column(&all, "id"), column(printed.as_array().unwrap(), "id"));
        assert!(self.b.all("keys?order=newest").await.iter().rev().eq(&all));
        assert_eq!(self.a.all("keys?search=TEAM").await.len(), 5);
        for (search, found) in [
            ("100%25", "team 100%"),
            ("m_a", "team_a"),
            ("m!", "team!a"),
            ("'+OR", "team ' OR ''='"),
        ] {
            assert_eq!(
                column(&self.a.all(&format!("keys?search={search}")).await, "name"),
                [found]
            );
        }
    }

    pub(super) async fn a_name_cannot_pass_for_an_identifier(&self) {
        let route = self.key("twin").await;
        let id = &route["keys/".len()..];
        let twin = self.a.post("keys", json!({ "name": "twin" })).await;
        assert_has(twin["warning"].as_str().unwrap(), id);
        self.a.send("POST", "keys/twin/revoke", "").await.assert_refused(409, "several keys");

        self.key(id).await;
        self.a.post(&format!("{route}/revoke"), json!({})).await;
        assert_eq!(self.a.get(&route).await["name"], "twin");
    }

    pub(super) async fn a_parent_must_be_a_key_without_one(&self) {
        let parent = self.a.post("keys", json!({ "name": "reseller", "credit": "1" })).await;
        let child = self.a.post("keys", json!({ "name": "child", "parent": parent["id"] })).await;
        assert_eq!(child["parent"], parent["id"]);
        assert_eq!(json!([parent["exposure"], child["exposure"]]), json!([20, null]));
        self.site
            .run(&["keys", "create", "--name", "sibling", "--credit", "2", "--parent", "reseller"]);
        self.site.run(&["keys", "restrict", "reseller", "--exposure", "5"]);
        assert_eq!(self.b.get("keys/child").await["exposure_left"], "15");
        let own = self.a.send("PATCH", "keys/child", r#"{"exposure":2}"#).await;
        own.assert_refused(400, "shares its parent's `exposure`");
        let usual = self.a.post("keys", json!({ "name": "usual", "exposure": null })).await;
        assert_eq!(usual["exposure"], 20);
        self.a.post("keys", json!({ "name": "exempt", "exposure": "none" })).await;
        assert_eq!(self.b.get("keys/exempt").await["exposure_left"], Value::Null);
        for (parent, status, cause) in
            [("child", 409, "has a parent itself"), ("nobody", 400, "`parent`")]
        {
            let new = json!({ "name": "grandchild", "parent": parent }).to_string();
            self.a.send("POST", "keys", new).await.assert_refused(status, cause);
        }

        self.a.post("keys/reseller/revoke", json!({})).await;
        assert_eq!(self.b.get("keys/sibling").await["status"], "revoked");
        let credit = self.b.send("POST", "keys/child/credit", r#"{"amount":"1"}"#).await;
        credit.assert_refused(409, "is revoked");
    }

    pub(super) async fn bad_input_is_named_and_changes_nothing(&self) {
        let route = self.key("untouched").await;
        self.a.post(&format!("{route}/credit"), json!({ "amount": "1" })).await;
        let state = async || [self.a.get("keys").await, self.a.get("changes").await];
        let before = state().await;

        let with = |member: &str| format!(r#"{{"name":"a",{member}}}"#);
        for (body, cause) in [
            (String::new(), "`name` is missing"),
            ("name=a".into(), "not a JSON object"),
            ("[]".into(), "not a JSON object"),
            (r#"{"name":"a"} {}"#.into(), "not a JSON object"),
            (with(&format!(r#""models":{}"#, "[".repeat(9000))), "not a JSON object"),
            (r#"{"name":"a\u0000"}"#.into(), "`name`: expected 1 to 200 characters"),
            (r#"{"name":["a"]}"#.into(), "`name`: expected a string"),
            (with(r#""name":"b""#), "`name` is given twice"),
            (with(r#""credit":5"#), "decimals in quotes"),
            (with(r#""credit":"-5""#), "`credit`: expected 0 to"),
            (with(r#""credit":"1e3""#), "not an amount"),
            (with(r#""credit":"0.0000000001""#), "more than 9 decimals"),
            (with(r#""budjet":"1""#), "`budjet` is unknown"),
            (with(r#""period":"day""#), "`period` goes with `budget`"),
            (with(r#""budget":"1","period":"year""#), "one of day, week, month"),
            (with(r#""providers":["opnai"]"#), "no provider \"opnai\""),
            (with(r#""models":[1]"#), "`models`"),
            (with(&format!(r#""models":"{}a""#, "a,".repeat(300))), "at most 256 names"),
            (with(r#""calls_per_minute":0"#), "a whole number above zero"),
            (with(r#""tokens_per_minute":1.5"#), "a whole number above zero"),
            (with(r#""expires":"2001-01-01""#), "has passed"),
            (with(r#""expires":"99999999d""#), "`expires`"),
        ] {
            self.a.send("POST", "keys", body).await.assert_refused(400, cause);
        }
        self.a.send("POST", "keys", b"{\"name\":\"\xff\"}").await.assert_refused(400, "JSON");
        let long = with(&format!(r#""models":"{}""#, "a".repeat(64 << 10)));
        self.a.send("POST", "keys", long).await.assert_refused(413, "64 KiB");

        let credit = format!("{route}/credit");
        for (method, route, body, status, cause) in [
            ("POST", &*credit, "{}", 400, "`amount` is missing"),
            ("POST", &credit, r#"{"amount":"--1"}"#, 400, "`amount`"),
            ("POST", &credit, r#"{"amount":"100000000"}"#, 400, "and so may a balance"),
            ("POST", &credit, r#"{"amount":"1","reference":""}"#, 400, "`reference`"),
            ("POST", &format!("{credit}?reference=a"), r#"{"amount":"1"}"#, 400, "no query"),
            ("PATCH", &route, r#"{"budget":"1","name":"b"}"#, 400, "`name` is unknown"),
            ("POST", "keys/key_0/credit", r#"{"amount":"1"}"#, 404, "no key"),
            ("GET", "keys/%00", "", 404, "no key"),
            ("GET", "keys/%ff", "", 400, "UTF-8"),
            ("GET", "calls/%00", "", 404, "no such call"),
            ("POST", "calls/call_0/refund", "", 404, "no such call"),
            ("GET", "keys?search=%00", "", 400, "`search`: expected 1 to 200 characters"),
            ("GET", &format!("calls?model={}", "a".repeat(201)), "", 400, "`model`: expected 1 to"),
            ("GET", "keys?limit=1001", "", 400, "from 1 to 1000"),
            ("GET", "keys?after=key_0", "", 400, "the `next` of a page"),
            ("GET", "usage?since=yesterday", "", 400, "`since`: expected a date"),
            ("GET", "usage?by=year", "", 400, "one of day, key, provider, model"),
            ("GET", "usage/export?key=nobody", "", 404, "no key"),
            ("GET", "calls?stat=settled", "", 400, "`stat` is unknown"),
            ("GET", "overview?by=latency", "", 400, "one of provider, model, key"),
            ("DELETE", &route, "", 405, "method"),
            ("GET", "nothing", "", 404, "no such route"),
        ] {
            self.a.send(method, route, body).await.assert_refused(status, cause);
        }
        assert_eq!(state().await, before);
    }
}
