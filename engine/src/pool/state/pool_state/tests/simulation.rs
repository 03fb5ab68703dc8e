//! Seeded random submissions, calls, kills, stalls and reloads against the state machine, with a
//! fake clock and fake workers. The invariants are checked after every step. Then the faults stop,
//! and every invocation must end, and the pool must become idle at full size.

use super::fake_worker::{FakeWorker, GAS_PER_NUMBER};
use super::{MILLISECOND, SCRIPTS, generation, invariants, submission};
use crate::pool::Generation;
use crate::pool::spawner::ExitStatus;
use crate::pool::state::worker::{Lifecycle, Worker};
use crate::pool::state::{Admission, Event, ExitReason, PoolState, SubmissionId};
use fastrand::Rng;
use nix::sys::signal::Signal;
use rex_system::clock;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

const SEEDS: u64 = 30;
const STEPS: usize = 2_000;
/// A round takes 10 ms on average, and a frozen prover is given 30 s.
const MAX_SETTLING_ROUNDS: usize = 5_000;
/// The simulated clock never gets this far.
const NEVER: Duration = Duration::from_secs(1_000_000);

/// An invocation that has not ended.
struct Invocation {
    number: usize,
    id: SubmissionId,
    deadline: Instant,
    has_unanswered_call: bool,
    has_run: bool,
}

struct Simulation {
    seed: u64,
    rng: Rng,
    now: Instant,
    pool: PoolState,
    workers: Vec<FakeWorker>,
    invocations: Vec<Invocation>,
    submitted: usize,
    /// Every generation that has been current, the newest last.
    generations: Vec<Arc<Generation>>,
    last_generation: u64,
    /// How often each kind of thing has happened.
    seen: BTreeMap<&'static str, usize>,
    /// Runs after every step, to stand for a mistake in the state machine.
    broken_rule: fn(&mut PoolState),
}

