//! PostgreSQL as operators run it: behind PgBouncer, with a private authority, and upgraded under running nodes.

use std::process::Stdio;

use ari_server::ledger::State;
use ari_stand_in::Authority;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use crate::admin::whole_api;
use crate::postgres::{PASSWORD, Postgres, free_port};
use crate::site::{Site, assert_has, until};
use crate::stack::{CREDIT, Stack, pay};

/// Starts PgBouncer with its defaults, but for lending its server connections in turn. Returns its URL.
async fn pgbouncer(postgres: &Postgres, mode: &str) -> (Child, String) {
    let (port, server) = (free_port(), postgres.port());
    postgres.write("users", &format!("\"ari\" \"{PASSWORD}\"\n"));
    let settings = format!(
        "[databases]\n* = host=127.0.0.1 port={server}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}
unix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users\npool_mode = {mode}\nserver_round_robin = 1
default_pool_size = {}\n",
        if mode == "session" { 80 } else { 3 }
    );
    postgres.write("pgbouncer.ini", &settings);
    let child = Command::from(postgres.unprivileged("pgbouncer"))
        .arg("pgbouncer.ini")
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .expect("PgBouncer is not installed; `make test` installs it");
    until("PgBouncer", async || TcpStream::connect(("127.0.0.1", port)).await.ok()).await;
    (child, format!("postgres://ari:{PASSWORD}@127.0.0.1:{port}/postgres"))
}

async fn behind_pgbouncer(mode: &str) {
    let postgres = Postgres::start();
    // The racing credits would fail at this level, so each transaction must have set its own.
    postgres.sql("ALTER ROLE ari SET default_transaction_isolation = 'serializable'");
    let (_pgbouncer, url) = pgbouncer(&postgres, mode).await;
    whole_api(&url).await;

    postgres.sql(
        "CREATE FUNCTION check_settings() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             ASSERT current_setting('idle_in_transaction_session_timeout') = '15s';
             ASSERT current_setting('transaction_isolation') = 'read committed';
             RETURN NULL;
         END $$;
         CREATE TRIGGER settings AFTER INSERT OR UPDATE ON calls EXECUTE FUNCTION check_settings()",
    );
    let stack = Stack::new(Some(&postgres), "").await;
    let direct = std::fs::read_to_string(stack.site.path("ari.toml")).unwrap();
    stack.site.write("ari.toml", direct.replace(&postgres.url(), &url));
    let (node, call) = (stack.site.serve().await, stack.chat("hello", true));
    let mut line = stack.connect(&node, &call).await;
    let spent = pay(&mut line, &call).await + pay(&mut line, &call).await;
    stack.assert_funds(CREDIT - spent, 0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn behind_pgbouncer_pooling_sessions() {
    behind_pgbouncer("session").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn behind_pgbouncer_pooling_transactions() {
    behind_pgbouncer("transaction").await;
}

#[test]
fn a_private_authority_is_named_by_sslrootcert() {
    let (postgres, authority) = (Postgres::start(), Authority::new(Default::default()).unwrap());
    let issued = authority.issue(&["localhost".into()], Default::default()).unwrap();
    postgres.write("data/server.crt", &issued.chain_pem);
    postgres.write("data/server.key", &issued.key_pem);
    postgres.sql("ALTER SYSTEM SET ssl = on");
    postgres.crash();
    postgres.resume();

    let url = format!("{}?sslmode=verify-full", postgres.url().replace("127.0.0.1", "localhost"));
    let site = Site::new(&format!("database = '{url}'"));
    assert_has(&site.fail(&["keys", "list"]), "UnknownIssuer");
    site.write("ca.pem", authority.pem());
    site.write(
        "ari.toml",
        format!("database = '{url}&sslrootcert={}'", site.path("ca.pem").display()),
    );
    site.key("alice", "1");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_running_node_outlives_an_upgrade_that_adds_columns() {
    let postgres = Postgres::start();
    let stack = Stack::new(Some(&postgres), "").await;
    let (node, call) = (stack.site.serve().await, stack.chat("hello", false));
    let mut line = stack.connect(&node, &call).await;
    let mut spent = pay(&mut line, &call).await;

    let mut upgrade = PgConnection::connect(&postgres.url()).await.unwrap();
    let tables = "SELECT CAST(tablename AS TEXT) FROM pg_tables WHERE schemaname = 'public'";
    for table in sqlx::query_scalar::<_, String>(tables).fetch_all(&mut upgrade).await.unwrap() {
        // The ledger cannot read this type, so a query that takes every column fails.
        let add = format!("ALTER TABLE {table} ADD COLUMN later NUMERIC NOT NULL DEFAULT 1");
        upgrade.execute(AssertSqlSafe(add)).await.unwrap();
    }

    spent += pay(&mut line, &call).await;
    let (mut line, ticket) = stack.send(&node, &call).await;
    Box::pin(line.settle(|_| true)).await.unwrap();
    stack.reaches(&ticket, State::Stored).await;
    for command in [
        &["calls", "refund", ticket.id()][..],
        &["keys", "list"],
        &["usage", "--csv"],
        &["channels"],
    ] {
        stack.site.run(command);
    }
    stack.assert_funds(CREDIT - spent, 0).await;
    assert_has(&node.get("/metrics", "").await, "ari_database_errors_total 0");
}
