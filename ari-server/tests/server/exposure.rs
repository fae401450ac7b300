//! What unproven calls can cost an operator, and what they cost a key, on SQLite and on PostgreSQL.

use std::time::Duration;

use ari_protocol::receipt::Receipt;
use ari_server::clock::{self, DAY, MINUTE, Millis};
use ari_server::ledger::{Database, Error, Ledger, Nanos, NewCall, Policy, Proven, Rules, State};
use futures_util::future::join_all;

use crate::postgres::Postgres;

const CENT: Nanos = 10_000_000;
const DOLLAR: Nanos = 100 * CENT;
const HOUR: Millis = 60 * MINUTE;

#[tokio::test(flavor = "multi_thread")]
async fn on_sqlite() {
    let dir = tempfile::tempdir().unwrap();
    all_rules(Database::Sqlite(dir.path().join("ari.db"))).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_postgresql() {
    let postgres = Postgres::start();
    all_rules(Database::Postgres(postgres.url().into())).await;
}

async fn all_rules(database: Database) {
    let rules = Rules { unproven_calls: 3, exposure: 2, ..Rules::default() };
    let books =
        Books { ledger: Ledger::open(&database, rules, None).await.unwrap(), now: clock::now() };
    books.case_44_racing_calls_stay_within_the_limit().await;
    books.case_44_cheap_forfeits_of_dear_calls_count_for_a_day().await;
    books.a_childs_calls_count_on_its_parents_exposure().await;
    books.with_nothing_exposed_one_call_always_fits().await;
    books.strikes_grow_with_what_a_key_has_paid().await;
    books.an_outage_moves_deadlines().await;
    assert_eq!(books.ledger.unbalanced().await.unwrap(), [""; 0]);
}

struct Books {
    ledger: Ledger,
    now: Millis,
}

/// A short request that holds a cent, and may fill a context for five dollars.
fn under_held(account: &str) -> NewCall {
    let draft = Receipt { account: account.into(), ..Receipt::default() };
    NewCall { draft, hold: CENT, worst_case: 5 * DOLLAR, ..NewCall::default() }
}

impl Books {
    async fn key(&self, credit: Nanos) -> String {
        self.ledger.create_key("test", credit, &Policy::default()).await.unwrap().0.id
    }

    async fn stored(&self, call: NewCall, now: Millis) -> String {
        let id = self.ledger.hold(call, now).await.unwrap();
        self.ledger.mark_sent(&id).await.unwrap();
        self.ledger.finish(&id, 0, b"ciphertext", now).await.unwrap();
        id
    }

    async fn pay(&self, id: &str, charge: Nanos) {
        self.ledger.settle(id, Proven { charge, ..Proven::default() }, self.now).await.unwrap();
    }

    /// Whether a call that does not fit would fit once others have settled.
    async fn refusal(&self, account: &str, now: Millis) -> bool {
        match self.ledger.hold(under_held(account), now).await {
            Err(Error::Exposure { passing, .. }) => passing,
            other => panic!("not refused for its exposure: {other:?}"),
        }
    }

    async fn case_44_racing_calls_stay_within_the_limit(&self) {
        let account = self.key(9 * DOLLAR).await;
        let racers = (0..32).map(|_| self.ledger.hold(under_held(&account), self.now));
        let admitted: Vec<_> = join_all(racers).await.into_iter().flatten().collect();
        assert_eq!(admitted.len(), 3);
        let exposure = self.ledger.exposure(&account, self.now).await.unwrap();
        assert_eq!((exposure.total(), exposure.limit), (15 * DOLLAR, Some(18 * DOLLAR)));
        assert!(self.refusal(&account, self.now).await);

        // What is paid counts as the balance did, so a proof makes room.
        self.ledger.mark_sent(&admitted[0]).await.unwrap();
        self.pay(&admitted[0], 4 * DOLLAR).await;
        self.ledger.hold(under_held(&account), self.now).await.unwrap();

        // A key from before there were limits has none.
        self.ledger.update_policy(&account, |policy| policy.exposure = None).await.unwrap();
        self.ledger.hold(under_held(&account), self.now).await.unwrap();
    }

    async fn case_44_cheap_forfeits_of_dear_calls_count_for_a_day(&self) {
        let account = self.key(9 * DOLLAR).await;
        for _ in 0..3 {
            let id = self.stored(under_held(&account), self.now).await;
            let broken_off = Some((ari_protocol::billing::Cause::ErrorEvent, Some(10)));
            let proven = Proven { broken_off, ..Proven::default() };
            self.ledger.settle(&id, proven, self.now).await.unwrap();
        }
        let exposure = self.ledger.exposure(&account, self.now).await.unwrap();
        assert_eq!((exposure.open, exposure.shortfall), (0, 3 * (5 * DOLLAR - CENT)));
        assert_eq!(self.ledger.strikes(&account, self.now).await.unwrap().count, 0);
        assert!(!self.refusal(&account, self.now + DAY - 1).await);
        self.ledger.hold(under_held(&account), self.now + DAY).await.unwrap();
    }

    async fn a_childs_calls_count_on_its_parents_exposure(&self) {
        let parent = self.key(DOLLAR).await;
        let mut children = Vec::new();
        for _ in 0..8 {
            let policy = Policy::default();
            let child = self.ledger.create_key_under(Some(&parent), "child", DOLLAR, &policy);
            children.push(child.await.unwrap().0.id);
        }
        // Alone, each would be allowed its first call.
        let racers = children.iter().map(|child| self.ledger.hold(under_held(child), self.now));
        assert_eq!(join_all(racers).await.into_iter().flatten().count(), 3);
        let exposure = self.ledger.exposure(&parent, self.now).await.unwrap();
        assert_eq!((exposure.total(), exposure.limit), (15 * DOLLAR, Some(18 * DOLLAR)));
        assert!(self.refusal(&parent, self.now).await);

        self.ledger.revoke(&parent).await.unwrap();
        let refused = self.ledger.hold(under_held(&children[0]), self.now).await;
        assert!(matches!(refused, Err(Error::Revoked)), "{refused:?}");
    }

    async fn with_nothing_exposed_one_call_always_fits(&self) {
        let account = self.key(5 * CENT).await;
        let id = self.stored(under_held(&account), self.now).await;
        assert!(self.refusal(&account, self.now).await);
        self.pay(&id, CENT).await;
        self.ledger.hold(under_held(&account), self.now).await.unwrap();
    }

    async fn strikes_grow_with_what_a_key_has_paid(&self) {
        let account = self.key(100 * DOLLAR).await;
        self.pay(&self.stored(under_held(&account), self.now).await, 2 * DOLLAR).await;
        for strike in 1..=5 {
            let now = self.now + strike * HOUR;
            // Forfeits buy no strikes, however dear they are.
            self.stored(NewCall { hold: DOLLAR, ..under_held(&account) }, now).await;
            let suspended = self.ledger.sweep(now + HOUR).await.unwrap().suspended;
            assert_eq!(suspended.contains(&account), strike == 5);
            let strikes = self.ledger.strikes(&account, now + HOUR).await.unwrap();
            assert_eq!((strikes.count, strikes.limit), (strike, 5));
        }
    }

    async fn an_outage_moves_deadlines(&self) {
        let (account, every) = (self.key(DOLLAR).await, Duration::from_secs(5));
        let id = self.stored(under_held(&account), self.now).await;
        let state_at = async |now| {
            self.ledger.sweep(now).await.unwrap();
            self.ledger.call(&id).await.unwrap().state
        };
        self.ledger.mark_alive(every, self.now).await.unwrap();
        assert_eq!(self.ledger.mark_alive(every, self.now + 5000).await.unwrap(), None);
        let back = self.now + 5000 + 3 * HOUR;
        assert_eq!(self.ledger.mark_alive(every, back).await.unwrap(), Some(3 * HOUR));
        assert_eq!(state_at(self.now + 4 * HOUR - 1).await, State::Stored);
        assert_eq!(state_at(self.now + 4 * HOUR).await, State::Unproven);
    }
}