impl Simulation {
    fn run(seed: u64, broken_rule: fn(&mut PoolState)) -> BTreeMap<&'static str, usize> {
        let mut simulation = Self {
            seed,
            rng: Rng::with_seed(seed),
            now: clock::now(),
            pool: PoolState::new(String::new(), 2, 2),
            workers: Vec::new(),
            invocations: Vec::new(),
            submitted: 0,
            generations: Vec::new(),
            last_generation: 0,
            seen: BTreeMap::new(),
            broken_rule,
        };
        simulation.reload();
        simulation.settle();
        for _ in 0..STEPS {
            simulation.checked(Self::random_step);
        }
        simulation.settle();
        std::mem::take(&mut simulation.seen)
    }

    fn random_step(&mut self) {
        let worker = self.rng.choice(0..self.workers.len());
        let invocation = self.rng.choice(0..self.invocations.len());
        match (self.rng.u8(..200), worker, invocation) {
            (0, _, _) => self.reload(),
            (1, Some(worker), _) => self.kill(worker, Signal::SIGKILL),
            (2..5, Some(worker), _) => self.kill(worker, Signal::SIGABRT),
            (5, Some(worker), _) => self.workers[worker].frozen = true,
            (6, _, Some(invocation)) => self.end(invocation, "cancelled"),
            (7..30, _, _) => self.submit(),
            (30..50, _, _) => self.tick(),
            (50..130, Some(worker), _) => self.step_worker(worker),
            (130.., _, Some(invocation)) => self.step_invocation(invocation),
            _ => {}
        }
    }

    /// Lets everything take its turn, with no new faults, until nothing is left to do.
    fn settle(&mut self) {
        for _ in 0..MAX_SETTLING_ROUNDS {
            for worker in (0..self.workers.len()).rev() {
                self.checked(|it| it.step_worker(worker));
            }
            self.checked(|it| {
                for invocation in (0..it.invocations.len()).rev() {
                    it.step_invocation(invocation);
                }
            });
            self.checked(Self::tick);
            if self.invocations.is_empty() && self.pool.is_idle() {
                let wanted = self.pool.fleet.current().unwrap().limits.workers;
                assert_eq!(self.workers.len(), wanted, "an idle pool has just its workers");
                return;
            }
        }
        panic!("every invocation must end, and the pool must come to rest");
    }

    fn checked(&mut self, step: impl FnOnce(&mut Self)) {
        let ready_before = self.pool.fleet.count(Worker::is_ready);
        let faulty_before = self.faulty_workers();
        step(self);
        (self.broken_rule)(&mut self.pool);
        self.start_workers();

        invariants::check(&self.pool);
        let live_workers = self.workers.iter().filter(|worker| worker.exit.is_none());
        let mut running = BTreeSet::new();
        for run in live_workers.flat_map(|worker| &worker.runs) {
            assert!(running.insert(run.invocation), "an invocation has two runs at once");
        }
        let Some(current) = self.pool.fleet.current().cloned() else { return };
        let newly_faulty = self.faulty_workers().saturating_sub(faulty_before);
        let ready = self.pool.fleet.count(Worker::is_ready) + newly_faulty;
        assert!(ready >= ready_before.min(current.limits.workers), "ready workers fell short");
        if self.generations.last().is_none_or(|last| last.number != current.number) {
            self.generations.push(current);
            self.count("adopted");
        }
    }

    /// The workers that are exiting because they crashed or stalled.
    fn faulty_workers(&self) -> usize {
        let faulty = [Lifecycle::Exiting(None), Lifecycle::Exiting(Some(ExitReason::Stalled))];
        self.pool.fleet.count(|worker| faulty.contains(worker.lifecycle()))
    }

    fn start_workers(&mut self) {
        for request in self.pool.take_spawn_requests() {
            let is_broken = request.prove && request.generation.number % 4 == 0;
            self.workers.push(FakeWorker::start(request, !is_broken));
        }
    }

    fn count(&mut self, what: &'static str) {
        *self.seen.entry(what).or_default() += 1;
    }

    fn reload(&mut self) {
        self.last_generation += 1;
        let next = generation(self.last_generation, self.rng.usize(1..=4));
        self.pool.propose(next, self.now);
    }

    fn tick(&mut self) {
        let elapsed = self.rng.u32(1..=20) * MILLISECOND;
        self.now += elapsed;
        self.pool.tick(self.now, elapsed, false);
    }

    fn submit(&mut self) {
        // A request may have begun just before the last reload.
        let age = usize::from(self.rng.u8(..10) == 0).min(self.generations.len() - 1);
        let generation = self.generations[self.generations.len() - 1 - age].clone();
        let timeout = if self.rng.u8(..4) == 0 { self.rng.u32(..200) * MILLISECOND } else { NEVER };
        let deadline = self.now + timeout;
        self.submitted += 1;
        let number = self.submitted;
        let mut submission = submission(generation, self.rng.u32(..SCRIPTS), deadline);
        submission.start = number.to_le_bytes().to_vec().into();
        submission.admission = match self.rng.u8(..20) {
            0 => Admission::Begun,
            1 => Admission::Background,
            _ => Admission::New,
        };
        match self.pool.submit(submission, self.rng.usize(..2), self.now) {
            Ok(id) => {
                let invocation =
                    Invocation { number, id, deadline, has_unanswered_call: false, has_run: false };
                self.invocations.push(invocation);
            }
            Err(_) => self.count("refused"),
        }
    }

    fn step_invocation(&mut self, index: usize) {
        let invocation = &mut self.invocations[index];
        if invocation.has_unanswered_call {
            invocation.has_unanswered_call = false;
            self.pool.resume(invocation.id, Default::default(), &Default::default());
            return;
        }
        let Poll::Ready(event) = self.pool.poll_event(invocation.id, Waker::noop()) else {
            return;
        };
        let had_run = std::mem::replace(&mut invocation.has_run, true);
        match event {
            Event::Refused(_) => {
                assert!(!had_run, "refused after it had begun");
                self.end(index, "refused after a wait");
            }
            Event::Call { .. } => invocation.has_unanswered_call = true,
            Event::Offer { memory, .. } => {
                let permit = crate::budget::Budget::new(1 << 20, 1, 1).share().charge(memory);
                self.pool.accept_offer(invocation.id, permit);
            }
            Event::Assumed => {
                assert_eq!(self.pool.take_assumed(invocation.id).len(), 1, "a lost run's call");
            }
            Event::Lost => {
                self.pool.replay(invocation.id);
                self.count("replayed");
            }
            Event::Done { gas, .. } => {
                assert_eq!(
                    gas,
                    invocation.number as u64 * GAS_PER_NUMBER,
                    "another invocation's outcome"
                );
                let next = self.pool.poll_event(invocation.id, Waker::noop());
                let is_over = matches!(next, Poll::Pending | Poll::Ready(Event::Expired));
                assert!(is_over, "an invocation must end once");
                self.end(index, "done");
            }
            Event::Expired => {
                assert!(invocation.deadline <= self.now, "expired before its deadline");
                self.end(index, "expired");
            }
            Event::TooManyCrashes => self.end(index, "crashed too many workers"),
        }
    }

    fn end(&mut self, index: usize, how: &'static str) {
        let invocation = self.invocations.remove(index);
        self.pool.release(invocation.id);
        self.count(how);
    }

    fn kill(&mut self, index: usize, signal: Signal) {
        if self.workers[index].exit.is_none() {
            self.disconnect(index, ExitReason::Crashed(ExitStatus::Signal(signal)));
        }
    }

    fn disconnect(&mut self, index: usize, reason: ExitReason) {
        if reason == ExitReason::Stalled {
            self.count("stalled");
        }
        self.workers[index].exit = Some(reason);
        self.pool.on_disconnect(self.workers[index].request.id, self.now);
    }

    /// Does what a worker and its task do next: reap it, or exchange frames.
    fn step_worker(&mut self, index: usize) {
        let worker = &mut self.workers[index];
        let id = worker.request.id;
        if let Some(reason) = worker.exit.take() {
            self.workers.remove(index);
            self.pool.on_exit(id, reason, self.now, self.rng.f64());
            return;
        }
        let mut batch = Default::default();
        let mut result = self.pool.take_frames(id, &mut batch, Waker::noop());
        if result.is_ok() && !worker.frozen {
            worker.read(&batch);
            worker.compute(&mut self.rng);
            if let Some(frame) = worker.unread.pop_front() {
                result = self.pool.receive(id, frame, None, self.now);
            }
        }
        if let Err(reason) = result {
            let is_unjust = matches!(reason, ExitReason::BrokeProtocol(_));
            assert!(!is_unjust, "a worker that follows the protocol {reason}");
            self.disconnect(index, reason);
        }
    }
}

