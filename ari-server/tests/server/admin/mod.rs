//! The admin API of real nodes, on SQLite and on PostgreSQL.

mod access;
pub mod client;
mod keys;
mod reports;

use ari_server::ledger::Ledger;

use self::client::{ADMIN, Api};
use crate::postgres::Postgres;
use crate::site::{Process, Site};

/// Two nodes that share only their database.
struct Nodes {
    site: Site,
    ledger: Ledger,
    a: Api,
    b: Api,
    processes: [Process; 2],
}

impl Nodes {
    async fn start(database: &str) -> Self {
        let site = Site::new(&format!(
            "listen = '127.0.0.1:0'\ndatabase = '{database}'\nlog.level = 'debug'\n{ADMIN}
             [providers.openai]\nsecret_file = 'secret'"
        ));
        site.write("secret", "sk-123");
        client::write_token(&site);
        let processes = [site.serve().await, site.serve().await];
        let [a, b] = processes.each_ref().map(Api::of);
        Self { ledger: site.ledger().await, site, a, b, processes }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn on_sqlite() {
    whole_api("sqlite://ari.db").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_postgresql() {
    let postgres = Postgres::start();
    whole_api(&postgres.url()).await;
}

/// Tries every route on an empty database.
pub async fn whole_api(database: &str) {
    let nodes = Nodes::start(database).await;
    nodes.reports_agree_with_the_calls().await;
    nodes.calls_that_lack_a_proof_are_listed_with_their_reasons().await;
    nodes.a_key_is_made_restricted_and_revoked_on_the_record().await;
    nodes.racing_credits_count_once_each().await;
    nodes.keys_are_paged_and_searched().await;
    nodes.a_name_cannot_pass_for_an_identifier().await;
    nodes.a_parent_must_be_a_key_without_one().await;
    nodes.bad_input_is_named_and_changes_nothing().await;
    nodes.only_the_token_opens_anything().await;
    assert_eq!(nodes.ledger.unbalanced().await.unwrap(), [""; 0]);
}
