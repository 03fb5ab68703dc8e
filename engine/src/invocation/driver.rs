//! The loop that answers a run's calls, and starts a new run when one is lost or conflicts.

use super::chain::Invocation;
use super::journal::{Answered, Journal, Recalled};
use super::session::{Session, end_by};
use super::timeline::Step;
use crate::budget::{Need, Room};
use crate::effects::database::outage_behind;
use crate::effects::{Caller, Circumstances, End, LogSource, Scope};
use crate::ending::Ending;
use crate::failure::{Cause, ErrorCode, Failure};
use crate::pool::{Admission, Event, SubmissionHandle};
use bytes::Bytes;
use rex_http::headers::failure_headers;
use rex_protocol::{
    Answer, Call, FailureKind, HeaderBlock, Outcome, Place, RunUpdate, decode, encode_exactly,
};
use rex_system::{clock, fault_is_set};
use std::pin::pin;
use std::time::Instant;

const SPLIT: &str = "the transaction reached a limit on its size (10,000 keys, 16 MiB, or that of \
    its journal), so it was committed in parts; call db.commit() where it may be split";

/// An invocation that is under way.
pub(super) struct Driver<'a, J> {
    invocation: &'a Invocation<'a>,
    /// An encoded `Start`.
    start: &'a Bytes,
    admission: Admission,
    journal: &'a mut J,
    caller: &'a mut dyn Caller,
    session: &'a mut Session,
    /// When the wait for the database began that is under way, or that the deadline cut short.
    database_wait: Option<Instant>,
    /// The last run came to its end.
    had_outcome: bool,
}

/// What a run has asked for since it last waited.
struct Calls {
    assumed: Vec<(Place, Call)>,
    awaited: Option<(Place, Call)>,
}

impl<'a, J: Journal> Driver<'a, J> {
    pub(super) fn new(
        invocation: &'a Invocation<'a>,
        start: &'a Bytes,
        admission: Admission,
        journal: &'a mut J,
        caller: &'a mut dyn Caller,
        session: &'a mut Session,
    ) -> Self {
        Self {
            invocation,
            start,
            admission,
            journal,
            caller,
            session,
            database_wait: None,
            had_outcome: false,
        }
    }

    pub(super) async fn run(mut self) -> Ending {
        let gas_before = self.session.usage.gas;
        let ending = loop {
            match self.try_chain().await {
                Ending::Repeat => {}
                ending => break ending,
            }
            match Box::pin(self.go_back()).await {
                Ok(()) => self.session.usage.gas = gas_before,
                Err(ending) => break ending,
            }
        };
        match ending {
            Ending::Done(_) | Ending::Repeat => ending,
            Ending::Suspended { .. } | Ending::LostLease => {
                self.session.transactions().abandon_quietly();
                ending
            }
            Ending::Failed(failure) => {
                self.session.transactions().abandon();
                let failure = self.placed(failure);
                let store = &self.invocation.services.store;
                let outage = self.database_wait.and_then(|at| outage_behind(&failure, store, at));
                outage.unwrap_or(failure).into()
            }
        }
    }

    /// Gives a timeout the line of the step that it has cut short, and that step's name.
    fn placed(&self, failure: Failure) -> Failure {
        match self.session.timeline.under_way().filter(|_| failure.code == ErrorCode::Timeout) {
            Some((name, place)) if matches!(failure.cause, Cause::Text(_)) => {
                let message = format!("{name}: {}", failure.cause);
                ErrorCode::Timeout.at(self.invocation.generation.setup.diagnostic(place, message))
            }
            _ => failure,
        }
    }

