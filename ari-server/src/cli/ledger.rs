//! `ari-server ledger`: backing a ledger up, restoring it and checking it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Subcommand;
use serde_json::json;

use crate::config::Config;
use crate::ledger::{Database, Ledger, copy_sqlite};

#[derive(Subcommand)]
pub(super) enum Command {
    /// Copy a SQLite ledger to a new file, while nodes run
    Backup {
        /// The file to make
        file: PathBuf,
    },
    /// Put a backup in place of a SQLite ledger that is gone, or has been moved away
    Restore {
        /// The file that `backup` made
        file: PathBuf,
    },
    /// Check that every balance is its key's credits less its charges
    Check,
    /// Work out the totals of reports and the dashboard again, from the calls. Stop the nodes first
    Recount,
}

impl Command {
    pub async fn run(self, config: Config) -> Result<()> {
        match self {
            Self::Backup { file } => {
                let ledger = sqlite_file(&config, "pg_dump --format=custom --file=FILE URL")?;
                copy(ledger, &file).await
            }
            Self::Restore { file } => {
                let tool = "pg_restore --single-transaction --no-owner --dbname=URL FILE";
                copy(&file, sqlite_file(&config, tool)?).await?;
                super::with_ledger(config, async |_, ledger| {
                    ledger
                        .record("ledger.restore", json!({ "file": file.to_string_lossy() }))
                        .await?;
                    check(ledger).await
                })
                .await
            }
            Self::Recount => {
                super::with_ledger(config, async |_, ledger| Ok(ledger.recount().await?)).await
            }
            Self::Check => super::with_ledger(config, async |_, ledger| check(ledger).await).await,
        }
    }
}

fn sqlite_file<'a>(config: &'a Config, instead: &str) -> Result<&'a Path> {
    match &config.database {
        Database::Sqlite(path) => Ok(path),
        Database::Postgres(_) => bail!("the ledger is in PostgreSQL, so use: {instead}"),
    }
}

async fn copy(from: &Path, to: &Path) -> Result<()> {
    let files = format!("{} to {}", from.display(), to.display());
    copy_sqlite(from, to).await.with_context(|| format!("cannot copy {files}"))?;
    eprintln!("Copied {files}.");
    Ok(())
}

async fn check(ledger: &Ledger) -> Result<()> {
    let unbalanced = ledger.unbalanced().await?.join(", ");
    ensure!(
        unbalanced.is_empty(),
        "the totals of these keys differ from their entries: {unbalanced}"
    );
    eprintln!("Every balance adds up. The receipt key is {}.", hex::encode(ledger.receipt_key()));
    Ok(())
}
