//! Whom to start and whom to drain, so that the pool converges on its count of fit workers.

use super::{Candidate, Departure, Hire, Role, Roster, Standing, State, Worker, WorkerId, find};
use crate::pool::Generation;
use crate::pool::status::RestartCause;
use rex_protocol::{Diagnostic, SandboxLayers, ToWorker};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

const FIRST_BACKOFF: Duration = Duration::from_millis(10);
const MAX_BACKOFF: Duration = Duration::from_secs(5);
/// Overruns cause at most one restart in this time, however many there are.
const OVERRUN_INTERVAL: Duration = Duration::from_millis(100);
/// Workers beyond the count, for old generations and for jobs that must run alone.
const MAX_EXTRA_WORKERS: usize = 16;
const MAX_SOLO_WORKERS: usize = 4;
const MIN_START_TIMEOUT: Duration = Duration::from_secs(2);
const PROOF_TIMEOUT: Duration = Duration::from_secs(30);

/// Why a new generation was not adopted.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Rejection {
    #[error("{}", .0.iter().map(|error| format!("{error:#}")).collect::<Vec<_>>().join("\n"))]
    Compile(Vec<Diagnostic>),
    #[error("a worker could not enter its sandbox: {0}")]
    Sandbox(String),
    #[error("no worker could be started: {0}")]
    NoStart(String),
}

#[derive(Default)]
pub(super) struct Pacing {
    failed_starts: u32,
    next_start: Option<Instant>,
    next_overrun_restart: Option<Instant>,
}

impl Pacing {
    /// Workers that fail together count once. `jitter` is from 0 to 1.
    pub(super) fn start_failed(&mut self, now: Instant, jitter: f64) {
        if is_due(self.next_start, now) {
            let backoff = FIRST_BACKOFF * 2u32.pow(self.failed_starts.min(16));
            self.next_start = Some(now + backoff.min(MAX_BACKOFF).mul_f64(0.5 + jitter / 2.0));
            self.failed_starts += 1;
        }
    }
}

fn is_due(time: Option<Instant>, now: Instant) -> bool {
    time.is_none_or(|time| time <= now)
}

impl Worker {
    fn is_fit(&self, current: &Arc<Generation>) -> bool {
        self.state == State::Ready && self.runs(current) && !self.retiring
    }

    fn is_present(&self) -> bool {
        !matches!(self.state, State::Leaving(_))
    }
}

impl Roster {
    /// Proves `generation` in one new worker. If it compiles, the pool rolls over to it.
    pub(in crate::pool) fn propose(
        &mut self,
        generation: Arc<Generation>,
        now: Instant,
    ) -> oneshot::Receiver<Result<SandboxLayers, Rejection>> {
        let (verdict, receiver) = oneshot::channel();
        self.candidate = Some(Candidate { generation, failed_starts: 0, verdict });
        self.reconcile(now);
        receiver
    }

    /// Lets every worker go, whatever it holds.
    pub(in crate::pool) fn close(&mut self) {
        self.closing = true;
        (self.current, self.candidate) = (None, None);
        self.workers.iter_mut().for_each(|worker| worker.dismiss(Departure::Drained));
    }

    pub(in crate::pool) fn is_fully_staffed(&self) -> bool {
        self.current.is_some() && self.missing_workers() == 0
    }

    pub(super) fn missing_workers(&self) -> usize {
        self.current.as_ref().map_or(0, |current| {
            current.staffing.workers.saturating_sub(self.count(|worker| worker.is_fit(current)))
        })
    }

    pub(super) fn welcome(&mut self, id: WorkerId, layers: SandboxLayers, now: Instant) {
        let Some(worker) = find(&mut self.workers, id) else { return };
        if worker.role == Role::Prover
            && let Some(proven) = self.candidate.take_if(|it| worker.runs(&it.generation))
        {
            worker.role = Role::Member;
            self.current = Some(proven.generation);
            proven.verdict.send(Ok(layers)).ok();
        }
        worker.was_ready = true;
        worker.state = if worker.role == Role::Member { State::Ready } else { State::Draining };
        (self.pacing.failed_starts, self.pacing.next_start) = (0, None);
        self.reconcile(now);
    }