impl Drop for Simulation {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the simulation's seed was {}", self.seed);
        }
    }
}

fn simulate(broken_rule: fn(&mut PoolState)) -> BTreeSet<&'static str> {
    (0..SEEDS).flat_map(|seed| Simulation::run(seed, broken_rule).into_keys()).collect()
}

#[test]
fn invariants_hold_under_random_submissions_kills_stalls_and_reloads() {
    let expected = [
        "adopted",
        "cancelled",
        "crashed too many workers",
        "done",
        "expired",
        "refused",
        "refused after a wait",
        "replayed",
        "stalled",
    ];
    assert_eq!(simulate(|_| {}), BTreeSet::from(expected), "the simulation must reach every case");
}

#[test]
#[should_panic(expected = "ready workers fell short")]
fn draining_a_worker_before_its_replacement_is_ready_is_caught() {
    simulate(|pool| {
        let Some(current) = pool.fleet.current() else { return };
        let is_outdated = |worker: &&Worker| worker.is_ready() && !worker.has_code_of(current);
        if let Some(id) = pool.fleet.workers().iter().find(is_outdated).map(Worker::id) {
            pool.fleet.worker(id).unwrap().drain();
        }
    });
}

#[test]
#[should_panic(expected = "every invocation must end")]
fn not_telling_an_owner_of_a_lost_run_is_caught() {
    simulate(|pool| {
        for (_, state) in &mut pool.submissions {
            if let Some(owner) = state.owner()
                && let Poll::Ready(event) = owner.poll_event(Waker::noop())
                && !matches!(event, Event::Lost | Event::Expired)
            {
                owner.tell(event);
            }
        }
    });
}

#[test]
#[should_panic(expected = "counts must agree")]
fn a_wrong_backlog_is_caught() {
    simulate(|pool| {
        if let Some(id) = pool.fleet.workers().first().map(Worker::id) {
            pool.fleet.worker(id).unwrap().add_backlog(1);
        }
    });
}
