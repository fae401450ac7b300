//! Opening a database and bringing its tables up to date: all that differs between SQLite and PostgreSQL.

use std::fmt::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use ari_protocol::receipt::ReceiptKey;
use sqlx::any::AnyPoolOptions;
use sqlx::{AnyPool, AssertSqlSafe, Executor};
use zeroize::Zeroizing;

use super::{Error, Result, column};
use crate::secret::Secret;
use crate::{clock, random};

/// Applied in order, each once. A released migration is never edited.
const MIGRATIONS: &[&str] = &[
    include_str!("migrations/0001_ledger.sql"),
    include_str!("migrations/0002_channels.sql"),
    include_str!("migrations/0003_forfeits.sql"),
];

const POSTGRES_CONNECTIONS: u32 = 16;

/// Where the ledger lives.
#[derive(Clone, Debug)]
pub enum Database {
    /// A file, for one machine.
    Sqlite(PathBuf),
    /// A `postgres://` address, which may hold a password.
    Postgres(Secret),
}

impl Database {
    pub(super) async fn open(&self) -> Result<AnyPool> {
        sqlx::any::install_default_drivers();
        let (url, connections, setup) = match self {
            // SQLite has one writer at a time. Queueing for one connection is fair, and its busy handler is not.
            Self::Sqlite(path) => (
                create_sqlite(path)?,
                1,
                "PRAGMA busy_timeout = 10000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL",
            ),
            // A node that is cut off in mid-transaction must not keep an account locked.
            Self::Postgres(url) => (
                url.clone(),
                POSTGRES_CONNECTIONS,
                "SET idle_in_transaction_session_timeout = '15s'; SET default_transaction_isolation = 'read committed'; \
                 SET client_min_messages = 'warning'",
            ),
        };
        let pool = AnyPoolOptions::new()
            .max_connections(connections)
            .acquire_timeout(Duration::from_secs(5))
            .after_connect(move |connection, _| {
                Box::pin(async move { connection.execute(setup).await.map(drop) })
            })
            .connect(url.expose())
            .await?;
        self.migrate(&pool).await?;
        Ok(pool)
    }

    async fn migrate(&self, pool: &AnyPool) -> Result<()> {
        // Nodes may start together, so the whole upgrade is one exclusive transaction.
        let (begin, bytes) = match self {
            Self::Sqlite(_) => ("BEGIN IMMEDIATE", "BLOB"),
            Self::Postgres(_) => ("BEGIN; SELECT pg_advisory_xact_lock(4280905)", "BYTEA"),
        };
        let mut tx = pool.begin_with(begin).await?;
        tx.execute("CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY, applied_at BIGINT NOT NULL)")
            .await?;
        let found: i64 = sqlx::query_scalar("SELECT COALESCE(MAX(version), 0) FROM migrations")
            .fetch_one(&mut *tx)
            .await?;
        if found > column(MIGRATIONS.len()) {
            return Err(Error::NewerFormat { found, known: MIGRATIONS.len() });
        }
        for (version, sql) in (1..).zip(MIGRATIONS).filter(|(version, _)| *version > found) {
            tx.execute(AssertSqlSafe(sql.replace("BYTEA", bytes))).await?;
            sqlx::query("INSERT INTO migrations VALUES ($1, $2)")
                .bind(version)
                .bind(clock::now())
                .execute(&mut *tx)
                .await?;
        }
        Ok(tx.commit().await?)
    }
}

impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => path.display().fmt(f),
            Self::Postgres(_) => f.write_str("PostgreSQL"),
        }
    }
}

/// Creates the file for its owner alone, since it may hold the receipt key, and returns its URL.
fn create_sqlite(path: &Path) -> Result<Secret> {
    // Closing any descriptor of a file drops the process's POSIX locks on it, so an existing file is never opened.
    let mut options = std::fs::File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    match options.write(true).create_new(true).open(path) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => {
            return Err(sqlx::Error::Io(error).into());
        }
        _ => {}
    }
    let mut url = String::from("sqlite:");
    for byte in path.as_os_str().as_encoded_bytes() {
        write!(url, "%{byte:02x}").expect("a string takes any text");
    }
    Ok(url.into())
}

/// The receipt key that all nodes of this database share. The first node to ask makes it.
pub(super) async fn shared_signer(pool: &AnyPool) -> Result<ReceiptKey> {
    let mut seed = Zeroizing::new(random::bytes::<32>());
    sqlx::query("INSERT INTO settings VALUES ('receipt_key', $1) ON CONFLICT DO NOTHING")
        .bind(hex::encode(*seed))
        .execute(pool)
        .await?;
    let stored: String =
        sqlx::query_scalar("SELECT value FROM settings WHERE name = 'receipt_key'")
            .fetch_one(pool)
            .await?;
    hex::decode_to_slice(Secret::from(stored).expose(), &mut *seed)
        .map_err(|_| Error::Corrupt("receipt key"))?;
    Ok(ReceiptKey::from_seed(&seed))
}
