//! The ledger's rules, each checked on SQLite and on PostgreSQL through two handles that share only the database.

use std::slice::from_ref;

use ari_protocol::ari::Tally;
use ari_protocol::receipt::{Attachment, Receipt, evidence_digest};
use ari_server::clock::{self, DAY, MINUTE, Millis};
use ari_server::ledger::{
    Budget, Credit, Database, Error, Filter, Ledger, Nanos, NewCall, Period, Policy, Proven, Rules,
    State,
};
use futures_util::future::join_all;

use crate::postgres::Postgres;

#[tokio::test(flavor = "multi_thread")]
async fn on_sqlite() {
    let dir = tempfile::Builder::new().prefix("odd ?#%é name").tempdir().unwrap();
    all_rules(Database::Sqlite(dir.path().join("ari.db"))).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_postgresql() {
    let postgres = Postgres::start();
    all_rules(Database::Postgres(postgres.url().into())).await;
}

async fn all_rules(database: Database) {
    let rules = Rules {
        unproven_calls: 2,
        unpaid_handshakes: 3,
        handshakes_per_minute: 5,
        stored_bytes: 1000,
        ..Rules::default()
    };
    // Both nodes find an empty database, and race to set it up.
    let (a, b) = tokio::join!(
        Ledger::open(&database, rules.clone(), None),
        Ledger::open(&database, rules, None)
    );
    let nodes = Nodes { a: a.unwrap(), b: b.unwrap(), now: clock::now() };
    assert_eq!(nodes.a.receipt_key(), nodes.b.receipt_key());

    nodes.racing_holds_never_overdraw().await;
    nodes.racing_settlements_charge_once().await;
    nodes.calls_that_overlap_share_their_ciphertext().await;
    nodes.a_proof_that_races_the_sweep_is_charged_one_way().await;
    nodes.usage_above_the_hold_is_charged_and_debt_blocks_calls().await;
    nodes.a_call_without_a_whole_reply_costs_nothing().await;
    nodes.unproven_calls_cost_their_hold_then_suspend_the_key().await;
    nodes.late_proofs_are_counted_and_kept().await;
    nodes.false_proofs_count_across_an_accounts_calls().await;
    nodes.handshakes_must_pay().await;
    nodes.policies_hold_across_nodes().await;
    nodes.credit_is_entered_once().await;
    assert_eq!(nodes.a.unbalanced().await.unwrap(), [""; 0]);
}

struct Nodes {
    a: Ledger,
    b: Ledger,
    now: Millis,
}

fn new_call(account: &str, hold: Nanos) -> NewCall {
    let draft = Receipt {
        account: account.into(),
        provider: "openai".into(),
        model: Some("gpt-4o".into()),
        ..Receipt::default()
    };
    NewCall { draft, hold, terms: b"terms".into(), ..NewCall::default() }
}

fn proven(charge: Nanos) -> Proven {
    Proven { status: Some(200), usage: [("output".into(), 40)].into(), charge, ..Proven::default() }
}

macro_rules! assert_refused {
    ($future:expr, $pattern:pat) => {
        let result = $future.await;
        assert!(matches!(result, Err($pattern)), "{result:?}");
    };
}

impl Nodes {
    async fn account(&self, credit: Nanos, policy: Policy) -> String {
        self.a.create_key("test", credit, &policy).await.unwrap().0.id
    }

    async fn funds(&self, account: &str) -> (Nanos, Nanos) {
        let account = self.b.account(account).await.unwrap();
        (account.balance, account.held)
    }

    async fn stored(&self, call: NewCall) -> String {
        let id = self.a.hold(call, self.now).await.unwrap();
        self.a.mark_sent(&id).await.unwrap();
        self.a.append(from_ref(&id), 0, b"cipher").await.unwrap();
        self.a.finish(&id, 6, b"text", self.now).await.unwrap();
        id
    }

    fn either(&self, i: usize) -> Ledger {
        [&self.a, &self.b][i % 2].clone()
    }

    async fn racing_holds_never_overdraw(&self) {
        let account = self.account(350, Policy::default()).await;
        let racers = (0..24).map(|i| {
            let (node, call, now) = (self.either(i), new_call(&account, 100), self.now);
            tokio::spawn(async move { node.hold(call, now).await })
        });
        let (won, lost): (Vec<_>, Vec<_>) =
            join_all(racers).await.into_iter().map(Result::unwrap).partition(Result::is_ok);
        assert_eq!(won.len(), 3);
        assert!(
            lost.iter().all(|lost| matches!(
                lost,
                Err(Error::InsufficientCredit { hold: 100, available: 50 })
            )),
            "{lost:?}"
        );
        assert_eq!(self.funds(&account).await, (350, 300));
    }

    async fn calls_that_overlap_share_their_ciphertext(&self) {
        let account = self.account(1000, Policy::default()).await;
        let send = async |spool| {
            let id =
                self.a.hold(NewCall { spool, ..new_call(&account, 100) }, self.now).await.unwrap();
            self.a.mark_sent(&id).await.map(|()| id).unwrap()
        };
        let read = async |id: &str, start| self.b.chunk(id, start).await.unwrap();
        let first = send(None).await;
        self.a.append(from_ref(&first), 0, b"one ").await.unwrap();
        let ids = [first.clone(), send(Some((first.clone(), 6))).await];
        assert!(self.a.append(&ids, 4, b"two ").await.unwrap().is_empty());
        self.a.finish(&first, 8, b"", self.now).await.unwrap();
        assert_eq!(self.a.append(&ids, 8, b"three").await.unwrap(), [&*first]);
        assert_eq!((read(&first, 4).await.unwrap(), read(&first, 8).await), (b"two ".into(), None));

        self.b.settle(&first, proven(30), self.now).await.unwrap();
        assert_eq!(read(&ids[1], 0).await.unwrap(), b"o ");
        assert_eq!(read(&ids[1], 2).await.unwrap(), b"three");
        assert_eq!(read(&ids[1], 7).await, None);
        self.b.settle(&ids[1], proven(30), self.now).await.unwrap();
    }

    async fn racing_settlements_charge_once(&self) {
        let account = self.account(1000, Policy::default()).await;
        let id = self.stored(new_call(&account, 100)).await;
        assert_eq!(self.b.chunk(&id, 6).await.unwrap().unwrap(), b"text");
        let racers = (0..12).map(|i| {
            let (node, id, now) = (self.either(i), id.clone(), self.now);
            tokio::spawn(async move { node.settle(&id, proven(30), now).await.unwrap() })
        });
        let outcomes: Vec<_> = join_all(racers).await.into_iter().map(Result::unwrap).collect();
        assert_eq!(outcomes.iter().filter(|(_, first)| *first).count(), 1);
        assert!(outcomes.iter().all(|(receipt, _)| *receipt == outcomes[0].0));
        assert_eq!(outcomes[0].0.verify(Some(&self.b.receipt_key())), Ok(()));
        assert_eq!(outcomes[0].0.charge, "0.00000003");
        assert_eq!(self.funds(&account).await, (970, 0));
        assert_eq!(self.b.chunk(&id, 0).await.unwrap(), None);
        assert_refused!(self.b.refund(&id, self.now), Error::WrongState(State::Settled));
        assert!(self.b.release(&id, "", self.now).await.unwrap().is_none());
    }

    async fn a_proof_that_races_the_sweep_is_charged_one_way(&self) {
        for _ in 0..8 {
            let account = self.account(1000, Policy::default()).await;
            let id = self.stored(new_call(&account, 100)).await;
            let (swept, settled) = tokio::join!(
                self.b.sweep(self.now + DAY),
                self.a.settle(&id, proven(30), self.now)
            );
            let forfeited = swept.unwrap().calls.iter().any(|call| call.receipt.id == id);
            assert_eq!(settled.is_err(), forfeited);
            assert_eq!(self.funds(&account).await, (if forfeited { 900 } else { 970 }, 0));
        }
    }

    async fn usage_above_the_hold_is_charged_and_debt_blocks_calls(&self) {
        let account = self.account(100, Policy::default()).await;
        let id = self.stored(new_call(&account, 100)).await;
        self.a.settle(&id, proven(250), self.now).await.unwrap();
        assert_eq!(self.funds(&account).await, (-150, 0));
        assert_refused!(self.b.hold(new_call(&account, 0), self.now), Error::Debt(150));
        assert_refused!(self.b.admit_handshake(&account, "openai", self.now), Error::Debt(150));
    }

    async fn a_call_without_a_whole_reply_costs_nothing(&self) {
        let account = self.account(1000, Policy::default()).await;
        let mut ids = Vec::new();
        for _ in 0..3 {
            ids.push(self.a.hold(new_call(&account, 100), self.now).await.unwrap());
        }
        self.a.mark_sent(&ids[1]).await.unwrap();
        self.a.append(&ids[1..2], 0, b"half a reply").await.unwrap();
        self.a.renew(&ids[2..], self.now + MINUTE).await.unwrap();

        self.b.sweep(self.now + MINUTE).await.unwrap();
        assert_eq!(self.funds(&account).await, (1000, 100));
        assert_eq!(self.b.chunk(&ids[1], 0).await.unwrap(), None);
        // A node that was only slow finds that it may not go on.
        assert_refused!(self.a.mark_sent(&ids[0]), Error::WrongState(State::Released));
        assert_refused!(
            self.a.finish(&ids[1], 12, b"", self.now),
            Error::WrongState(State::Released)
        );
        self.a.release(&ids[2], "withdrawn", self.now).await.unwrap();
        assert_eq!(self.funds(&account).await, (1000, 0));
    }

    async fn unproven_calls_cost_their_hold_then_suspend_the_key(&self) {
        let account = self.account(1000, Policy::default()).await;
        let noted = self.a.hold(new_call(&account, 100), self.now).await.unwrap();
        self.a.mark_sent(&noted).await.unwrap();
        self.a.note_unproven(&noted, "no usage", Some(200), &Tally::from_bytes(&[])).await.unwrap();
        self.a.finish(&noted, 0, b"ciphertext", self.now).await.unwrap();
        let ids = [noted, self.stored(new_call(&account, 200)).await];
        self.b.sweep(self.now + 59 * MINUTE).await.unwrap();
        assert_eq!(self.funds(&account).await, (1000, 300));

        assert_eq!(
            self.b.sweep(self.now + 60 * MINUTE).await.unwrap().suspended,
            [account.as_str()]
        );
        assert_eq!(self.funds(&account).await, (700, 0));
        let call = self.a.call(&ids[0]).await.unwrap();
        assert_eq!(
            (call.state, call.reason.as_deref(), call.receipt.status),
            (State::Unproven, Some("no usage"), Some(200))
        );
        assert_refused!(self.a.hold(new_call(&account, 1), self.now), Error::Suspended);

        let receipt = self.a.refund(&ids[1], self.now + 3 * DAY).await.unwrap().receipt;
        assert_eq!(
            (receipt.verify(None), &*receipt.charge, receipt.refunded.as_deref()),
            (Ok(()), "0", Some("0.0000002"))
        );
        assert_refused!(self.b.refund(&ids[1], self.now), Error::WrongState(State::Refunded));
        assert_eq!(self.funds(&account).await, (900, 0));
        self.b.resume(&account).await.unwrap();
        self.a.hold(new_call(&account, 1), self.now).await.unwrap();
    }

    async fn late_proofs_are_counted_and_kept(&self) {
        let account = self.account(1000, Policy::default()).await;
        let id = self.stored(new_call(&account, 100)).await;
        for i in 0..8 {
            self.either(i).count_late_proof(&id, self.now).await.unwrap();
        }
        assert_refused!(self.a.count_late_proof(&id, self.now), Error::Limit { limit: 8, .. });
        let late = Proven {
            plonky2: Some(Attachment::new(b"e", b"p")),
            evidence_digest: Some(evidence_digest(b"e")),
            ..proven(10)
        };
        let (receipt, _) = self.b.settle(&id, late, self.now).await.unwrap();

        let calls = self
            .a
            .calls(&Filter { account: Some(account), ..Filter::default() }, None)
            .await
            .unwrap();
        let stored = calls.into_iter().find(|call| call.receipt.id == id).unwrap().receipt;
        assert_eq!(self.a.attach_proof(stored).await.unwrap(), receipt);
        assert_eq!((receipt.verify(None), &*receipt.proof), (Ok(()), "plonky2"));
    }

    async fn false_proofs_count_across_an_accounts_calls(&self) {
        let account = self.account(1000, Policy::default()).await;
        // The last try at each call settles it, so 7 of each 8 are fruitless.
        for tries in [8, 8, 8, 8, 4] {
            let id = self.stored(new_call(&account, 1)).await;
            for i in 0..tries {
                self.either(i).count_late_proof(&id, self.now).await.unwrap();
            }
            self.a.settle(&id, proven(1), self.now).await.unwrap();
        }
        let id = self.stored(new_call(&account, 1)).await;
        self.a.count_late_proof(&id, self.now).await.unwrap();
        assert_refused!(self.b.count_late_proof(&id, self.now), Error::Limit { limit: 32, .. });
        self.b.count_late_proof(&id, self.now + 61 * MINUTE).await.unwrap();
    }

    async fn handshakes_must_pay(&self) {
        let broke = self.account(0, Policy::default()).await;
        assert_refused!(self.a.admit_handshake(&broke, "openai", self.now), Error::NoCredit);

        let account = self.account(1000, Policy::default()).await;
        let nodes: Vec<_> = (0..8).map(|i| self.either(i)).collect();
        let raced =
            join_all(nodes.iter().map(|node| node.admit_handshake(&account, "openai", self.now)))
                .await;
        let admitted: Vec<_> = raced.into_iter().flatten().collect();
        assert_eq!(admitted.len(), 3);

        let call = |i: usize| NewCall { handshake: admitted[i].clone(), ..new_call(&account, 10) };
        self.a.settle(&self.stored(call(0)).await, proven(0), self.now).await.unwrap();
        assert_refused!(
            self.b.admit_handshake(&account, "openai", self.now),
            Error::Limit { limit: 3, .. }
        );
        for i in 0..3 {
            self.a.settle(&self.stored(call(i)).await, proven(1), self.now).await.unwrap();
        }
        self.b.admit_handshake(&account, "openai", self.now).await.unwrap();
        self.b.admit_handshake(&account, "openai", self.now).await.unwrap();
        assert_refused!(
            self.a.admit_handshake(&account, "openai", self.now),
            Error::Limit { limit: 5, .. }
        );
        self.a.admit_handshake(&account, "openai", self.now + MINUTE).await.unwrap();
    }

    async fn policies_hold_across_nodes(&self) {
        let hold =
            async |account: &str, amount, now| self.b.hold(new_call(account, amount), now).await;
        let none = Policy::default;

        let account = self
            .account(
                1000,
                Policy { budget: Some(Budget { amount: 150, period: Period::Month }), ..none() },
            )
            .await;
        let id = self.stored(new_call(&account, 100)).await;
        assert_refused!(hold(&account, 51, self.now), Error::Budget { left: 50, .. });
        self.a.settle(&id, proven(60), self.now).await.unwrap();
        assert_refused!(hold(&account, 91, self.now), Error::Budget { left: 90, .. });
        hold(&account, 150, self.now + 31 * DAY).await.unwrap();

        for policy in [
            Policy { calls_per_minute: Some(1), ..none() },
            Policy { tokens_per_minute: Some(40), ..none() },
        ] {
            let account = self.account(1000, policy).await;
            self.a
                .settle(&self.stored(new_call(&account, 1)).await, proven(1), self.now)
                .await
                .unwrap();
            assert_refused!(hold(&account, 1, self.now + MINUTE - 1), Error::Limit { .. });
            hold(&account, 1, self.now + MINUTE).await.unwrap();
        }

        let account =
            self.account(1000, Policy { providers: vec!["slack".into()], ..none() }).await;
        assert_refused!(hold(&account, 1, self.now), Error::Forbidden { kind: "provider", .. });
        self.a
            .update_policy(&account, |policy| {
                *policy = Policy { models: vec!["gpt-4".into()], ..none() }
            })
            .await
            .unwrap();
        assert_refused!(hold(&account, 1, self.now), Error::Forbidden { kind: "model", .. });
        let until_tomorrow =
            Policy { models: vec!["gpt-4*".into()], expires_at: Some(self.now + DAY), ..none() };
        self.a.update_policy(&account, |policy| *policy = until_tomorrow).await.unwrap();
        let id = hold(&account, 1, self.now).await.unwrap();
        assert_refused!(hold(&account, 1, self.now + DAY), Error::Expired);

        self.a.mark_sent(&id).await.unwrap();
        self.a.finish(&id, 0, &[0; 1000], self.now).await.unwrap();
        assert_refused!(hold(&account, 1, self.now), Error::Limit { limit: 1000, .. });
        self.a.revoke(&account).await.unwrap();
        assert_refused!(hold(&account, 1, self.now), Error::Revoked);
    }

    async fn credit_is_entered_once(&self) {
        let (account, key) = self.a.create_key("test", 5, &Policy::default()).await.unwrap();
        assert_eq!(self.b.account_of(&format!(" {}\n", key.expose())).await.unwrap(), account);
        assert_refused!(self.b.account_of("ari_guess"), Error::UnknownKey);

        let invoice = Credit { source: "operator", reference: "invoice 7", amount: 100 };
        let (a, b) =
            tokio::join!(self.a.credit(&account.id, invoice), self.b.credit(&account.id, invoice));
        assert_ne!(a.unwrap(), b.unwrap());
        assert_refused!(
            self.a.credit(&account.id, Credit { amount: 101, ..invoice }),
            Error::ReferenceReused(_)
        );
        assert_refused!(
            self.a.credit(&account.id, Credit { amount: i64::MAX, ..invoice }),
            Error::Amount
        );
        assert_eq!(self.funds(&account.id).await, (105, 0));
    }
}
