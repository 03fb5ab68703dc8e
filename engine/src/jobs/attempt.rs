//! One lease on a job: runs or resumes its attempt, watches its time, and records how it ended.

use super::crew::Crew;
use crate::effects::database::outage;
use crate::effects::{Caller, End};
use crate::ending::Ending;
use crate::entropy::RequestId;
use crate::failure::{ErrorCode, Failure};
use crate::invocation::{Invocation, Session, StoredJournal, Timeline};
use crate::pool::Generation;
use crate::queue::{AfterFailure, Job, Lease, Taken, Verdict};
use crate::release::Release;
use crate::spans::Exporter;
use crate::traces::{Finished, Work};
use rex_config::Jobs;
use rex_protocol::{JobAttempt, ScriptId};
use rex_store::StoreError;
use rex_system::clock;
use rex_system::fault_is_set;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::sleep;

/// The job that is told when another is given up, if the project has its script.
const FAILURE_HOOK: &str = "_failed";
/// The pause after a failure stops doubling here, unless the first is longer.
const MAX_PAUSE: Duration = Duration::from_secs(24 * 60 * 60);
/// Between tries while the database is down, and before an attempt that it interrupted may resume.
pub(super) const OUTAGE_PAUSE: Duration = Duration::from_millis(250);
/// The record travels with each of the next attempt's writes, so its error is cut to this.
const MAX_ERROR_BYTES: usize = 2_000;
/// An attempt fails if it is handed back this often in a row without getting any further.
const MAX_STALLS: u32 = 10;
/// If the database is full, a job is blamed whose failure would free this much. Others wait.
const BLAMED_JOURNAL_BYTES: u64 = 1 << 20;

/// An attempt's time is counted in steps of this length.
const TIME_STEP: Duration = Duration::from_millis(250);
/// The most that one step counts for. If it took longer, the supervisor was frozen.
const LONGEST_STEP: Duration = Duration::from_millis(750);
/// While the database is away, calls to it have a setback at least this often.
const SETBACK_INTERVAL: Duration = Duration::from_millis(2_500);
/// The pool's deadline can't move, and an attempt's does. So the pool is given one that never comes.
const NO_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 60 * 60);

/// A job has no client and no socket.
struct NoCaller;

impl Caller for NoCaller {}

pub(super) struct Attempt<'a> {
    pub(super) crew: &'a Crew,
    pub(super) release: &'a Release,
}

/// What lasts while one code after another is tried.
struct Running {
    id: RequestId,
    data: Option<String>,
    journal: StoredJournal,
    /// The hash of the code that ran last.
    code: String,
    /// That code, and what it has done.
    generation: Arc<Generation>,
    session: Session,
}