    /// Prepares the next try at a transaction. Only the caller can go back to an earlier chain.
    async fn go_back(&mut self) -> Result<(), Ending> {
        let Invocation { id, pool, .. } = self.invocation;
        tracing::debug!(site = pool.site(), request_id = %id, "trying a transaction again");
        self.database_wait = Some(clock::now());
        let script = self.invocation.generation.script_path(self.invocation.last_script());
        let _counted = pool.count_retry_wait(script, self.had_outcome);
        self.session.wait_for_retry(self.invocation.deadline()).await?;
        self.database_wait = None;
        if !self.session.is_at_origin() {
            return Err(self.session.repeat_earlier_chain());
        }
        if self.admission == Admission::New {
            self.admission = Admission::Begun;
        }
        Ok(self.journal.rewind_to_transaction()?)
    }

    /// Runs the chain, on as many workers as it takes, and ends its transaction.
    async fn try_chain(&mut self) -> Ending {
        let handle = match self.invocation.submit(self.start.clone(), self.admission) {
            Ok(handle) => handle,
            Err(failure) => return failure.into(),
        };
        self.session.begin_run(self.start);
        let ending = self.serve_run(&handle).await.map_or_else(|it| it, Ending::Done);
        self.finish_run(handle, &ending);
        if self.session.in_transaction()
            && let Err(other) = Box::pin(self.end_last_transaction(&ending)).await
        {
            return other;
        }
        let Ending::Done(Outcome::Failed { kind, cause }) = ending else { return ending };
        let code = match kind {
            FailureKind::Script | FailureKind::GaveUp | FailureKind::Panic => ErrorCode::Script,
            FailureKind::Gas => ErrorCode::Gas,
            FailureKind::Memory => ErrorCode::Memory,
        };
        code.at(cause).into()
    }

    fn finish_run(&mut self, handle: SubmissionHandle<'_>, ending: &Ending) {
        let has_failed = matches!(ending, Ending::Failed(_) | Ending::Done(Outcome::Failed { .. }));
        if has_failed && let Some(headers) = handle.take_failure_headers() {
            self.session.failure_headers = headers;
        }
        self.had_outcome = matches!(ending, Ending::Done(_));
        self.session.outcome_permit = handle.finish();
    }

    /// Ends the transaction that the run has left open. An error takes the place of `ending`.
    async fn end_last_transaction(&mut self, ending: &Ending) -> Result<(), Ending> {
        let end = match ending {
            Ending::Done(outcome) => End::after(outcome),
            Ending::Failed(failure) => Some(End::after_failure(failure)),
            Ending::Repeat | Ending::Suspended { .. } | Ending::LostLease => None,
        };
        let Some(end) = end else { return Ok(()) };
        let cut_short = self.database_wait;
        let ended = end_by(self.invocation.deadline(), self.end_transaction(end)).await;
        self.database_wait = self.database_wait.or(cut_short);
        if let (Err(Ending::Failed(_)), Ending::Done(outcome)) = (&ended, ending) {
            if let Some(recorder) = &mut self.session.recorder {
                recorder.on_failed_commit();
            }
            self.keep_failure_headers_of(outcome);
        }
        ended
    }

    async fn end_transaction(&mut self, end: End) -> Result<(), Ending> {
        let setup = &self.invocation.generation.setup;
        let now = clock::now();
        self.database_wait = Some(now);
        let is_timed = self.session.begin_commit(end, now);
        let ended = self.journal.end_transaction(self.session.transactions(), end, setup).await;
        if is_timed {
            self.session.timeline.end();
        }
        ended?;
        self.database_wait = None;
        Ok(())
    }

    /// For an outcome that a write of its run has turned into a failure.
    fn keep_failure_headers_of(&mut self, outcome: &Outcome) {
        if let Some(headers) = headers_of(outcome) {
            self.session.failure_headers = failure_headers(headers);
        }
    }