    /// Marks a worker for replacement. Further overruns on it share that one restart.
    pub(super) fn retire(&mut self, id: WorkerId, cause: RestartCause, script: &str) {
        let Some(worker) = find(&mut self.workers, id) else { return };
        if worker.state == State::Ready && !worker.retiring {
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
        let (site, cause) = (self.site.as_str(), cause.name());
        tracing::warn!(site, pid, cause, script, detail, "restarting a worker");
    }

    pub(super) fn dismiss_stalled(&mut self, elapsed: Duration) {
        let mut any_stalled = false;
        for worker in &mut self.workers {
            let stall = worker.generation.staffing.stall;
            let patience = match (&worker.state, worker.role) {
                (State::Starting, Role::Prover) => stall.max(PROOF_TIMEOUT),
                (State::Starting, _) => stall.max(MIN_START_TIMEOUT),
                (State::Ready | State::Draining, _) if worker.backlog > 0 || worker.pinged => stall,
                _ => continue,
            };
            worker.silence += elapsed;
            if worker.silence > patience {
                worker.dismiss(Departure::Stalled);
                any_stalled = true;
            }
        }
        // What froze one may have frozen all, and a replay must not wait on each in turn.
        for worker in self.workers.iter_mut().filter(|_| any_stalled) {
            if matches!(worker.state, State::Ready | State::Draining) {
                worker.pinged = true;
                worker.send(&ToWorker::Ping);
            }
        }
    }

    pub(super) fn reconcile(&mut self, now: Instant) {
        if self.closing {
            return;
        }
        self.drain_surplus();
        self.place_all();
        for worker in &mut self.workers {
            if worker.state == State::Draining && worker.in_flight == 0 {
                worker.dismiss(Departure::Drained);
            }
        }
        if is_due(self.pacing.next_start, now) {
            self.hire_prover();
            self.hire_members(now);
            self.hire_extras();
        }
    }

    /// A worker is drained only once its replacement is ready, so the count never drops.
    fn drain_surplus(&mut self) {
        let Some(current) = self.current.clone() else { return };
        for _ in current.staffing.workers..self.count(|worker| worker.state == State::Ready) {
            let ready = self.workers.iter_mut().filter(|worker| worker.state == State::Ready);
            if let Some(worst) = ready.min_by_key(|it| (it.is_fit(&current), it.generation.number))
            {
                worst.state = State::Draining;
            }
        }
    }

    fn hire_prover(&mut self) {
        let Some(generation) = self.candidate.as_ref().map(|it| it.generation.clone()) else {
            return;
        };
        // One that is leaving counts, until its departure has told whether to try again.
        if self.count(|worker| worker.runs(&generation)) == 0 {
            self.hire(generation, Role::Prover);
        }
    }

    fn hire_members(&mut self, now: Instant) {
        let Some(current) = self.current.clone() else { return };
        let wanted = current.staffing.workers;
        let starting = self.count(|it| it.role == Role::Member && it.state == State::Starting);
        let ready = self.count(|worker| worker.state == State::Ready);
        for _ in ready + starting..wanted {
            self.hire(current.clone(), Role::Member);
        }
        // With the pool at strength, those that are out of date or retiring go one at a time.
        if starting > 0 || ready < wanted || self.is_fully_staffed() {
            return;
        }
        if self.count(|worker| worker.state == State::Ready && !worker.runs(&current)) == 0 {
            let draining = self.count(|worker| worker.state == State::Draining);
            if !is_due(self.pacing.next_overrun_restart, now) || draining > wanted {
                return;
            }
            self.pacing.next_overrun_restart = Some(now + OVERRUN_INTERVAL);
        }
        self.hire(current, Role::Member);
    }

    fn hire_extras(&mut self) {
        let mut waiting_alone = 0;
        for position in 0..self.queue.len() {
            let job = &self.jobs[self.queue[position].0];
            if !self.needs_extra_worker(job) {
                continue;
            }
            let suitable = self.count(|worker| worker.is_present() && worker.suits(job));
            let role = if job.standing == Standing::Alone {
                waiting_alone += 1;
                let starting = self.count(|it| it.state == State::Starting && it.suits(job));
                (starting < waiting_alone && suitable < MAX_SOLO_WORKERS).then_some(Role::Solo)
            } else {
                (suitable == 0).then_some(Role::Leftover)
            };
            let extras = self.count(|worker| matches!(worker.role, Role::Leftover | Role::Solo));
            if let Some(role) = role.filter(|_| extras < MAX_EXTRA_WORKERS) {
                self.hire(job.work.generation.clone(), role);
            }
        }
    }

    fn hire(&mut self, generation: Arc<Generation>, role: Role) {
        self.last_worker += 1;
        let id = WorkerId(self.last_worker);
        let peers = |&thread: &usize| {
            self.count(|it| {
                it.thread == thread && it.runs(&generation) && it.is_present() && !it.retiring
            })
        };
        let thread = (0..self.threads).min_by_key(peers).unwrap_or(0);
        self.hires.push(Hire {
            thread,
            id,
            generation: generation.clone(),
            prove: role == Role::Prover,
        });
        self.workers.push(Worker {
            id,
            pid: None,
            generation,
            role,
            thread,
            state: State::Starting,
            was_ready: false,
            retiring: false,
            pinged: false,
            in_flight: 0,
            reserved: 0,
            backlog: 0,
            silence: Duration::ZERO,
            entered: None,
            outbox: Vec::new(),
            link: None,
        });
    }

    fn count(&self, matches: impl Fn(&Worker) -> bool) -> usize {
        self.workers.iter().filter(|worker| matches(worker)).count()
    }
}