impl Attempt<'_> {
    /// Returns once the job is out of this supervisor's hands. Gives whether it succeeded.
    pub(super) async fn run(&self, taken: Taken) -> bool {
        let Taken { lease, data, is_resumed, pause } = taken;
        let (lease, id) = (Arc::new(lease), RequestId::random());
        let Job { name, id: job_id, attempt, .. } = lease.job();
        let site = self.crew.engine.name.as_str();
        if is_resumed && pause.is_none() {
            tracing::info!(site, request_id = %id, job = name, job_id, attempt, "resuming a job");
        } else {
            tracing::debug!(site, request_id = %id, job = name, job_id, attempt, "running a job");
        }

        let (config, stopping) = (&self.release.config().jobs, &self.crew.stopping);
        let budget = self.release.services.budget.clone();
        let journal =
            StoredJournal::new(lease.clone(), stopping.clone(), budget, self.release.config());
        let (generation, session) = (self.release.generation.clone(), Session::default());
        let mut running = Running { id, data, journal, code: String::new(), generation, session };
        running.session.span = Exporter::get().map(|it| it.begin(lease.job().trace.as_ref()));
        let began = clock::now();
        let has_rows = is_resumed || lease.checkpoint().is_some();
        let result = tokio::select! {
            biased;
            result = self.run_fitting_code(&mut running, has_rows) => Some(result),
            () = keep_renewed(&lease) => Some(Err(Ending::LostLease)),
            () = until_timeout(&lease, config.timeout) => None,
        };
        count_time(&lease);

        let duration = clock::since(began);
        let Running { mut journal, code, generation, mut session, .. } = running;
        let span = session.span.take();
        // A transaction that a timeout has cut short may hold the database.
        let (timeline, recorder) = session.into_evidence();
        let result =
            result.unwrap_or_else(|| Err(self.timed_out(name, &generation, &timeline).into()));
        let (verdict, failure) = match result {
            Ok(()) => (Verdict::Succeeded, None),
            Err(Ending::Failed(failure)) => {
                let (verdict, failure) = self.judge(failure, &journal).await;
                (verdict, Some(failure))
            }
            Err(Ending::Suspended { until_ms }) if let Some(pause) = journal.pause() => {
                (Verdict::Paused { pause: pause.clone(), until_ms }, None)
            }
            // If the lease is lost, this changes nothing.
            Err(
                Ending::Done(_) | Ending::Repeat | Ending::Suspended { .. } | Ending::LostLease,
            ) => (Verdict::HandedBack { is_stalled: false }, None),
        };
        let code = journal.is_matched().then_some(code.as_str());
        let was_held = self.end(&mut journal, &verdict, code).await;
        self.report(id, &lease, was_held.then_some(&verdict), failure.as_ref());
        let finished = Finished {
            id,
            work: Work::Job { name, id: job_id, attempt: lease.attempt() },
            began,
            duration,
            // One that is handed back has not failed.
            failure: failure.as_ref().filter(|_| matches!(verdict, Verdict::Failed { .. })),
            generation: &generation,
            timeline: &timeline,
        };
        if let Some((exporter, span)) = Exporter::get().zip(span) {
            exporter.end(&span, &finished, site);
        }
        self.crew.engine.traces.observe(&finished, recorder, self.release);
        was_held && matches!(verdict, Verdict::Succeeded)
    }

    /// Runs the present code. If that makes other calls than the journal has, it runs the code that
    /// the job began with, and after that any which it has gone on with.
    async fn run_fitting_code(&self, running: &mut Running, has_rows: bool) -> Result<(), Ending> {
        if has_rows {
            running.journal.open().await?;
        }
        let (codes, release) = (&self.crew.codes, self.release);
        let Job { name, code: hashes, .. } = running.journal.lease().job().clone();
        let present = codes.of(release);
        let mut result = None;
        if let Some(script) = release.routes.job(&name) {
            present.hash().clone_into(&mut running.code);
            result = Some(self.invoke(running, &release.generation, script).await);
        }
        for hash in hashes.into_iter().filter(|hash| hash != present.hash()) {
            let is_settled = result.is_some() && !running.journal.wants_other_code();
            if is_settled || fault_is_set("REX_FAULT_NO_STORED_CODE") {
                break;
            }
            let older = codes.load(&release.services.store, &hash, &release.generation).await;
            let older = older.map_err(outage)?;
            if let Some((generation, script)) = older.as_ref().and_then(|it| it.script(&name)) {
                let (site, id) = (&self.crew.engine.name, running.id);
                tracing::debug!(site, request_id = %id, job = name, hash, "trying a job's stored code");
                running.journal.rewind_for_other_code();
                running.code = hash;
                result = Some(self.invoke(running, generation, script).await);
            }
        }
        let gone = "its script is gone, and so is the stored code that it began with";
        result.unwrap_or_else(|| Err(ErrorCode::Script.because(gone).into()))
    }

    async fn invoke(
        &self,
        running: &mut Running,
        generation: &Arc<Generation>,
        script: ScriptId,
    ) -> Result<(), Ending> {
        let (job, top) = (running.journal.lease().job(), running.journal.lease().top());
        let input = JobAttempt {
            id: job.id.clone(),
            name: job.name.clone(),
            data: running.data.clone(),
            attempt: top.attempt,
            attempts: top.attempts,
        };
        let invocation = Invocation {
            id: running.id,
            pool: &self.crew.engine.pool,
            generation,
            services: &self.release.services,
            chain: &[script],
            gas: self.release.config().jobs.gas_limit,
            began: clock::now(),
            timeout: NO_TIMEOUT,
        };
        running.generation = generation.clone();
        let span = running.session.span.take();
        running.session = Session::recorded_if_wanted(self.release);
        running.session.span = span;
        let Running { journal, session, .. } = running;
        let ending = invocation.run_job(input, journal, &mut NoCaller, session).await;
        if End::after(&ending.into_outcome()?).is_some_and(End::is_success) {
            return Ok(());
        }
        let script = generation.script_path(script);
        Err(ErrorCode::Script.because(format!("{script}: it ended by refusing a request")).into())
    }

    fn timed_out(&self, name: &str, generation: &Generation, timeline: &Timeline) -> Failure {
        if let Some((call, place)) = timeline.under_way() {
            let message = format!("{call}: still waiting after [jobs] timeout_ms");
            return ErrorCode::Timeout.at(generation.setup.diagnostic(place, message));
        }
        let script = self.release.routes.job(name);
        let script = script.map_or(name, |script| self.release.generation.script_path(script));
        ErrorCode::Timeout.because(format!("{script}: still running after [jobs] timeout_ms"))
    }

    /// Decides what follows a failure, and gives that with its cause.
    async fn judge(&self, mut failure: Failure, journal: &StoredJournal) -> (Verdict, Failure) {
        let lease = journal.lease();
        let mut is_final = journal.is_unusable();
        if matches!(failure.code, ErrorCode::DbUnavailable | ErrorCode::Overloaded) {
            let is_stalled = !journal.has_advanced();
            let cause = &failure.cause;
            if journal.bytes_since_checkpoint() >= BLAMED_JOURNAL_BYTES
                && StoreError::means_full(&cause.to_string())
            {
                let size = journal.bytes_since_checkpoint() >> 20;
                let why =
                    format!("the database has no room for its journal of {size} MiB: {cause}");
                (failure, is_final) = (failure.code.because(why), true);
            } else if is_stalled && lease.stalls() + 1 >= MAX_STALLS {
                let why = format!("it was resumed {MAX_STALLS} times, and got no further: {cause}");
                failure = failure.code.because(why);
            } else {
                self.crew.stopping.run_until_cancelled(sleep(OUTAGE_PAUSE)).await;
                return (Verdict::HandedBack { is_stalled }, failure);
            }
        }
        let then = if is_final || lease.attempt() >= journal.attempts() {
            let is_heard = lease.job().name != FAILURE_HOOK && self.release.has_job(FAILURE_HOOK);
            AfterFailure::GiveUp { hook: is_heard.then_some(FAILURE_HOOK) }
        } else {
            AfterFailure::Retry(pause_after(lease.attempt(), &self.release.config().jobs))
        };
        let mut error = failure.cause.to_string();
        error.truncate(error.floor_char_boundary(MAX_ERROR_BYTES));
        (Verdict::Failed { error, calls: journal.recent_calls(), then }, failure)
    }

    /// Tries until the database answers. At a shutdown it gives up, and leaves the job to whoever
    /// finds that its lease has run out. Gives whether the verdict was recorded.
    async fn end(
        &self,
        journal: &mut StoredJournal,
        verdict: &Verdict,
        code: Option<&str>,
    ) -> bool {
        let (stopping, site) = (&self.crew.stopping, &self.crew.engine.name);
        if stopping.is_cancelled() && fault_is_set("REX_FAULT_NO_HAND_BACK") {
            return false;
        }
        loop {
            let cause = match journal.end(verdict, code).await {
                Ok(was_held) => return was_held,
                Err(cause) => cause,
            };
            let job_id = journal.lease().job().id.as_str();
            tracing::debug!(site, job_id, "cannot end an attempt yet: {cause}");
            if stopping.is_cancelled() {
                return false;
            }
            sleep(OUTAGE_PAUSE).await;
        }
    }

    /// `verdict` is `None` if it could not be recorded.
    fn report(
        &self,
        id: RequestId,
        lease: &Lease,
        verdict: Option<&Verdict>,
        failure: Option<&Failure>,
    ) {
        let (Job { name, id: job_id, .. }, attempt) = (lease.job(), lease.attempt());
        let engine = &self.crew.engine;
        let site = engine.name.as_str();
        let cause = failure.map(|failure| failure.cause.to_string());
        let cause = cause.as_deref();
        macro_rules! log {
            ($level:ident, $message:literal) => {
                tracing::$level!(site, request_id = %id, job = name, job_id, attempt, cause, $message)
            };
        }
        let outcome = match verdict {
            Some(Verdict::Succeeded) => {
                log!(debug, "a job succeeded");
                "succeeded"
            }
            Some(Verdict::Paused { .. }) => {
                log!(debug, "a job waits");
                "waiting"
            }
            Some(Verdict::Failed { then: AfterFailure::Retry(_), .. }) => {
                log!(warn, "a job's attempt failed; another follows");
                "retried"
            }
            Some(Verdict::Failed { then: AfterFailure::GiveUp { .. }, .. }) => {
                log!(error, "a job failed, and is kept");
                "failed"
            }
            Some(Verdict::HandedBack { .. }) => {
                log!(info, "handed a job back");
                "suspended"
            }
            None => {
                log!(warn, "lost a job's lease");
                "lost"
            }
        };
        engine.metrics.record_attempt(name, outcome);
        if let (Some(Verdict::Failed { .. }), Some(failure)) = (verdict, failure) {
            engine.metrics.record_error(&format!("job {name}"), id, failure);
        }
    }
}