    async fn serve_run(&mut self, handle: &SubmissionHandle<'_>) -> Result<Outcome, Ending> {
        let last_script = self.invocation.last_script();
        loop {
            let (assumed, event) = handle.next().await;
            match event {
                Event::Call { place, call, read_files } => {
                    self.journal.on_wait(read_files);
                    let calls = Calls { assumed, awaited: Some((place, call)) };
                    // Boxed, so that a chain that makes no call doesn't carry the size of one.
                    Box::pin(self.serve_calls(handle, calls)).await?;
                }
                Event::Assumed => self.serve_assumed(handle, assumed).await?,
                Event::Offer { memory, is_outcome } => {
                    // These may wait for memory too, which they must not do while the offer has some.
                    self.serve_assumed(handle, assumed).await?;
                    let claim = if is_outcome { Need::Outcome } else { Need::Begun };
                    Box::pin(self.accept_offer(handle, memory, claim)).await?;
                }
                Event::Done { gas, outcome } => {
                    self.session.usage.gas = self.session.usage.gas.saturating_add(gas);
                    if let Err(ending) = self.serve_assumed(handle, assumed).await {
                        if let Ending::Failed(_) = ending {
                            self.keep_failure_headers_of(&outcome);
                        }
                        return Err(ending);
                    }
                    self.journal.confirm_caught_up(&outcome)?;
                    return Ok(outcome);
                }
                Event::Lost if !fault_is_set("REX_FAULT_NO_REPLAY") => {
                    if self.journal.rewind()? {
                        handle.forget_lost_runs();
                    }
                    let Invocation { id, pool, .. } = self.invocation;
                    tracing::debug!(site = pool.site(), request_id = %id, "replaying");
                    self.session.begin_run(self.start);
                    handle.retry();
                }
                Event::Lost | Event::TooManyCrashes => {
                    let script = self.invocation.generation.script_path(last_script);
                    let cause = format!("{script}: kills workers");
                    return Err(ErrorCode::WorkerCrashed.because(cause).into());
                }
                Event::Refused(refusal) => return Err(self.invocation.refused(refusal).into()),
                Event::Expired => {
                    let failure = self.invocation.timed_out(last_script, "queued or computing");
                    return Err(failure.into());
                }
            }
        }
    }

    async fn accept_offer(
        &mut self,
        handle: &SubmissionHandle<'_>,
        memory: usize,
        claim: Need,
    ) -> Result<(), Failure> {
        let Invocation { services, began, .. } = *self.invocation;
        let permit = tokio::select! {
            biased;
            permit = services.budget.reserve(memory, claim, began) => Some(permit),
            () = handle.expired() => None,
        };
        let script = self.invocation.last_script();
        let too_late = || self.invocation.timed_out(script, "waiting for memory (buffer_limit_mb)");
        handle.accept_offer(permit.ok_or_else(too_late)?);
        Ok(())
    }

    async fn serve_assumed(
        &mut self,
        handle: &SubmissionHandle<'_>,
        assumed: Vec<(Place, Call)>,
    ) -> Result<(), Ending> {
        if assumed.is_empty() {
            return Ok(());
        }
        Box::pin(self.serve_calls(handle, Calls { assumed, awaited: None })).await
    }

    async fn serve_calls(
        &mut self,
        handle: &SubmissionHandle<'_>,
        calls: Calls,
    ) -> Result<(), Ending> {
        {
            // Pinned here, or `select!` would copy it. It is large.
            let serve = pin!(async {
                for (place, call) in calls.assumed {
                    let name = call.rules().name;
                    let (answered, _) = self.answer(place, call).await?;
                    if let Ok(Answer::Error(cause)) = decode(&answered.answer) {
                        let setup = &self.invocation.generation.setup;
                        let cause = setup.diagnostic(place, format!("{name}: {cause}"));
                        return Err(ErrorCode::Script.at(cause).into());
                    }
                }
                if let Some((place, call)) = calls.awaited {
                    let (Answered { now_ms, answer }, at) = self.answer(place, call).await?;
                    let mut update = self.journal.update(self.invocation.services, at);
                    // A recorded run stays without a cache of files.
                    update.files_version.take_if(|_| self.session.recorder.is_some());
                    handle.resume(RunUpdate { now_ms, ..update }, answer);
                }
                Ok(())
            });
            tokio::select! {
                biased;
                served = serve => return served,
                () = handle.expired() => {}
            }
        }
        Err(ErrorCode::Timeout.because("still waiting after timeout_ms").into())
    }

