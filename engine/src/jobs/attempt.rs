//! One claim of a job: runs or resumes its attempt, keeps its lease, and records how it ended.

use crate::effects::database::outage;
use crate::effects::{Caller, End};
use crate::ending::Ending;
use crate::engine::Engine;
use crate::entropy::RequestId;
use crate::failure::{ErrorCode, Failure};
use crate::invocation::{Invocation, Session, StoredJournal};
use crate::metrics::Usage;
use crate::queue::{Claimed, Ending as Verdict, Job, Lease};
use crate::release::Release;
use rex_config::Jobs;
use rex_protocol::{JobAttempt, ScriptId};
use rex_system::clock;
use rex_system::fault_is_set;
use std::sync::Arc;
use std::time::Duration;
use tokio_util::sync::CancellationToken;

/// The pause after a failure stops doubling here, unless the first is longer.
const MAX_PAUSE: Duration = Duration::from_secs(24 * 60 * 60);
/// Between tries while the database is down, and before an attempt that it interrupted may resume.
pub(super) const OUTAGE_PAUSE: Duration = Duration::from_millis(250);
/// The record travels with each of the next attempt's writes, so its error is cut to this.
const MAX_ERROR_BYTES: usize = 2_000;

/// A job has no client and no socket.
struct NoCaller;

impl Caller for NoCaller {}

pub(super) struct Attempt<'a> {
    pub(super) engine: &'a Engine,
    pub(super) release: &'a Release,
    pub(super) script: ScriptId,
    /// What the last attempt of this script used.
    pub(super) expected: Usage,
    pub(super) stopping: &'a CancellationToken,
}

pub(super) struct Report {
    pub(super) has_succeeded: bool,
    pub(super) usage: Usage,
}

