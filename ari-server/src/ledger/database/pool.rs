//! Connections to either database, which run statements written for sqlx's [`Any`].
//!
//! sqlx's own `AnyPool` cannot pass a pooler such as PgBouncer, which may lend another server connection for each
//! transaction. Here nothing outlasts a transaction: every statement runs in one, each brings its own settings, and
//! PostgreSQL is asked to keep no prepared statement.

use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};
use sqlx::any::{AnyQueryResult, AnyRow, AnyStatement, AnyTypeInfo};
use sqlx::pool::PoolOptions;
use sqlx::postgres::PgConnectOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use sqlx::{
    Any, Either, Error, Execute, Executor, PgPool, Postgres, Result, SqlStr, Sqlite, SqlitePool,
    Transaction,
};
use sqlx_core::any::AnyConnectionBackend;

/// A node that is cut off in mid-transaction must not keep an account locked.
const BEGIN_POSTGRES: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
    SET LOCAL idle_in_transaction_session_timeout = '15s'; SET LOCAL client_min_messages = 'warning'";

/// The connections for reports, which therefore never wait in line with calls.
const READERS: u32 = 4;

/// How long a call, and a report, waits for a connection.
const PATIENCE: Duration = Duration::from_secs(5);
const READERS_PATIENCE: Duration = Duration::from_secs(30);

const SQLITE_BUSY: &str = "5";

#[derive(Clone, Debug)]
pub(in crate::ledger) enum Pool {
    Sqlite(SqlitePool),
    Postgres(PgPool),
}

/// A transaction, which rolls back unless it is committed.
#[derive(Debug)]
pub(in crate::ledger) struct Tx(Connection);

#[derive(Debug)]
pub(in crate::ledger) enum Connection {
    Sqlite(Transaction<'static, Sqlite>),
    Postgres(Transaction<'static, Postgres>),
}

impl Pool {
    /// SQLite has one writer at a time. Queueing for one connection is fair, and its busy handler is not.
    pub async fn sqlite(path: &Path) -> Result<Self> {
        let options = SqliteConnectOptions::new()
            .filename(path)
            .busy_timeout(Duration::from_secs(10))
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full);
        // If two processes turn a new file's log on at once, one fails as busy without having waited.
        let start = Instant::now();
        loop {
            match sized(1, PATIENCE).connect_with(options.clone()).await {
                Err(Error::Database(error))
                    if error.code().as_deref() == Some(SQLITE_BUSY)
                        && start.elapsed() < PATIENCE =>
                {
                    tokio::time::sleep(Duration::from_millis(20)).await
                }
                pool => return pool.map(Self::Sqlite),
            }
        }
    }

    pub async fn postgres(url: &str) -> Result<Self> {
        // PgBouncer refuses this start-up parameter, and the ledger has no floats.
        let options =
            url.parse::<PgConnectOptions>()?.extra_float_digits(None).statement_cache_capacity(0);
        Ok(Self::Postgres(sized(16, PATIENCE).connect_with(options).await?))
    }

    /// A second pool on the same database, which connects when it is first used.
    pub fn for_reports(&self) -> Self {
        match self {
            Self::Sqlite(pool) => Self::Sqlite(
                sized(READERS, READERS_PATIENCE)
                    .connect_lazy_with((*pool.connect_options()).clone()),
            ),
            Self::Postgres(pool) => Self::Postgres(
                sized(READERS, READERS_PATIENCE)
                    .connect_lazy_with((*pool.connect_options()).clone()),
            ),
        }
    }

    pub async fn begin(&self) -> Result<Tx> {
        Ok(Tx(match self {
            Self::Sqlite(pool) => Connection::Sqlite(pool.begin().await?),
            Self::Postgres(pool) => Connection::Postgres(pool.begin_with(BEGIN_POSTGRES).await?),
        }))
    }

    /// Begins a transaction that waits for any other of its kind.
    pub async fn begin_exclusive(&self) -> Result<Tx> {
        if let Self::Sqlite(pool) = self {
            return Ok(Tx(Connection::Sqlite(pool.begin_with("BEGIN IMMEDIATE").await?)));
        }
        let mut tx = self.begin().await?;
        tx.execute("DO 'BEGIN PERFORM pg_advisory_xact_lock(4280905); END'").await?;
        Ok(tx)
    }

    pub async fn close(&self) {
        match self {
            Self::Sqlite(pool) => pool.close().await,
            Self::Postgres(pool) => pool.close().await,
        }
    }
}

fn sized<Db: sqlx::Database>(connections: u32, patience: Duration) -> PoolOptions<Db> {
    PoolOptions::new().max_connections(connections).acquire_timeout(patience)
}

impl Tx {
    pub async fn commit(self) -> Result<()> {
        match self.0 {
            Connection::Sqlite(tx) => tx.commit().await,
            Connection::Postgres(tx) => tx.commit().await,
        }
    }
}

impl Deref for Tx {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.0
    }
}

impl DerefMut for Tx {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.0
    }
}

impl Connection {
    fn backend(&mut self) -> &mut dyn AnyConnectionBackend {
        match self {
            Self::Sqlite(tx) => &mut **tx,
            Self::Postgres(tx) => &mut **tx,
        }
    }
}

type Steps<'e> = BoxStream<'e, Result<Either<AnyQueryResult, AnyRow>>>;

impl<'c> Executor<'c> for &'c mut Connection {
    type Database = Any;

    fn fetch_many<'e, 'q: 'e, E>(self, mut query: E) -> Steps<'e>
    where
        'c: 'e,
        E: 'q + Execute<'q, Any>,
    {
        match (query.take_arguments(), query.persistent()) {
            (Ok(arguments), keep) => self.backend().fetch_many(query.sql(), keep, arguments),
            (Err(error), _) => stream::once(async { Err(Error::Encode(error)) }).boxed(),
        }
    }

    /// Reads the statement to its end, so that a failure after its first row is not missed.
    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, Result<Option<AnyRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Any>,
    {
        self.fetch_all(query).map_ok(|rows| rows.into_iter().next()).boxed()
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        types: &'e [AnyTypeInfo],
    ) -> BoxFuture<'e, Result<AnyStatement>>
    where
        'c: 'e,
    {
        self.backend().prepare_with(sql, types)
    }
}

/// Runs each statement in a transaction of its own.
impl<'c> Executor<'c> for &'c Pool {
    type Database = Any;

    fn fetch_many<'e, 'q: 'e, E>(self, query: E) -> Steps<'e>
    where
        'c: 'e,
        E: 'q + Execute<'q, Any>,
    {
        let steps = async move {
            let mut tx = self.begin().await?;
            let steps: Vec<_> = tx.fetch_many(query).try_collect().await?;
            tx.commit().await.map(|()| stream::iter(steps).map(Ok))
        };
        steps.try_flatten_stream().boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, Result<Option<AnyRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Any>,
    {
        self.fetch_all(query).map_ok(|rows| rows.into_iter().next()).boxed()
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        types: &'e [AnyTypeInfo],
    ) -> BoxFuture<'e, Result<AnyStatement>>
    where
        'c: 'e,
    {
        async move { self.begin().await?.prepare_with(sql, types).await }.boxed()
    }
}