    /// Answers from the journal during a replay, and otherwise by performing the effect. Also gives
    /// the time of the answer.
    async fn answer(&mut self, place: Place, call: Call) -> Result<(Answered, Instant), Ending> {
        let room = Room::new(&self.invocation.services.budget, self.invocation.began);
        let asked = clock::now();
        if let Some(recorder) = &mut self.session.recorder {
            recorder.on_call(&call);
        }
        let answered = match self.journal.recall(&call, &room).await? {
            Recalled::Answered(answered) => {
                self.session.transactions().on_answered(&call);
                answered
            }
            // An error ends the script, so no later call needs an entry for this one.
            Recalled::New(new) => match self.session.transactions().refusal(&call) {
                Some(why) => Answered { now_ms: None, answer: encode_exactly(&Answer::Error(why)) },
                None => self.perform(new, call, place, &room, asked).await?,
            },
        };
        if let Some(recorder) = &mut self.session.recorder {
            recorder.on_answer(&answered);
        }
        Ok((Answered { answer: room.attach(answered.answer), ..answered }, clock::now()))
    }

    /// Performs an effect in its transaction, or after that has ended.
    async fn perform(
        &mut self,
        new: J::New,
        mut call: Call,
        place: Place,
        room: &Room<'_>,
        now: Instant,
    ) -> Result<Answered, Ending> {
        let Invocation { id, pool, generation, services, .. } = *self.invocation;
        let (store, setup) = (&services.store, &generation.setup);
        let (is_full, mut began) = (self.journal.is_full(), now);
        if let Some(end) = self.session.transactions().end_before(&call, place, store, is_full) {
            Box::pin(self.end_transaction(end)).await?;
            began = clock::now();
        }
        let can_replay = self.journal.can_replay();
        let at = Circumstances { place, store, now, is_test: setup.testing, can_replay };
        if self.session.transactions().enter(&call, at) {
            self.journal.begin_transaction();
            self.session.begin_transaction();
        }

        let rules = call.rules();
        self.session.timeline.begin(rules.name, Some(place), began);
        self.database_wait = rules.in_transaction.reaches_database().then_some(now);
        if let Some(span) = &mut self.session.span {
            let step = Step { name: rules.name, place: Some(place), began, ended: None };
            span.on_call(&mut call, step);
        }
        let script = generation.script_path(place.script);
        let source = LogSource { id, site: pool.site(), script };
        let ((transactions, upstreams), caller) = (self.session.held_open(), &mut *self.caller);
        let scope = Scope {
            services,
            transactions,
            upstreams,
            room,
            caller,
            setup,
            place,
            gas: self.invocation.gas,
            source,
        };
        let answered = self.journal.perform(new, call, scope).await;
        self.session.timeline.end();
        if let Some(span) = &mut self.session.span {
            span.on_answer(answered.as_ref().ok().map(|it| &it.answer[..]));
        }
        let answered = answered?;
        self.database_wait = None;

        if let Some(end) = self.session.transactions().end_after(place) {
            Box::pin(self.end_transaction(end)).await?;
        }
        if let Some(place) = self.session.transactions().take_split() {
            let warning = setup.diagnostic(place, SPLIT.to_owned());
            tracing::warn!(site = pool.site(), request_id = %id, "{warning}");
        }
        Ok(answered)
    }
}

fn headers_of(outcome: &Outcome) -> Option<&HeaderBlock> {
    match outcome {
        Outcome::Reply { head, .. } | Outcome::Subscribe { head, .. } | Outcome::Passed(head) => {
            Some(&head.headers)
        }
        Outcome::Blob { head, .. } => Some(&head.headers),
        Outcome::WebSocket(upgrade) => Some(&upgrade.head.headers),
        Outcome::Proxy(proxy) => Some(&proxy.headers),
        Outcome::NeedsBody(need) => Some(&need.headers),
        Outcome::Rewrite { headers, .. } => Some(headers),
        _ => None,
    }
}