/// Returns only once the job is no longer this lease's. A renewal that comes late does no harm unless
/// another supervisor has taken the job, and then the fence shows it.
async fn keep_renewed(lease: &Lease) {
    loop {
        // Two renewals in a row may fail before the lease runs out.
        sleep(lease.duration() * 3 / 10).await;
        if lease.renew().await == Ok(false) {
            return;
        }
    }
}

async fn until_timeout(lease: &Lease, timeout: Duration) {
    while let Some(left) = timeout.checked_sub(count_time(lease)).filter(|left| !left.is_zero()) {
        sleep(left.min(TIME_STEP)).await;
    }
}

/// Gives how much of its timeout the attempt has used. It is not charged while the database is away,
/// or the supervisor frozen. It is for a database that is only slow, which may be its own doing.
fn count_time(lease: &Lease) -> Duration {
    let lately = clock::now().checked_sub(SETBACK_INTERVAL);
    let is_away = lately.is_some_and(|since| lease.store().outage_since(since).is_some());
    lease.count_time(if is_away { Duration::ZERO } else { LONGEST_STEP })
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

    #[test]
    fn default_attempts_outlast_an_outage_of_nine_hours() {
        let config = Jobs::default();
        let pauses: Duration = (1..config.attempts).map(|it| pause_after(it, &config)).sum();
        assert!(pauses > Duration::from_secs(9 * 60 * 60));
    }
}
