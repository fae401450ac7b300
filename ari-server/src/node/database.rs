//! A node's use of its ledger, with time limits and retries.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::Node;
use crate::ledger;
use crate::ledger::Ledger;

/// A database that takes longer than this over one operation counts as gone.
const DATABASE_TIMEOUT: Duration = Duration::from_secs(15);

const RETRY_PAUSE: Duration = Duration::from_millis(500);

impl Node {
    /// Runs a ledger operation on the main runtime. There it holds no lock while a worker garbles for another
    /// session, and it runs to its end even if its own session is dropped.
    pub async fn with_ledger<T, F>(&self, operation: impl FnOnce(Ledger) -> F) -> ledger::Result<T>
    where
        T: Send + 'static,
        F: Future<Output = ledger::Result<T>> + Send + 'static,
    {
        let operation = operation(self.ledger.clone());
        let task =
            self.runtime.spawn(async { tokio::time::timeout(DATABASE_TIMEOUT, operation).await });
        let result = match task.await {
            Ok(Ok(result)) => result,
            _ => Err(sqlx::Error::Io(std::io::ErrorKind::TimedOut.into()).into()),
        };
        if let Err(error @ (ledger::Error::Database(_) | ledger::Error::Corrupt(_))) = &result {
            self.metrics.database_errors.inc();
            tracing::error!(%error, "a ledger operation failed");
        }
        result
    }

    /// As [`Node::with_ledger`], for an operation that is safe to repeat and that a call's outcome rests on. It outwaits
    /// a failure of the database for as long as the call's lease would.
    pub async fn with_ledger_retrying<T, F>(
        &self,
        operation: impl Fn(Ledger) -> F,
    ) -> ledger::Result<T>
    where
        T: Send + 'static,
        F: Future<Output = ledger::Result<T>> + Send + 'static,
    {
        let deadline = Instant::now() + self.config.timeouts.lease;
        loop {
            match self.with_ledger(&operation).await {
                Err(ledger::Error::Database(_)) if Instant::now() < deadline => {
                    tokio::time::sleep(RETRY_PAUSE).await
                }
                result => return result,
            }
        }
    }

    pub fn database_answers(&self) -> bool {
        self.database_answers.load(Ordering::Relaxed)
    }

    pub fn set_database_answers(&self, answers: bool) {
        self.database_answers.store(answers, Ordering::Relaxed);
    }
}
