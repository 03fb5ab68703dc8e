//! The pool's decisions, driven by hand: no process, socket or clock.

use super::*;
use crate::entropy::RequestId;
use crate::metrics::Usage;
use crate::pool::process::Exit;
use crate::pool::{PoolStatus, Staffing};
use nix::sys::signal::Signal;
use rex_protocol::{Call, Diagnostic, FailureKind, FromWorker, Outcome, RunId, ScriptId, Setup};
use std::task::Poll;

const MILLISECOND: Duration = Duration::from_millis(1);

fn generation(number: u64, workers: usize) -> Arc<Generation> {
    let stall = 100 * MILLISECOND;
    let staffing =
        Staffing { workers, max_in_flight: 3, max_queue: 2, stall, require_seccomp: true };
    Arc::new(Generation { number, staffing, setup: Setup::default() })
}

struct Bench {
    roster: Roster,
    now: Instant,
}

impl Bench {
    fn with_workers(count: usize) -> Self {
        Self::on_threads(1, count)
    }

    fn on_threads(threads: usize, count: usize) -> Self {
        let mut bench = Self { roster: Roster::new(String::new(), threads), now: Instant::now() };
        bench.roster.propose(generation(1, count), bench.now);
        while bench.start_hires() > 0 {}
        bench
    }

    fn start_hires(&mut self) -> usize {
        let hires = self.roster.take_hires();
        for hire in &hires {
            self.hear(hire.id, FromWorker::Ready(SandboxLayers::default())).unwrap();
        }
        hires.len()
    }

    fn hear(&mut self, from: WorkerId, frame: FromWorker) -> Result<(), Departure> {
        self.roster.receive(from, frame, self.now)
    }

    fn pass(&mut self, time: Duration) {
        self.now += time;
        self.roster.tick(self.now, time);
    }

    fn submit_costing(&mut self, gas: u64) -> Result<JobId, QueueFull> {
        self.submit_from(0, gas, false)
    }

    fn submit_from(&mut self, thread: usize, gas: u64, lingers: bool) -> Result<JobId, QueueFull> {
        let generation = self.roster.current.clone().unwrap();
        let deadline = self.now + Duration::from_secs(10);
        let expected = Usage { gas, lingers };
        let work = Work {
            generation,
            request: Vec::new(),
            script: ScriptId(0),
            id: RequestId::new(),
            expected,
            deadline,
        };
        self.roster.submit(work, thread)
    }

    fn submit(&mut self) -> JobId {
        self.submit_costing(0).unwrap()
    }

    fn place(&self, job: JobId) -> (WorkerId, RunId) {
        let Place::On { worker, run, .. } = self.roster.jobs[job.0].place else {
            panic!("not placed")
        };
        (worker, run)
    }

    fn end(&mut self, job: JobId, outcome: Outcome) {
        let (worker, id) = self.place(job);
        self.hear(worker, FromWorker::Done { id, gas: 0, outcome }).unwrap();
    }

    fn wait_on_a_call(&mut self, job: JobId) -> Result<(), Departure> {
        let (worker, id) = self.place(job);
        self.hear(worker, FromWorker::Call { id, script: ScriptId(0), call: Call::Sleep { ms: 1 } })
    }

    fn kill(&mut self, worker: WorkerId, signal: Signal) {
        self.roster.departed(worker, Departure::Crashed(Exit::Signal(signal)), self.now, 1.0);
    }

    fn event(&mut self, job: JobId) -> Poll<Event> {
        self.roster.poll_event(job, |_| true, Waker::noop())
    }

    fn replay(&mut self, job: JobId) {
        assert_eq!(self.event(job), Poll::Ready(Event::Lost));
        self.roster.retry(job);
        self.pass(MILLISECOND);
        self.start_hires();
    }

    fn ready_generations(&self) -> Vec<u64> {
        let ready = self.roster.workers.iter().filter(|worker| worker.state == State::Ready);
        ready.map(|worker| worker.generation.number).collect()
    }

    fn restarts(&self, cause: &str) -> u64 {
        PoolStatus::of(&self.roster).restarts[cause]
    }
}

fn out_of_gas() -> Outcome {
    Outcome::Failed { kind: FailureKind::Gas, cause: Diagnostic::default() }
}

