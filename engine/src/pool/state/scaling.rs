//! Which workers to start and which to drain, so that the pool converges on its configured number
//! of up-to-date workers, and every queued submission has a worker that can take it.

use super::dispatch::suits;
use super::exit_reason::{ExitReason, Rejection};
use super::pool_state::{Candidate, PoolState, SpawnRequest};
use super::restarts::RestartCause;
use super::submission::Suspicion;
use super::worker::{Lifecycle, Role, Worker, WorkerId, find};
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

impl PoolState {
    /// Has one new worker compile `generation`. If that succeeds, the pool rolls over to it.
    pub(in crate::pool) fn propose(
        &mut self,
        generation: Arc<Generation>,
        now: Instant,
    ) -> oneshot::Receiver<Result<SandboxLayers, Rejection>> {
        let (reply, receiver) = oneshot::channel();
        self.candidate = Some(Candidate { generation, failed_starts: 0, reply });
        self.reconcile(now);
        receiver
    }

    /// Stops every worker, whatever it holds.
    pub(in crate::pool) fn close(&mut self) {
        self.closing = true;
        self.current = None;
        self.candidate = None;
        for worker in &mut self.workers {
            worker.stop(ExitReason::Drained);
        }
    }

    /// A worker has started. If it has proved the candidate, that becomes the current generation.
    pub(super) fn on_ready(&mut self, id: WorkerId, layers: SandboxLayers, now: Instant) {
        let Some(worker) = find(&mut self.workers, id) else { return };
        if worker.role == Role::Prover
            && let Some(proven) = self.candidate.take_if(|it| worker.has_code_of(&it.generation))
        {
            worker.role = Role::Regular;
            self.current = Some(proven.generation);
            proven.reply.send(Ok(layers)).ok();
        }
        worker.was_ready = true;
        worker.lifecycle = match worker.role {
            Role::Regular => Lifecycle::Ready,
            Role::Prover | Role::OldGeneration | Role::Isolated => Lifecycle::Draining,
        };
        self.start_backoff = Default::default();
        self.reconcile(now);
    }

    /// Marks a worker for replacement. Further overruns on it share that one restart.
    pub(super) fn retire(&mut self, id: WorkerId, cause: RestartCause, script: &str) {
        let Some(worker) = find(&mut self.workers, id) else { return };
        if worker.is_ready() && !worker.retiring {
            worker.retiring = true;
            let pid = worker.pid;
            self.record_restart(pid, cause, script, "");
        }
    }

    pub(super) fn record_restart(
        &mut self,
        pid: Option<u32>,
        cause: RestartCause,
        script: &str,
        detail: &str,
    ) {
        self.restarts.record(cause);
        let cause = cause.name();
        tracing::warn!(site = self.site, pid, cause, script, detail, "restarting a worker");
    }

    /// Takes whatever steps bring the workers closer to what is wanted. Safe to call at any time.
    pub(super) fn reconcile(&mut self, now: Instant) {
        if self.closing {
            return;
        }
        self.drain_surplus();
        self.dispatch_all();
        for worker in &mut self.workers {
            if worker.is_draining() && worker.in_flight == 0 {
                worker.stop(ExitReason::Drained);
            }
        }
        if self.start_backoff.is_over(now) {
            self.start_prover();
            self.start_regular_workers(now);
            self.start_extra_workers();
        }
    }

    /// Drains the ready workers beyond the configured number, the most outdated first. So a worker
    /// is drained only once its replacement is ready.
    fn drain_surplus(&mut self) {
        let Some(current) = self.current.clone() else { return };
        let surplus = self.count_workers(Worker::is_ready).saturating_sub(current.limits.workers);
        for _ in 0..surplus {
            let ready = self.workers.iter_mut().filter(|worker| worker.is_ready());
            let oldest = ready.min_by_key(|it| (it.is_up_to_date(&current), it.generation.number));
            if let Some(worker) = oldest {
                tracing::debug!(site = self.site, pid = worker.pid, "draining a worker");
                worker.lifecycle = Lifecycle::Draining;
            }
        }
    }

    fn start_prover(&mut self) {
        let Some(candidate) = &self.candidate else { return };
        let generation = candidate.generation.clone();
        // A prover that is exiting still counts: its exit decides whether to try again.
        if self.count_workers(|worker| worker.has_code_of(&generation)) == 0 {
            self.start_worker(generation, Role::Prover);
        }
    }

    /// Fills every vacancy at once. With none left, replaces outdated and retiring workers, one at
    /// a time.
    fn start_regular_workers(&mut self, now: Instant) {
        let Some(current) = self.current.clone() else { return };
        let wanted = current.limits.workers;
        let starting = self.count_workers(|it| it.role == Role::Regular && it.is_starting());
        let ready = self.count_workers(Worker::is_ready);
        for _ in ready + starting..wanted {
            self.start_worker(current.clone(), Role::Regular);
        }
        if starting > 0 || ready < wanted || self.is_at_full_size() {
            return;
        }

        // A roll goes at full speed. Overruns are paced, since any script can cause them.
        let is_rolling = self.count_workers(|it| it.is_ready() && !it.has_code_of(&current)) > 0;
        if !is_rolling {
            let is_too_soon = self.next_overrun_restart.is_some_and(|next| now < next);
            if is_too_soon || self.count_workers(Worker::is_draining) > wanted {
                return;
            }
            self.next_overrun_restart = Some(now + OVERRUN_INTERVAL);
        }
        self.start_worker(current, Role::Regular);
    }

    /// Starts workers for the queued submissions that no regular worker can take.
    fn start_extra_workers(&mut self) {
        let mut waiting_for_isolation = 0;
        for position in 0..self.queue.len() {
            let state = &self.submissions[self.queue[position].0];
            if !self.needs_extra_worker(state) {
                continue;
            }
            let extra =
                |worker: &Worker| matches!(worker.role, Role::OldGeneration | Role::Isolated);
            if self.count_workers(extra) >= MAX_EXTRA_WORKERS {
                return;
            }
            let generation = state.submission.generation.clone();
            let suitable = self.count_workers(|it| !it.is_exiting() && suits(it, state));
            if state.suspicion == Suspicion::Isolated {
                waiting_for_isolation += 1;
                let starting = self.count_workers(|it| it.is_starting() && suits(it, state));
                if starting < waiting_for_isolation && suitable < MAX_ISOLATED_WORKERS {
                    self.start_worker(generation, Role::Isolated);
                }
            } else if suitable == 0 {
                self.start_worker(generation, Role::OldGeneration);
            }
        }
    }

    /// The new worker goes to the thread that has the fewest of its generation.
    fn start_worker(&mut self, generation: Arc<Generation>, role: Role) {
        let is_peer = |it: &Worker| it.has_code_of(&generation) && !it.is_exiting() && !it.retiring;
        let peers_on =
            |&thread: &usize| self.count_workers(|it| it.thread == thread && is_peer(it));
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
