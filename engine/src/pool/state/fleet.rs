//! The pool's workers: which to start, drain and stop, so that there is the configured number of
//! up-to-date ones, and every queued run has one that can take it.

use super::backoff::Backoff;
use super::exit_reason::{ExitReason, Rejection};
use super::restarts::{RestartCause, Restarts};
use super::worker::{Demand, Role, Worker, WorkerId};
use crate::pool::generation::Generation;
use rex_protocol::SandboxLayers;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

/// Overruns cause at most one restart in this time, however many there are.
const OVERRUN_INTERVAL: Duration = Duration::from_millis(100);
/// Workers beyond the configured number, for old generations and for isolated runs.
const MAX_EXTRA_WORKERS: usize = 16;
const MAX_ISOLATED_WORKERS: usize = 4;
/// Provers that may die before their generation is given up on.
const MAX_FAILED_PROOFS: u32 = 8;

/// Gets what has become of a proposed generation.
pub(in crate::pool) type Proof = oneshot::Receiver<Result<SandboxLayers, Rejection>>;

/// A worker that is to be started.
pub(in crate::pool) struct SpawnRequest {
    pub(in crate::pool) id: WorkerId,
    pub(in crate::pool) generation: Arc<Generation>,
    /// It must compile every script before it reports that it is ready.
    pub(in crate::pool) prove: bool,
    pub(in crate::pool) thread: usize,
}

/// A generation that no worker has compiled yet.
struct Candidate {
    generation: Arc<Generation>,
    failed_starts: u32,
    reply: oneshot::Sender<Result<SandboxLayers, Rejection>>,
}

#[derive(Default)]
pub(super) struct Fleet {
    /// The site's name, for the log. Empty when there is only one.
    site: String,
    /// How many threads serve workers' sockets.
    threads: usize,
    /// The generation that regular workers are started with.
    current: Option<Arc<Generation>>,
    candidate: Option<Candidate>,
    workers: Vec<Worker>,
    spawn_requests: Vec<SpawnRequest>,
    start_backoff: Backoff,
    /// No retiring worker is replaced before this.
    next_overrun_restart: Option<Instant>,
    is_closing: bool,
    last_worker: u64,
    restarts: Restarts,
}

/// What can be asked of it.
impl Fleet {
    pub(super) fn new(site: String, threads: usize) -> Self {
        Self { site, threads, ..Self::default() }
    }

    pub(super) fn site(&self) -> &str {
        &self.site
    }

    pub(super) fn current(&self) -> Option<&Arc<Generation>> {
        self.current.as_ref()
    }

    pub(super) fn workers(&self) -> &[Worker] {
        &self.workers
    }

    pub(super) fn worker(&mut self, id: WorkerId) -> Option<&mut Worker> {
        self.workers.iter_mut().find(|worker| worker.id() == id)
    }

    pub(super) fn restarts(&self) -> &Restarts {
        &self.restarts
    }

    pub(super) fn is_closing(&self) -> bool {
        self.is_closing
    }

    pub(super) fn count(&self, matches: impl Fn(&Worker) -> bool) -> usize {
        self.workers.iter().filter(|worker| matches(worker)).count()
    }

    /// No worker of the configured number has yet to be started or replaced.
    pub(super) fn is_at_full_size(&self) -> bool {
        let is_full = |it: &Arc<Generation>| {
            self.count(|worker| worker.is_up_to_date(it)) >= it.limits.workers
        };
        self.current.as_ref().is_some_and(is_full)
    }

    /// Nothing about its workers will change by itself.
    pub(super) fn is_at_rest(&self) -> bool {
        self.candidate.is_none()
            && self.workers.iter().all(|worker| worker.is_ready() && !worker.is_pinged())
            && (self.current.is_none() || self.is_at_full_size())
    }

    /// How many of the configured places no run has: free ones, and those of missing workers.
    pub(super) fn unused_places(&self) -> usize {
        let Some(current) = &self.current else { return 0 };
        let up_to_date = self.workers.iter().filter(|worker| worker.is_up_to_date(current));
        let used = up_to_date.map(|it| it.load().places.min(current.limits.max_in_flight)).sum();
        current.limits.places().saturating_sub(used)
    }

    /// The current generation's regular workers can't take this run.
    pub(super) fn needs_extra_worker(&self, demand: &Demand<'_>) -> bool {
        demand.is_isolated
            || !self.current.as_ref().is_some_and(|it| Arc::ptr_eq(it, demand.generation))
    }
}