#[test]
fn light_jobs_share_an_awake_worker_and_heavy_ones_spread() {
    let mut bench = Bench::with_workers(3);
    let jobs = [0, 0, 1_000_000, 1_000_000].map(|gas| bench.submit_costing(gas).unwrap());
    assert_eq!(jobs.map(|job| bench.place(job).0.0), [1, 1, 2, 3]);
}

#[test]
fn jobs_that_will_linger_spread() {
    let mut bench = Bench::with_workers(3);
    let jobs = [(); 4].map(|()| bench.submit_from(0, 0, true).unwrap());
    assert_eq!(jobs.map(|job| bench.place(job).0.0), [1, 2, 3, 1]);
}

#[test]
fn job_stays_on_its_own_thread_while_a_worker_there_has_room() {
    let mut bench = Bench::on_threads(2, 2);
    let jobs = [(); 4].map(|()| bench.submit_from(1, 0, false).unwrap());
    assert_eq!(jobs.map(|job| bench.place(job).0.0), [2, 2, 2, 1]);
}

#[test]
fn queue_stands_in_for_the_workers_that_a_roll_has_yet_to_replace() {
    let mut bench = Bench::with_workers(2);
    bench.roster.propose(generation(2, 2), bench.now);
    bench.start_hires();
    assert_eq!((0..20).filter(|_| bench.submit_costing(0).is_ok()).count(), 2 * 3 + 2);
}

#[test]
fn after_a_stall_a_worker_gets_jobs_only_once_it_has_answered() {
    let mut bench = Bench::with_workers(3);
    let job = bench.submit();
    bench.pass(200 * MILLISECOND);
    bench.roster.departed(WorkerId(1), Departure::Stalled, bench.now, 1.0);
    assert_eq!(bench.event(job), Poll::Ready(Event::Lost));
    bench.roster.retry(job);
    assert_eq!(bench.roster.queue, [job]);
    bench.hear(WorkerId(3), FromWorker::Heartbeat).unwrap();
    assert_eq!(bench.place(job).0, WorkerId(3));
    bench.pass(200 * MILLISECOND);
    assert_eq!(bench.roster.workers[0].state, State::Leaving(Some(Departure::Stalled)));
}

#[test]
fn full_queue_sheds_and_drains_in_order() {
    let mut bench = Bench::with_workers(1);
    let jobs = [(); 5].map(|()| bench.submit());
    assert_eq!(bench.submit_costing(0), Err(QueueFull));
    bench.end(jobs[0], Outcome::Streamed);
    assert_eq!(bench.roster.queue, [jobs[4]]);
}

#[test]
fn roll_never_drops_below_the_count() {
    let mut bench = Bench::with_workers(3);
    bench.roster.propose(generation(2, 3), bench.now);
    for expected in [[1, 1, 2], [1, 2, 2], [2, 2, 2]] {
        assert_eq!(bench.start_hires(), 1);
        assert_eq!(bench.ready_generations(), expected);
    }
    assert_eq!(bench.start_hires(), 0);
}

#[test]
fn refused_generation_changes_nothing() {
    let mut bench = Bench::with_workers(2);
    let mut verdict = bench.roster.propose(generation(2, 2), bench.now);
    let prover = bench.roster.take_hires()[0].id;
    let refusal = bench.hear(prover, FromWorker::Refused(Vec::new())).unwrap_err();
    bench.roster.departed(prover, refusal, bench.now, 1.0);
    assert_eq!(verdict.try_recv(), Ok(Err(Rejection::Compile(Vec::new()))));
    assert_eq!((bench.ready_generations(), bench.start_hires()), (vec![1, 1], 0));
}

#[test]
fn job_replays_on_its_own_generation_after_that_has_lost_every_worker() {
    let mut bench = Bench::with_workers(1);
    let job = bench.submit();
    bench.roster.propose(generation(2, 1), bench.now);
    bench.start_hires();
    bench.kill(bench.place(job).0, Signal::SIGKILL);
    bench.replay(job);
    let (leftover, _) = bench.place(job);
    assert_eq!(find(&mut bench.roster.workers, leftover).unwrap().generation.number, 1);
    bench.end(job, Outcome::Streamed);
    assert_eq!(
        bench.roster.collect(leftover, &mut Vec::new(), Waker::noop()),
        Err(Departure::Drained)
    );
}

