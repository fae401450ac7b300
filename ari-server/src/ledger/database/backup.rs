//! Copying a SQLite ledger, which nodes may be writing to.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{Connection, SqliteConnection};

/// Copies the ledger as it stands at one moment. `to` appears whole and checked or not at all, for its owner alone,
/// and replaces nothing.
pub async fn copy_sqlite(from: &Path, to: &Path) -> Result<()> {
    // SQLite would replay a log that an earlier database has left into the copy.
    for suffix in ["", "-wal", "-journal"] {
        let mut name = to.as_os_str().to_owned();
        name.push(suffix);
        let taken = PathBuf::from(name);
        ensure!(!taken.exists(), "{} exists; move it away first", taken.display());
    }
    ensure!(from.is_file(), "there is no such file");
    let mut source = open(from).await?;
    let format = sqlx::query("SELECT version FROM migrations, accounts LIMIT 1");
    format.fetch_optional(&mut source).await.context("it is not a ledger")?;

    let to = std::path::absolute(to)?;
    let folder = to.parent().context("the copy needs a file's name")?;
    let copy = tempfile::Builder::new().prefix(".ledger-").tempfile_in(folder)?.into_temp_path();
    let name = copy.to_str().context("the folder's name is not UTF-8")?;
    sqlx::query("VACUUM INTO $1").bind(name).execute(&mut source).await?;
    source.close().await?;

    let mut written = open(&copy).await?;
    let verdict: String = sqlx::query_scalar("PRAGMA quick_check").fetch_one(&mut written).await?;
    written.close().await?;
    ensure!(verdict == "ok", "it is damaged: {verdict}");
    File::options().write(true).open(&copy)?.sync_all()?;
    copy.persist_noclobber(&to)?;
    #[cfg(unix)]
    File::open(folder)?.sync_all()?;
    Ok(())
}

async fn open(path: &Path) -> Result<SqliteConnection> {
    let options = SqliteConnectOptions::new().filename(path).busy_timeout(Duration::from_secs(10));
    Ok(SqliteConnection::connect_with(&options).await?)
}
