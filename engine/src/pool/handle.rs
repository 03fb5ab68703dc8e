//! What the rest of the supervisor can ask of a pool.

use super::generation::Generation;
use super::launcher::Launcher;
use super::state::{Event, GateId, PoolState, Refusal, Rejection, Submission, SubmissionId};
use super::status::PoolStatus;
use super::tasks::{SUBMISSIONS, Shared};
use crate::budget::{Permit, Share};
use crate::threads::Threads;
use bytes::Bytes;
use rex_protocol::{Call, HeaderBlock, Place, RunUpdate, SandboxLayers};
use rex_system::clock;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Poll, ready};

pub struct Pool {
    site: String,
    shared: Arc<Shared>,
}

impl Pool {
    /// With a budget, large frames from workers count against it.
    pub fn new(site: &str, launcher: impl Launcher, budget: Option<Share>) -> Self {
        Self { site: site.to_owned(), shared: Shared::new(site, Box::new(launcher), budget) }
    }

    /// Returns once one worker has compiled the generation. The others then roll over to it.
    pub async fn adopt(&self, next: Arc<Generation>) -> Result<SandboxLayers, Rejection> {
        let proof = self.shared.update(|state| state.propose(next, clock::now()));
        proof.await.unwrap_or_else(|_| Err(Rejection::NoStart("the pool is closing".to_owned())))
    }

    /// Returns once every worker is up to date, and those that have finished draining are gone.
    pub async fn at_full_size(&self) {
        self.shared.until(PoolState::is_at_full_size).await;
    }

    /// Ends every worker, and returns when all are reaped.
    pub async fn close(&self) {
        self.shared.update(PoolState::close);
        self.shared.until(|state| !state.has_workers()).await;
    }

    pub(crate) fn submit(&self, submission: Submission) -> Result<SubmissionHandle<'_>, Refusal> {
        let submit =
            |state: &mut PoolState| state.submit(submission, Threads::current(), clock::now());
        let id = self.shared.update(submit)?;
        SUBMISSIONS.fetch_add(1, Relaxed);
        Ok(SubmissionHandle { shared: &self.shared, id })
    }

    /// An invocation of `script` has no run while it waits to try a transaction again. Its route
    /// still counts it until the result is dropped, so that a hot key can't draw in more requests
    /// than it can serve in time.
    pub(crate) fn count_retry_wait(&self, script: &str, had_outcome: bool) -> RetryWait<'_> {
        let gate = self.shared.update(|state| state.begin_retry_wait(script, had_outcome));
        RetryWait { shared: &self.shared, gate }
    }

    pub fn site(&self) -> &str {
        &self.site
    }

    pub fn status(&self) -> PoolStatus {
        self.shared.state.lock().status()
    }
}

pub(crate) struct RetryWait<'a> {
    shared: &'a Shared,
    gate: GateId,
}

impl Drop for RetryWait<'_> {
    fn drop(&mut self) {
        self.shared.state.lock().end_retry_wait(self.gate);
    }
}

/// The owner's side of a submission. Dropping it cancels the run.
pub struct SubmissionHandle<'a> {
    shared: &'a Shared,
    id: SubmissionId,
}

impl SubmissionHandle<'_> {
    /// Before the event come the calls that the run has made without waiting for them.
    pub async fn next(&self) -> (Vec<(Place, Call)>, Event) {
        poll_fn(|task| {
            let mut state = self.shared.state.lock();
            let event = ready!(state.poll_event(self.id, task.waker()));
            Poll::Ready((state.take_assumed(self.id), event))
        })
        .await
    }

    /// Waits for the deadline alone, leaving any other event for [`next`](Self::next).
    pub(crate) async fn expired(&self) {
        poll_fn(|task| self.shared.state.lock().poll_expiry(self.id, task.waker())).await;
    }

    /// Answers the run's call.
    pub(crate) fn resume(&self, update: RunUpdate, answer: Bytes) {
        self.shared.state.lock().resume(self.id, update, &answer);
    }

    /// Answers [`Event::Offer`].
    pub(crate) fn accept_offer(&self, permit: Permit) {
        self.shared.state.lock().accept_offer(self.id, permit);
    }

    /// The latest headers that a run has asked a failure to keep.
    pub(crate) fn take_failure_headers(&self) -> Option<HeaderBlock> {
        self.shared.state.lock().take_failure_headers(self.id)
    }

    /// Starts a new run, after [`Event::Lost`].
    pub fn retry(&self) {
        self.shared.state.lock().replay(self.id);
    }

    /// The runs that it has lost so far no longer count towards [`Event::TooManyCrashes`], apart
    /// from those that it is blamed for.
    pub(crate) fn forget_lost_runs(&self) {
        self.shared.state.lock().forget_lost_runs(self.id);
    }

    /// Lets go of the submission. Gives the budget permit that its outcome came with, if that was
    /// large.
    pub fn finish(self) -> Option<Permit> {
        let permit = self.release();
        std::mem::forget(self);
        permit
    }

    fn release(&self) -> Option<Permit> {
        SUBMISSIONS.fetch_sub(1, Relaxed);
        self.shared.state.lock().release(self.id)
    }
}

impl Drop for SubmissionHandle<'_> {
    fn drop(&mut self) {
        self.release();
    }
}
