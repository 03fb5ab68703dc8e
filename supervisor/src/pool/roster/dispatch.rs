//! A job's life: which worker takes it, the queue, its calls and its deadline.

use super::{Event, Job, JobId, Owner, Phase, Place, Role, Roster, Standing, State, Work};
use super::{Worker, find};
use rex_protocol::ToWorker;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

/// What a run costs its worker beyond its script, in gas.
const RUN_OVERHEAD: u64 = 150;
/// A worker is given about this much gas (some 200 µs) before another is woken, since a wake-up
/// costs as much as several light requests.
const BATCH_GAS: u64 = 16_000;
/// A busy worker that has been silent this long is passed over while others have room.
const SLOW: Duration = Duration::from_millis(15);
/// Runs that may each use the whole per-request memory limit. Half of a worker's budget.
const MAX_RESERVED: usize = 2;

#[derive(Debug, PartialEq)]
pub(crate) struct QueueFull;

impl Job {
    fn cost(&self) -> u64 {
        RUN_OVERHEAD + self.work.expected.gas.min(u64::from(u32::MAX))
    }

    /// Keeps the worker's backlog in step: it counts every run that is not waiting.
    pub(super) fn set_phase(&mut self, worker: &mut Worker, next: Phase) {
        let cost = self.cost();
        let Place::On { phase, .. } = &mut self.place else { return };
        match (std::mem::replace(phase, next), next) {
            (Phase::Waiting, Phase::Waiting) => {}
            (Phase::Waiting, _) => worker.backlog += cost,
            (_, Phase::Waiting) => worker.backlog -= cost,
            _ => {}
        }
    }

    pub(super) fn leave(&mut self, worker: &mut Worker) {
        self.set_phase(worker, Phase::Waiting);
        worker.in_flight -= 1;
        worker.reserved -= usize::from(self.reserved);
        self.place = Place::Nowhere;
    }
}

impl Worker {
    /// Whether it is the right kind of worker for the job, room aside.
    pub(super) fn suits(&self, job: &Job) -> bool {
        self.runs(&job.work.generation)
            && (self.role == Role::Solo) == (job.standing == Standing::Alone)
    }

    fn has_room_for(&self, job: &Job) -> bool {
        let capacity = match self.role {
            Role::Solo => 1,
            _ => self.generation.staffing.max_in_flight,
        };
        self.in_flight < capacity && !(job.reserved && self.reserved >= MAX_RESERVED)
    }
}

impl Roster {
    pub(in crate::pool) fn submit(
        &mut self,
        work: Work,
        thread: usize,
    ) -> Result<JobId, QueueFull> {
        let staffing = work.generation.staffing;
        let id = JobId(self.jobs.insert(Job {
            work,
            thread,
            place: Place::Queued,
            standing: Standing::Clear,
            reserved: false,
            losses: 0,
            owner: Owner::Present { event: None, waker: None },
        }));
        if !self.place(id) {
            // While workers are being replaced, the queue stands in for their places.
            let missing = self.missing_workers().saturating_mul(staffing.max_in_flight);
            if self.queue.len() >= staffing.max_queue.saturating_add(missing) {
                self.jobs.remove(id.0);
                return Err(QueueFull);
            }
            self.queue.push_back(id);
        }
        Ok(id)
    }

    /// Runs a lost job again. It has been admitted already, so it goes first and is never shed.
    pub(in crate::pool) fn retry(&mut self, id: JobId) {
        self.replays += 1;
        self.jobs[id.0].place = Place::Queued;
        if !self.place(id) {
            self.queue.push_front(id);
        }
    }

    /// Does nothing if the run was lost meanwhile: the owner's next event says so.
    pub(in crate::pool) fn resume(&mut self, id: JobId, now_ms: Option<u64>, answer: &[u8]) {
        let job = &mut self.jobs[id.0];
        if let Place::On { worker, run, phase: Phase::Waiting } = job.place
            && let Some(worker) = find(&mut self.workers, worker)
        {
            job.set_phase(worker, Phase::Computing);
            worker.send(&ToWorker::Resume { id: run, now_ms, answer });
        }
    }

