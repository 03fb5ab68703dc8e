//! The loop that answers a run's calls, and starts a new run when one is lost or conflicts.

use super::chain::Invocation;
use super::journal::Fingerprint;
use super::session::{ChainRecord, Origin, Session};
use super::stored::{self, StoredJournal};
use crate::budget::{Claim, Room};
use crate::effects::database::{outage_behind, reaches_database};
use crate::effects::{self, Caller, FileView, Interruption, LogSource, Scope};
use crate::failure::{ErrorCode, Failure};
use crate::pool::{Admission, Event, SubmissionHandle};
use bytes::Bytes;
use rex_http::headers::failure_headers;
use rex_protocol::{
    Answer, Call, Clock, FailureKind, HeaderBlock, Outcome, Replay, RunUpdate, ScriptId,
    TransactionEnd, decode,
};
use rex_system::clock;
use rex_system::clock::now_ms;
use rex_system::fault_is_set;
use std::pin::pin;
use std::time::{Duration, Instant};

/// A call that takes this long is more than a trip to the database.
const LONG_WAIT: Duration = Duration::from_millis(10);

/// An invocation that is under way.
pub(super) struct Driver<'a, C> {
    pub(super) invocation: Invocation<'a>,
    pub(super) record: ChainRecord,
    pub(super) admission: Admission,
    pub(super) caller: &'a mut C,
    pub(super) session: &'a mut Session,
    /// A job's journal, which takes the place of the record's journal and files.
    pub(super) stored: Option<&'a mut StoredJournal>,
    /// When the wait for the database began that is under way, or that the deadline cut short.
    pub(super) database_wait: Option<Instant>,
}

/// What a run has asked for since it last waited.
struct Calls {
    assumed: Vec<(ScriptId, Call)>,
    awaited: Option<Call>,
}

struct Answered {
    /// The run's new clock.
    now_ms: Option<u64>,
    /// An encoded `Answer`.
    answer: Bytes,
    at: Instant,
}