impl Attempt<'_> {
    /// Returns once the job is out of this supervisor's hands.
    pub(super) async fn run(&self, claimed: Claimed) -> Report {
        let Claimed { lease, data, is_resumed } = claimed;
        let lease = Arc::new(lease);
        let id = RequestId::random();
        let Job { name, id: job_id, attempt, .. } = lease.job();
        let site = self.engine.name.as_str();
        if is_resumed {
            tracing::info!(site, request_id = %id, job = name, job_id, attempt, "resuming a job");
        } else {
            tracing::debug!(site, request_id = %id, job = name, job_id, attempt, "starting a job");
        }

        let interrupt = self.stopping.child_token();
        let mut journal = StoredJournal::new(lease.clone(), interrupt.clone());
        let mut session = Session::default();
        let result = tokio::select! {
            biased;
            result = self.invoke(id, data, is_resumed, &mut journal, &mut session) => result,
            () = keep_renewed(&lease, &interrupt) => Err(Ending::LostLease),
        };
        let usage = session.usage;
        // Drops a transaction that was cut off, and so lets others have its keys.
        drop(session);

        let (ending, failure) = match &result {
            Ok(()) => (Verdict::Succeeded, None),
            Err(Ending::Failed(failure)) => (self.ending_after(failure, &journal), Some(failure)),
            // If the lease is lost, this changes nothing.
            Err(
                Ending::Done(_) | Ending::Repeat | Ending::Suspended { .. } | Ending::LostLease,
            ) => (Verdict::Suspended { spent: lease.spent() }, None),
        };
        if failure.is_some_and(|failure| failure.code == ErrorCode::DbUnavailable) {
            self.stopping.run_until_cancelled(tokio::time::sleep(OUTAGE_PAUSE)).await;
        }
        let was_held = self.end(&mut journal, &ending).await;
        self.report(id, lease.job(), was_held.then_some(&ending), failure);
        Report { has_succeeded: was_held && result.is_ok(), usage }
    }

    async fn invoke(
        &self,
        id: RequestId,
        data: Option<String>,
        is_resumed: bool,
        journal: &mut StoredJournal,
        session: &mut Session,
    ) -> Result<(), Ending> {
        if is_resumed {
            journal.find_earlier_rows().await.map_err(outage)?;
        }
        let config = &self.release.config().jobs;
        let job = journal.lease().job();
        let input =
            JobAttempt { id: job.id.clone(), name: job.name.clone(), data, attempt: job.attempt };
        let invocation = Invocation {
            id,
            pool: &self.engine.pool,
            generation: &self.release.generation,
            services: &self.release.services,
            chain: &[self.script],
            gas: config.gas_limit,
            began: clock::now(),
            timeout: config.timeout.saturating_sub(journal.lease().spent()),
            expected: self.expected,
        };
        let outcome =
            invocation.run_job(input, journal, &mut NoCaller, session).await.into_outcome()?;
        if End::after(&outcome).is_some_and(End::is_success) {
            return Ok(());
        }
        let script = self.release.generation.script_path(self.script);
        Err(ErrorCode::Script.because(format!("{script}: it ended by refusing a request")).into())
    }

    fn ending_after(&self, failure: &Failure, journal: &StoredJournal) -> Verdict {
        let lease = journal.lease();
        let is_no_fault_of_the_job = match failure.code {
            ErrorCode::DbUnavailable | ErrorCode::Overloaded => true,
            // Some of its time went by while the supervisor was frozen, or the database away.
            ErrorCode::Timeout => lease.has_lapsed() || lease.was_held_up(),
            _ => false,
        };
        if is_no_fault_of_the_job {
            return Verdict::Suspended { spent: lease.spent() };
        }
        let mut error = failure.cause.to_string();
        error.truncate(error.floor_char_boundary(MAX_ERROR_BYTES));
        let config = &self.release.config().jobs;
        let job = lease.job();
        if journal.is_unusable() || job.attempt >= job.max_attempts.unwrap_or(config.attempts) {
            return Verdict::Failed { error };
        }
        Verdict::Retry { error, pause: pause_after(job.attempt, config) }
    }

    /// Tries until the database answers. At a shutdown it gives up, and leaves the job to whoever
    /// finds that its lease has run out. Gives whether the ending was recorded.
    async fn end(&self, journal: &mut StoredJournal, ending: &Verdict) -> bool {
        if self.stopping.is_cancelled() && fault_is_set("REX_FAULT_NO_HAND_BACK") {
            return false;
        }
        loop {
            let cause = match journal.end(ending).await {
                Ok(was_held) => return was_held,
                Err(cause) => cause,
            };
            let job_id = journal.lease().job().id.as_str();
            tracing::debug!(site = self.engine.name, job_id, "cannot end an attempt yet: {cause}");
            if self.stopping.is_cancelled() {
                return false;
            }
            tokio::time::sleep(OUTAGE_PAUSE).await;
        }
    }

    /// `ending` is `None` if it could not be recorded.
    fn report(
        &self,
        id: RequestId,
        job: &Job,
        ending: Option<&Verdict>,
        failure: Option<&Failure>,
    ) {
        let Job { name, id: job_id, attempt, .. } = job;
        let site = self.engine.name.as_str();
        let cause = failure.map(|failure| failure.cause.to_string());
        let cause = cause.as_deref();
        macro_rules! log {
            ($level:ident, $message:literal) => {
                tracing::$level!(site, request_id = %id, job = name, job_id, attempt, cause, $message)
            };
        }
        let outcome = match ending {
            Some(Verdict::Succeeded) => {
                log!(debug, "a job succeeded");
                "succeeded"
            }
            Some(Verdict::Retry { .. }) => {
                log!(warn, "a job's attempt failed; another follows");
                "retried"
            }
            Some(Verdict::Failed { .. }) => {
                log!(error, "a job failed, and is kept");
                "failed"
            }
            Some(Verdict::Suspended { .. }) => {
                log!(info, "handed a job back");
                "suspended"
            }
            None => {
                log!(warn, "lost a job's lease");
                "lost"
            }
        };
        self.engine.metrics.record_attempt(name, outcome);
        if let (Some(Verdict::Retry { .. } | Verdict::Failed { .. }), Some(failure)) =
            (ending, failure)
        {
            self.engine.metrics.record_error(&format!("job {name}"), id, failure);
        }
    }
}

/// Returns only once the job is no longer this lease's. If the lease lapses, the attempt is
/// interrupted, but an effect that is under way may finish.
async fn keep_renewed(lease: &Lease, interrupt: &CancellationToken) {
    loop {
        // Two renewals in a row may fail before the lease lapses.
        tokio::time::sleep(lease.duration() * 3 / 10).await;
        if lease.renew().await == Ok(false) {
            return;
        }
        if lease.has_lapsed() {
            interrupt.cancel();
        }
    }
}

/// Doubles with each attempt. Up to a quarter is added at random, so that jobs which failed
/// together don't all come back together.
fn pause_after(attempt: u32, config: &Jobs) -> Duration {
    let doubled = config.backoff.saturating_mul(2u32.saturating_pow(attempt.saturating_sub(1)));
    let pause = doubled.min(MAX_PAUSE.max(config.backoff));
    pause.saturating_add(pause.mul_f64(fastrand::f64() / 4.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pause_doubles_up_to_a_day_with_jitter() {
        let config = Jobs::default();
        for (attempt, seconds) in
            [(1, 1.0), (2, 2.0), (5, 16.0), (18, 86_400.0), (u32::MAX, 86_400.0)]
        {
            let pause = pause_after(attempt, &config).as_secs_f64();
            assert!((seconds..=seconds * 1.25).contains(&pause), "{attempt}: {pause}");
        }
        assert_ne!(pause_after(9, &config), pause_after(9, &config));
    }
}