    /// Takes the job's event, if it has one that is `wanted`.
    pub(in crate::pool) fn poll_event(
        &mut self,
        id: JobId,
        wanted: impl FnOnce(&mut Event) -> bool,
        task: &Waker,
    ) -> Poll<Event> {
        let Owner::Present { event, waker } = &mut self.jobs[id.0].owner else {
            return Poll::Pending;
        };
        if let Some(event) = event.take_if(wanted) {
            return Poll::Ready(event);
        }
        waker.get_or_insert_with(|| task.clone()).clone_from(task);
        Poll::Pending
    }

    /// The owner is done with the job, however that came about.
    pub(in crate::pool) fn release(&mut self, id: JobId) {
        let job = &mut self.jobs[id.0];
        match job.place {
            Place::On { worker, run, .. } => {
                job.owner = Owner::Gone;
                if let Some(worker) = find(&mut self.workers, worker) {
                    job.set_phase(worker, Phase::Cancelling);
                    worker.send(&ToWorker::Cancel { id: run });
                }
                return;
            }
            Place::Queued => {
                if let Some(position) = self.queue.iter().position(|&queued| queued == id) {
                    self.queue.remove(position);
                }
            }
            Place::Nowhere => {}
        }
        self.jobs.remove(id.0);
    }

    pub(super) fn expire_jobs(&mut self, now: Instant) {
        for (_, job) in self.jobs.iter_mut().filter(|(_, job)| job.work.deadline <= now) {
            job.tell(Event::Expired);
        }
    }

    /// Places queued jobs, oldest first, until an ordinary one finds no room.
    pub(super) fn place_next(&mut self) {
        let mut position = 0;
        while let Some(&id) = self.queue.get(position) {
            if self.place(id) {
                self.queue.remove(position);
                continue;
            }
            let job = &self.jobs[id.0];
            if !self.needs_extra_worker(job) && !job.reserved {
                return;
            }
            position += 1;
        }
    }

    pub(super) fn place_all(&mut self) {
        let mut queue = std::mem::take(&mut self.queue);
        queue.retain(|&id| !self.place(id));
        self.queue = queue;
    }

    /// The pool's members won't do for this job.
    pub(super) fn needs_extra_worker(&self, job: &Job) -> bool {
        let is_current = |current| Arc::ptr_eq(current, &job.work.generation);
        job.standing == Standing::Alone || !self.current.as_ref().is_some_and(is_current)
    }

    fn place(&mut self, id: JobId) -> bool {
        let Some(index) = self.choose_worker(&self.jobs[id.0]) else { return false };
        let (job, worker) = (&mut self.jobs[id.0], &mut self.workers[index]);
        self.last_run = self.last_run.wrapping_add(1);
        let run = id.run(self.last_run);
        job.place = Place::On { worker: worker.id, run, phase: Phase::Computing };
        worker.in_flight += 1;
        worker.reserved += usize::from(job.reserved);
        worker.backlog += job.cost();
        worker.send(&ToWorker::Run {
            id: run,
            suspect: job.standing != Standing::Clear,
            reserved: job.reserved,
            request: &job.work.request,
        });
        true
    }

    /// The first worker whose batch has room, on the job's own thread if possible, or else the least
    /// loaded. A job that will linger gains nothing from a batch, and goes where the fewest are.
    fn choose_worker(&self, job: &Job) -> Option<usize> {
        let draining_will_do = self.needs_extra_worker(job);
        let mut best = None;
        for (index, worker) in self.workers.iter().enumerate() {
            let open = match worker.state {
                State::Ready => !worker.pinged,
                State::Draining => draining_will_do && !worker.pinged,
                State::Starting | State::Leaving(_) => false,
            };
            if !(open && worker.suits(job) && worker.has_room_for(job)) {
                continue;
            }
            let slow = worker.silence >= SLOW;
            let fits = worker.backlog == 0 || (!slow && worker.backlog + job.cost() <= BATCH_GAS);
            let excess = if fits { 0 } else { worker.backlog };
            let crowd = if job.work.expected.lingers { worker.in_flight } else { 0 };
            let drawbacks = (slow, excess, crowd, worker.thread != job.thread);
            if drawbacks == Default::default() {
                return Some(index);
            }
            best = Some(best.map_or((drawbacks, index), |best| (drawbacks, index).min(best)));
        }
        best.map(|(_, index)| index)
    }
}
