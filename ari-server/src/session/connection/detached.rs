//! Reading replies without the agent, so that it can still fetch them and prove what its calls cost.

use std::pin::pin;
use std::time::Duration;

use ari_protocol::ari::{Answer, Bill, Tally};
use ari_protocol::wire::CallNumber;
use ari_protocol::{Error, Result};
use futures_util::future::select;
use tokio::time::{Instant, sleep, sleep_until};

use super::call::Stage;
use super::{ProviderConnection, at};

/// How long ciphertext may stay unwritten once the agent is gone, and so cannot be recovered.
const FLUSH_AFTER: Duration = Duration::from_millis(250);

/// The silence after which an unproven reply counts as whole while the node is shutting down.
const LINGER_AT_SHUTDOWN: Duration = Duration::from_secs(5);

const CUT_OFF: &str = "the ARI shut down before the reply had ended";

/// Why no more is read for a call.
#[derive(Clone, Copy)]
enum Stop {
    /// No more can come, or be stored.
    Ended,
    TimedOut,
    Released(&'static str),
}

impl ProviderConnection<'_> {
    /// Sees the calls that are left to their ends. `cause` is why the agent does not.
    pub async fn finish_detached(&mut self, cause: Option<Error>) -> Result<()> {
        let cause = cause.map(|error| error.message).unwrap_or_default();
        let mut unsent = Vec::new();
        for (&number, call) in &mut self.calls {
            match call.stage {
                Stage::Held => unsent.push(number),
                Stage::Sent => call.stage = Stage::Abandoned(cause.clone()),
                Stage::Abandoned(_) => {}
            }
        }
        self.stop(unsent, Stop::Released(Bill::NEVER_SENT)).await?;

        let (node, activity) = (self.node, self.activity);
        let start = Instant::now();
        let silence = || async {
            let at_shutdown = async {
                node.draining.cancelled().await;
                activity.silence_since(start, LINGER_AT_SHUTDOWN).await;
            };
            select(
                pin!(activity.silence_since(start, node.config.timeouts.silence)),
                pin!(at_shutdown),
            )
            .await;
        };
        let (mut flush_at, mut check_at) = (Instant::now(), Instant::now());
        loop {
            self.collect();
            self.stop(self.with_answer(Answer::Never), Stop::Ended).await?;
            if self.is_full() || activity.is_closed() || self.calls.is_empty() {
                return self.stop(self.calls.keys().copied().collect(), Stop::Ended).await;
            }
            let is_unwritten = self.ciphertext.is_pending() && flush_at <= Instant::now();
            if self.ciphertext.is_due() || is_unwritten || check_at <= Instant::now() {
                // This also finds the calls that a late proof has closed, at this node or another.
                self.flush().await?;
                (flush_at, check_at) =
                    (Instant::now() + FLUSH_AFTER, Instant::now() + node.renewal_interval());
                continue;
            }
            let (all, answered) =
                (Vec::from_iter(self.calls.keys().copied()), self.with_answer(Answer::Given));
            let (numbers, stop) = tokio::select! {
                biased;
                () = node.halted.cancelled() => match self.with_whole_reply() {
                    whole if whole.is_empty() => (all, Stop::Released(CUT_OFF)),
                    whole => (whole, Stop::TimedOut),
                },
                () = at(self.first_deadline()) => (self.overdue(), Stop::TimedOut),
                more = self.connection.read_on() => match more {
                    Ok(true) => continue,
                    _ => (all, Stop::Ended),
                },
                () = sleep(FLUSH_AFTER), if self.ciphertext.is_pending() => continue,
                () = silence(), if !answered.is_empty() => (answered, Stop::TimedOut),
                () = sleep_until(check_at) => continue,
            };
            self.stop(numbers, stop).await?;
        }
    }

    fn with_answer(&self, answer: Answer) -> Vec<CallNumber> {
        let numbers = self.calls.keys().copied();
        numbers.filter(|&number| self.connection.answer(number) == answer).collect()
    }

    /// The calls that a shutdown does not make free, lest an agent withhold its proofs until a restart. Where calls
    /// overlap, one that is still thinking would pass for one that has been answered.
    fn with_whole_reply(&self) -> Vec<CallNumber> {
        let is_quiet = self.activity.unheard_for() >= LINGER_AT_SHUTDOWN;
        let mut answered = self.with_answer(Answer::Given);
        answered.retain(|number| is_quiet && self.calls[number].most_concurrent == 1);
        answered
    }

    fn overdue(&self) -> Vec<CallNumber> {
        let overdue = self.calls.iter().filter(|(_, call)| call.deadline <= Instant::now());
        overdue.map(|(&number, _)| number).collect()
    }

    async fn stop(&mut self, numbers: Vec<CallNumber>, stop: Stop) -> Result<()> {
        for number in numbers {
            let Some(call) = self.calls.remove(&number) else { continue };
            if let Stop::TimedOut = stop {
                self.connection.time_out(number);
            }
            match (stop, self.connection.answer(number), &call.stage) {
                (Stop::Released(reason), ..) => _ = self.node.release(&call.id, reason).await?,
                (_, Answer::Awaited | Answer::Given, Stage::Abandoned(reason)) => {
                    self.store(number, &call, reason, None).await?
                }
                _ => _ = self.node.release(&call.id, Tally::NOT_ANSWERED).await?,
            }
        }
        Ok(())
    }
}
