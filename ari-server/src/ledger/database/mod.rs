//! Opening a database and bringing its tables up to date.

pub(super) mod backup;
pub(super) mod pool;
pub(super) mod sql;

use std::fmt;
use std::path::{Path, PathBuf};

use ari_protocol::receipt::ReceiptKey;
use sqlx::{AssertSqlSafe, Executor};
use zeroize::Zeroizing;

use crate::ledger::reports::totals;
use crate::ledger::{Error, Pool, Result, column};
use crate::secret::Secret;
use crate::{clock, random};

/// Applied in order, each once. A released migration is never edited.
const MIGRATIONS: &[&str] = &[
    include_str!("../migrations/0001_ledger.sql"),
    include_str!("../migrations/0002_channels.sql"),
    include_str!("../migrations/0003_forfeits.sql"),
    include_str!("../migrations/0004_administration.sql"),
    include_str!("../migrations/0005_finality.sql"),
    include_str!("../migrations/0006_multiplexing.sql"),
    include_str!("../migrations/0007_proof_escrow.sql"),
];

/// The first format that has running totals.
const WITH_TOTALS: i64 = 4;

/// Migrations are written for PostgreSQL. SQLite has these words instead.
const SQLITE_WORDS: [(&str, &str); 3] =
    [("BYTEA", "BLOB"), ("BIGSERIAL", "INTEGER"), ("/* WITHOUT ROWID */", "WITHOUT ROWID")];

/// Where the ledger lives.
#[derive(Clone, Debug)]
pub enum Database {
    /// A file, for one machine.
    Sqlite(PathBuf),
    /// A `postgres://` address, which may hold a password.
    Postgres(Secret),
}

impl Database {
    pub(in crate::ledger) async fn open(&self) -> Result<Pool> {
        let pool = match self {
            Self::Sqlite(path) => {
                create_sqlite(path)?;
                Pool::sqlite(path).await?
            }
            Self::Postgres(url) => Pool::postgres(url.expose()).await?,
        };
        self.migrate(&pool).await?;
        Ok(pool)
    }

    async fn migrate(&self, pool: &Pool) -> Result<()> {
        let words = if matches!(self, Self::Sqlite(_)) { &SQLITE_WORDS[..] } else { &[] };
        // Nodes may start together, so the whole upgrade is one exclusive transaction.
        let mut tx = pool.begin_exclusive().await?;
        tx.execute("CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY, applied_at BIGINT NOT NULL)")
            .await?;
        let found: i64 = sqlx::query_scalar("SELECT COALESCE(MAX(version), 0) FROM migrations")
            .fetch_one(&mut *tx)
            .await?;
        if found > column(MIGRATIONS.len()) {
            return Err(Error::NewerFormat { found, known: MIGRATIONS.len() });
        }
        for (version, sql) in (1..).zip(MIGRATIONS).filter(|(version, _)| *version > found) {
            let sql = words.iter().fold(sql.to_string(), |sql, (from, to)| sql.replace(from, to));
            tx.execute(AssertSqlSafe(sql)).await?;
            sqlx::query("INSERT INTO migrations (version, applied_at) VALUES ($1, $2)")
                .bind(version)
                .bind(clock::now())
                .execute(&mut *tx)
                .await?;
        }
        if found < WITH_TOTALS {
            totals::count_all(&mut tx, clock::now()).await?;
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

/// Creates the file for its owner alone, since it may hold the receipt key.
fn create_sqlite(path: &Path) -> Result<()> {
    // Closing any descriptor of a file drops the process's POSIX locks on it, so an existing file is never opened.
    let mut options = std::fs::File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    match options.write(true).create_new(true).open(path) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => {
            Err(sqlx::Error::Io(error).into())
        }
        _ => Ok(()),
    }
}

/// The receipt key that all nodes of this database share. The first node to ask makes it.
pub(in crate::ledger) async fn shared_signer(pool: &Pool) -> Result<ReceiptKey> {
    let mut seed = Zeroizing::new(random::bytes::<32>());
    sqlx::query(
        "INSERT INTO settings (name, value) VALUES ('receipt_key', $1) ON CONFLICT DO NOTHING",
    )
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