impl<C: Caller> Driver<'_, C> {
    pub(super) async fn run(mut self) -> Result<Outcome, Failure> {
        let failure = loop {
            match self.try_chain().await {
                Ok(outcome) => {
                    if self.session.transaction.is_open() && self.began_the_transaction() {
                        self.session.origin.record = Some(Box::new(self.record));
                    }
                    return Ok(outcome);
                }
                Err(Interruption::Failed(failure)) => break failure,
                Err(Interruption::Conflict) => {
                    if let Err(failure) = Box::pin(self.go_back_to_begin()).await {
                        break failure;
                    }
                }
            }
        };
        if !self.session.must_repeat {
            self.session.transaction.abandon();
        }
        let store = &self.invocation.services.store;
        let outage = self.database_wait.and_then(|since| outage_behind(&failure, store, since));
        Err(outage.unwrap_or(failure))
    }

    fn began_the_transaction(&self) -> bool {
        self.session.origin.chain == self.session.chains
    }

    /// Fails if the transaction began in an earlier chain, which only the caller can ask for again.
    async fn go_back_to_begin(&mut self) -> Result<(), Failure> {
        let Invocation { id, pool, .. } = self.invocation;
        tracing::debug!(site = pool.site(), request_id = %id, "trying a transaction again");
        self.database_wait = Some(clock::now());
        self.session.prepare_retry(self.invocation.deadline()).await?;
        self.database_wait = None;
        if !self.began_the_transaction() {
            return Err(self.session.repeat_earlier_chain());
        }
        if let Some(stored) = &mut self.stored {
            stored.rewind_to_before_transaction();
        } else {
            let rewound = self.record.rewind_to(self.session.origin.entries);
            rewound.map_err(|cause| cause.after_conflict())?;
            self.admission = Admission::Begun;
        }
        self.session.usage.gas = self.record.gas_before;
        Ok(())
    }

    /// Runs the chain, on as many workers as it takes, to its end or to a conflict.
    async fn try_chain(&mut self) -> Result<Outcome, Interruption> {
        let handle = self.invocation.submit(self.record.start.clone(), self.admission)?;
        let outcome = self.serve_run(&handle).await;
        let has_failed = matches!(outcome, Err(_) | Ok(Outcome::Failed { .. }));
        if has_failed && let Some(headers) = handle.take_failure_headers() {
            self.session.failure_headers = headers;
        }
        self.session.outcome_permit = handle.finish();
        // Only a large outcome has a permit, and it may have had to wait for that.
        self.session.usage.waits_long |= self.session.outcome_permit.is_some();
        let outcome = outcome?;

        let end = outcome.transaction_end();
        if self.session.transaction.is_open() && end != TransactionEnd::Undecided {
            let settled = Box::pin(self.settle(end == TransactionEnd::Commit)).await;
            if let (Err(Interruption::Failed(_)), Some(headers)) = (&settled, headers_of(&outcome))
            {
                self.session.failure_headers = failure_headers(headers);
            }
            settled?;
        }
        let Outcome::Failed { kind, cause } = outcome else { return Ok(outcome) };
        let code = match kind {
            FailureKind::Script | FailureKind::Panic => ErrorCode::Script,
            FailureKind::Gas => ErrorCode::Gas,
            FailureKind::Memory => ErrorCode::Memory,
        };
        Err(code.at(cause).into())
    }

    /// Ends the transaction that the chain has left open. A job is removed in the same step as its
    /// commit, so that it can't be resumed and commit again.
    async fn settle(&mut self, commit: bool) -> Result<(), Interruption> {
        let extra =
            || self.stored.as_ref().map(|stored| stored.success_batch()).unwrap_or_default();
        let commit_with = commit.then(extra);
        let _wait = self.stored.as_ref().map(|stored| stored.time_database_wait());
        self.database_wait = Some(clock::now());
        self.session.settle(commit_with, self.invocation.deadline()).await?;
        self.database_wait = None;
        if commit && let Some(stored) = &mut self.stored {
            stored.on_success();
        }
        Ok(())
    }

    async fn serve_run(&mut self, handle: &SubmissionHandle<'_>) -> Result<Outcome, Interruption> {
        let last_script = self.invocation.last_script();
        loop {
            match handle.next().await {
                Event::Call { script, call, read_files } => {
                    self.record.files.on_wait(read_files);
                    let calls = Calls { assumed: handle.take_assumed(), awaited: Some(call) };
                    // Boxed, so that a chain that makes no call doesn't carry the room for one.
                    Box::pin(self.serve_calls(handle, script, calls)).await?;
                }
                Event::Assumed => self.serve_assumed(handle).await?,
                Event::Offer { memory, is_outcome } => {
                    // First, so that an outcome that has its room never waits for more.
                    self.serve_assumed(handle).await?;
                    let claim = if is_outcome { Claim::Outcome } else { Claim::Begun };
                    Box::pin(self.accept_offer(handle, memory, claim)).await?;
                }
                Event::Done { gas, outcome } => {
                    self.session.usage.gas = self.session.usage.gas.saturating_add(gas);
                    self.serve_assumed(handle).await?;
                    self.confirm_caught_up(&outcome)?;
                    return Ok(outcome);
                }
                Event::Lost if !fault_is_set("REX_FAULT_NO_REPLAY") => {
                    let calls = self.record.journal.len();
                    match &mut self.stored {
                        Some(stored) => {
                            // A long job may outlive any number of workers, if it gets ahead.
                            if stored.has_grown() {
                                handle.forget_lost_runs();
                            }
                            stored.rewind();
                        }
                        None => self.record.rewind_to(calls).map_err(|it| it.after_lost_run())?,
                    }
                    let Invocation { id, pool, .. } = self.invocation;
                    tracing::debug!(site = pool.site(), request_id = %id, calls, "replaying");
                    handle.retry();
                }
                Event::Lost | Event::TooManyCrashes => {
                    let script = self.invocation.generation.script_path(last_script);
                    return Err(ErrorCode::WorkerCrashed
                        .because(format!("{script}: kills workers"))
                        .into());
                }
                Event::Expired => {
                    return Err(self
                        .invocation
                        .timed_out(last_script, "queued or computing")
                        .into());
                }
            }
        }
    }

    async fn accept_offer(
        &mut self,
        handle: &SubmissionHandle<'_>,
        memory: usize,
        claim: Claim,
    ) -> Result<(), Failure> {
        let Invocation { services, began, .. } = self.invocation;
        let asked = clock::now();
        let permit = tokio::select! {
            biased;
            permit = services.budget.reserve(memory, claim, began) => Some(permit),
            () = handle.expired() => None,
        };
        self.session.usage.waits_long |= clock::since(asked) >= LONG_WAIT;
        let script = self.invocation.last_script();
        let too_late = || self.invocation.timed_out(script, "waiting for memory (buffer_limit_mb)");
        handle.accept_offer(permit.ok_or_else(too_late)?);
        Ok(())
    }

    /// A request that fails early in its replay keeps its own error. A job must not, since its next
    /// attempt would repeat the effects that the replay did not reach.
    fn confirm_caught_up(&mut self, outcome: &Outcome) -> Result<(), Failure> {
        match (&mut self.stored, outcome) {
            (Some(stored), _) => stored.confirm_caught_up(),
            (None, Outcome::Failed { .. }) => Ok(()),
            (None, _) => self.record.journal.confirm_caught_up().map_err(|it| it.after_lost_run()),
        }
    }

    async fn serve_assumed(&mut self, handle: &SubmissionHandle<'_>) -> Result<(), Interruption> {
        let assumed = handle.take_assumed();
        let Some(&(script, _)) = assumed.last() else { return Ok(()) };
        Box::pin(self.serve_calls(handle, script, Calls { assumed, awaited: None })).await
    }

    /// `script` is the one that is named if the deadline passes.
    async fn serve_calls(
        &mut self,
        handle: &SubmissionHandle<'_>,
        script: ScriptId,
        calls: Calls,
    ) -> Result<(), Interruption> {
        {
            // Pinned here, or `select!` would copy it. It is large.
            let serve = pin!(async {
                for (script, call) in calls.assumed {
                    let answered = self.answer(script, call).await?;
                    if !matches!(decode(&answered.answer), Ok(Answer::True)) {
                        return Err(wrong_assumption().into());
                    }
                }
                if let Some(call) = calls.awaited {
                    let answered = self.answer(script, call).await?;
                    self.resume(handle, answered);
                }
                Ok(())
            });
            tokio::select! {
                biased;
                served = serve => return served,
                () = handle.expired() => {}
            }
        }
        self.session.usage.waits_long = true;
        Err(self.invocation.timed_out(script, "waiting on a call").into())
    }

    /// Answers from the journal during a replay, and otherwise by performing the effect.
    async fn answer(&mut self, script: ScriptId, call: Call) -> Result<Answered, Interruption> {
        let Invocation { id, pool, generation, services, began, .. } = self.invocation;
        let room = Room::new(&services.budget, began);
        let rules = call.rules();
        let clock = rules.clock;
        let is_journalled = rules.replay == Replay::Journal && self.stored.is_none();
        let fingerprint = is_journalled.then(|| Fingerprint::of(&call));
        if let Some(fingerprint) = fingerprint {
            let recalled = self.record.journal.recall(fingerprint, &room).await;
            if let Some((now_ms, answer)) = recalled.map_err(|cause| cause.after_lost_run())? {
                return Ok(Answered { now_ms, answer: room.attach(answer), at: clock::now() });
            }
        }

        let was_in_transaction = self.session.transaction.is_open();
        let scope = Scope {
            services,
            files: &mut self.record.files,
            transaction: &mut self.session.transaction,
            room: &room,
            caller: self.caller,
            source: LogSource { id, site: pool.site(), script: generation.script_path(script) },
        };
        let asked = clock::now();
        self.database_wait = reaches_database(&call).then_some(asked);
        let (now_ms, answer) = match &mut self.stored {
            Some(journal) => Box::pin(stored::answer(journal, call, scope)).await?,
            None => {
                let answer = effects::perform(call, scope).await?;
                ((clock == Clock::Moves).then(now_ms), answer)
            }
        };
        let answered = clock::now();
        self.database_wait = None;
        self.session.usage.waits_long |= answered - asked >= LONG_WAIT;
        if !was_in_transaction && self.session.transaction.is_open() {
            let entries = self.record.journal.len();
            self.session.origin = Origin { chain: self.session.chains, entries, record: None };
        }

        if let Some(fingerprint) = fingerprint {
            self.record.journal.record(fingerprint, now_ms, &answer, &room).await;
        }
        Ok(Answered { now_ms, answer: room.attach(answer), at: answered })
    }

    fn resume(&mut self, handle: &SubmissionHandle<'_>, answered: Answered) {
        let Answered { now_ms, answer, at } = answered;
        let mut update = RunUpdate { now_ms, ..RunUpdate::default() };
        if self.stored.is_some() {
            // Its journal has what it read, so a job holds no snapshot, however long it runs.
            self.record.files = FileView::default();
        } else {
            let files = &self.invocation.services.files;
            update.files_version = Some(self.record.files.version(files, at));
            update.irreplaceable = !self.record.can_replay() && !fault_is_set("REX_FAULT_SHED_ANY");
        }
        handle.resume(update, answer);
    }
}

fn wrong_assumption() -> Failure {
    ErrorCode::WorkerCrashed.because("the worker went on past a call that was refused")
}

/// The headers of an answer that waits for its transaction to end.
fn headers_of(outcome: &Outcome) -> Option<&HeaderBlock> {
    match outcome {
        Outcome::Reply { head, .. } | Outcome::Subscribe { head, .. } => Some(&head.headers),
        Outcome::Proxy(proxy) => Some(&proxy.headers),
        _ => None,
    }
}