/// What happens to it.
impl Fleet {
    /// Has one new worker compile `generation`. If that succeeds, the others roll over to it.
    pub(super) fn propose(&mut self, generation: Arc<Generation>) -> Proof {
        let (reply, proof) = oneshot::channel();
        self.candidate = Some(Candidate { generation, failed_starts: 0, reply });
        proof
    }

    /// Stops every worker, whatever it holds.
    pub(super) fn close(&mut self) {
        self.is_closing = true;
        self.current = None;
        self.candidate = None;
        for worker in &mut self.workers {
            worker.stop(ExitReason::Drained);
        }
    }

    /// A worker has started. If it has proved the candidate, that becomes current, and is given.
    pub(super) fn on_ready(
        &mut self,
        id: WorkerId,
        layers: SandboxLayers,
    ) -> Option<Arc<Generation>> {
        let worker = self.workers.iter_mut().find(|worker| worker.id() == id)?;
        self.start_backoff = Backoff::default();
        let is_proved = |it: &mut Candidate| {
            worker.role() == Role::Prover && worker.has_code_of(&it.generation)
        };
        let Some(proven) = self.candidate.take_if(is_proved) else {
            worker.begin_serving(worker.role());
            return None;
        };
        worker.begin_serving(Role::Regular);
        proven.reply.send(Ok(layers)).ok();
        Some(self.current.insert(proven.generation).clone())
    }

    /// Marks a worker for replacement. Further overruns on it share that one restart.
    pub(super) fn retire(&mut self, id: WorkerId, cause: RestartCause, script: &str) {
        let Some(worker) = self.worker(id).filter(|it| it.is_ready() && !it.is_retiring()) else {
            return;
        };
        worker.retire();
        let pid = worker.pid();
        self.record_restart(pid, cause, script, "");
    }

    pub(super) fn record_restart(
        &mut self,
        pid: Option<u32>,
        cause: RestartCause,
        script: &str,
        detail: &str,
    ) {
        if !self.is_closing {
            self.restarts.record(cause);
            let cause = cause.name();
            tracing::warn!(site = self.site, pid, cause, script, detail, "restarting a worker");
        }
    }

    pub(super) fn stop_stalled_workers(&mut self, elapsed: Duration) {
        let mut any_stalled = false;
        for worker in &mut self.workers {
            any_stalled |= worker.stalls_within(elapsed);
        }
        // What froze one may have frozen all, and a replay must not wait on each in turn.
        if any_stalled {
            self.workers.iter_mut().filter(|worker| worker.is_serving()).for_each(Worker::ping);
        }
    }

    /// Takes out a worker whose process is gone, and gives it if it had begun to serve. `jitter`,
    /// from 0 to 1, spreads the back-off.
    pub(super) fn on_exit(
        &mut self,
        id: WorkerId,
        reason: &ExitReason,
        now: Instant,
        jitter: f64,
    ) -> Option<Worker> {
        let index = self.workers.iter().position(|worker| worker.id() == id)?;
        let worker = self.workers.remove(index);
        if worker.was_ready() {
            return Some(worker);
        }
        if worker.role() == Role::Prover
            && let Some(rejection) = self.record_failed_proof(&worker, reason)
            && let Some(candidate) = self.candidate.take()
        {
            candidate.reply.send(Err(rejection)).ok();
        } else if !self.is_closing {
            self.start_backoff.record_failure(now, jitter);
            let (pid, detail) = (worker.pid(), reason.to_string());
            tracing::error!(site = self.site, pid, detail, "a worker did not start; backing off");
        }
        None
    }

    /// Gives why the candidate is to be refused, unless it deserves another prover.
    fn record_failed_proof(&mut self, prover: &Worker, reason: &ExitReason) -> Option<Rejection> {
        let candidate = self.candidate.as_mut().filter(|it| prover.has_code_of(&it.generation))?;
        candidate.failed_starts += 1;
        match reason {
            ExitReason::Rejected(rejection) => Some(rejection.clone()),
            _ if candidate.failed_starts < MAX_FAILED_PROOFS => None,
            _ => Some(Rejection::NoStart(reason.to_string())),
        }
    }
}

/// The steps towards what is wanted. Each is safe to take at any time.
impl Fleet {
    /// Drains the ready workers beyond the configured number, the most outdated first. So a worker
    /// is drained only once its replacement is ready.
    pub(super) fn drain_surplus(&mut self) {
        let Some(current) = self.current.clone() else { return };
        let surplus = self.count(Worker::is_ready).saturating_sub(current.limits.workers);
        for _ in 0..surplus {
            let ready = self.workers.iter_mut().filter(|worker| worker.is_ready());
            let oldest =
                ready.min_by_key(|it| (it.is_up_to_date(&current), it.generation().number));
            if let Some(worker) = oldest {
                tracing::debug!(site = self.site, pid = worker.pid(), "draining a worker");
                worker.drain();
            }
        }
    }