#[test]
fn poison_costs_three_workers_and_spares_its_neighbour() {
    let mut bench = Bench::with_workers(1);
    let [poison, neighbour] = [bench.submit(), bench.submit()];
    bench.kill(bench.place(poison).0, Signal::SIGABRT);
    [poison, neighbour].into_iter().for_each(|job| bench.replay(job));
    let (second, run) = bench.place(poison);
    bench.hear(second, FromWorker::Entering(run)).unwrap();
    bench.kill(second, Signal::SIGABRT);
    [poison, neighbour].into_iter().for_each(|job| bench.replay(job));
    assert_ne!(bench.place(poison).0, bench.place(neighbour).0);
    bench.kill(bench.place(poison).0, Signal::SIGABRT);
    assert_eq!(
        [bench.event(poison), bench.event(neighbour)],
        [Poll::Ready(Event::Condemned), Poll::Pending]
    );
    assert_eq!(bench.restarts("crash"), 3);
}

#[test]
fn kills_from_outside_are_nobodys_fault() {
    let mut bench = Bench::with_workers(1);
    let job = bench.submit();
    for _ in 0..20 {
        bench.kill(bench.place(job).0, Signal::SIGKILL);
        bench.replay(job);
    }
    assert_eq!(bench.roster.jobs[job.0].standing, Standing::Clear);
}

#[test]
fn storm_of_overruns_shares_restarts() {
    let mut bench = Bench::with_workers(1);
    for _ in 0..50 {
        let job = bench.submit();
        bench.end(job, out_of_gas());
        bench.pass(MILLISECOND);
        bench.start_hires();
    }
    assert_eq!((bench.restarts("gas"), bench.roster.last_worker), (2, 2));
}

#[test]
fn only_a_worker_that_owes_a_frame_can_stall() {
    let mut bench = Bench::with_workers(1);
    let job = bench.submit();
    bench.wait_on_a_call(job).unwrap();
    bench.pass(200 * MILLISECOND);
    assert_eq!(bench.roster.workers[0].state, State::Ready);
    bench.roster.resume(job, None, &[]);
    bench.pass(200 * MILLISECOND);
    assert_eq!(bench.roster.workers[0].state, State::Leaving(Some(Departure::Stalled)));
}

#[test]
fn workers_that_cannot_start_back_off_exponentially() {
    let mut bench = Bench::with_workers(1);
    bench.kill(WorkerId(1), Signal::SIGKILL);
    let mut hire = bench.roster.take_hires().remove(0);
    let pauses = [(); 4].map(|()| {
        bench.kill(hire.id, Signal::SIGSEGV);
        let since = bench.now;
        while bench.roster.hires.is_empty() {
            bench.pass(MILLISECOND);
        }
        hire = bench.roster.take_hires().remove(0);
        (bench.now - since).as_millis()
    });
    assert_eq!(pauses, [10, 20, 40, 80]);
}

#[test]
fn frames_about_anothers_run_or_out_of_turn_break_the_protocol() {
    let mut bench = Bench::with_workers(2);
    let job = bench.submit();
    let done = FromWorker::Done { id: bench.place(job).1, gas: 0, outcome: Outcome::Streamed };
    assert!(matches!(bench.hear(WorkerId(2), done), Err(Departure::BrokeProtocol(_))));
    assert_eq!(bench.event(job), Poll::Pending);
    bench.wait_on_a_call(job).unwrap();
    assert!(matches!(bench.wait_on_a_call(job), Err(Departure::BrokeProtocol(_))));
}

#[test]
fn shed_jobs_come_back_only_as_many_as_fit() {
    let mut bench = Bench::with_workers(1);
    let jobs = [(); 3].map(|()| bench.submit());
    for job in jobs {
        bench.end(job, Outcome::Shed);
        bench.replay(job);
    }
    assert_eq!(bench.roster.queue, [jobs[2]]);
    bench.end(jobs[0], Outcome::Streamed);
    assert!(bench.roster.queue.is_empty());
}

#[test]
fn expired_job_frees_its_slot_once_the_worker_confirms() {
    let mut bench = Bench::with_workers(1);
    let job = bench.submit();
    bench.wait_on_a_call(job).unwrap();
    bench.pass(Duration::from_secs(10));
    assert_eq!(bench.event(job), Poll::Ready(Event::Expired));
    bench.roster.release(job);
    assert!(!bench.roster.is_at_rest());
    bench.end(job, Outcome::Cancelled { computing: None });
    assert!(bench.roster.is_at_rest());
    assert_eq!(bench.restarts("timeout"), 0);
}