    pub(super) fn stop_drained(&mut self) {
        for worker in self.workers.iter_mut().filter(|it| it.is_draining() && it.load().runs == 0) {
            worker.stop(ExitReason::Drained);
        }
    }

    /// `queued` are the runs that no worker has room for. Without `may_replace`, only vacancies are
    /// filled.
    pub(super) fn start_workers<'a>(
        &mut self,
        queued: impl Iterator<Item = Demand<'a>>,
        may_replace: bool,
        now: Instant,
    ) {
        if !self.start_backoff.is_over(now) {
            return;
        }
        self.start_prover();
        if let Some(current) = self.current.clone()
            && !self.fill_vacancies(&current)
            && may_replace
        {
            self.replace_one(current, now);
        }
        self.start_extra_workers(queued);
    }

    pub(super) fn take_spawn_requests(&mut self) -> Vec<SpawnRequest> {
        std::mem::take(&mut self.spawn_requests)
    }

    fn start_prover(&mut self) {
        let Some(candidate) = &self.candidate else { return };
        let generation = candidate.generation.clone();
        // A prover that is exiting still counts: its exit decides whether to try again.
        if self.count(|worker| worker.has_code_of(&generation)) == 0 {
            self.start_worker(generation, Role::Prover);
        }
    }

    /// Gives whether any regular worker is now starting.
    fn fill_vacancies(&mut self, current: &Arc<Generation>) -> bool {
        let starting = self.count(|it| it.role() == Role::Regular && it.is_starting());
        let ready = self.count(Worker::is_ready);
        for _ in ready + starting..current.limits.workers {
            self.start_worker(current.clone(), Role::Regular);
        }
        starting > 0 || ready < current.limits.workers
    }

    /// Replaces an outdated or retiring worker.
    fn replace_one(&mut self, current: Arc<Generation>, now: Instant) {
        if self.is_at_full_size() {
            return;
        }
        // A roll goes at full speed. Overruns are paced, since any script can cause them.
        let is_rolling = self.count(|it| it.is_ready() && !it.has_code_of(&current)) > 0;
        if !is_rolling {
            let is_too_soon = self.next_overrun_restart.is_some_and(|next| now < next);
            if is_too_soon || self.count(Worker::is_draining) > current.limits.workers {
                return;
            }
            self.next_overrun_restart = Some(now + OVERRUN_INTERVAL);
        }
        self.start_worker(current, Role::Regular);
    }

    /// Starts workers for the queued runs that no regular worker can take.
    fn start_extra_workers<'a>(&mut self, queued: impl Iterator<Item = Demand<'a>>) {
        let mut waiting_for_isolation = 0;
        for demand in queued {
            if !self.needs_extra_worker(&demand) {
                continue;
            }
            if self.count(|it| matches!(it.role(), Role::OldGeneration | Role::Isolated))
                >= MAX_EXTRA_WORKERS
            {
                return;
            }
            let suitable = self.count(|it| !it.is_exiting() && it.suits(&demand));
            if demand.is_isolated {
                waiting_for_isolation += 1;
                let starting = self.count(|it| it.is_starting() && it.suits(&demand));
                if starting < waiting_for_isolation && suitable < MAX_ISOLATED_WORKERS {
                    self.start_worker(demand.generation.clone(), Role::Isolated);
                }
            } else if suitable == 0 {
                self.start_worker(demand.generation.clone(), Role::OldGeneration);
            }
        }
    }

    /// The new worker goes to the thread that has the fewest of its generation.
    fn start_worker(&mut self, generation: Arc<Generation>, role: Role) {
        let is_peer =
            |it: &Worker| it.has_code_of(&generation) && !it.is_exiting() && !it.is_retiring();
        let peers_on = |&thread: &usize| self.count(|it| it.thread() == thread && is_peer(it));
        let thread = (0..self.threads).min_by_key(peers_on).unwrap_or(0);
        tracing::debug!(
            site = self.site,
            generation = generation.number,
            ?role,
            "starting a worker"
        );

        self.last_worker += 1;
        let id = WorkerId(self.last_worker);
        self.workers.push(Worker::new(id, generation.clone(), role, thread));
        let prove = role == Role::Prover;
        self.spawn_requests.push(SpawnRequest { id, generation, prove, thread });
    }
}
