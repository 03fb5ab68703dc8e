//! The door under floods, with workers that share their time evenly among their runs.

use super::{MILLISECOND, generation_with, submission};
use crate::pool::state::submission::Assignment;
use crate::pool::state::{Event, PoolState, Refusal, SubmissionId, WorkerId};
use crate::pool::{Generation, PoolLimits};
use rex_protocol::{Call, DbCall, FromWorker, Outcome, RunId, SandboxLayers, UpstreamCall};
use rex_system::clock;
use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

const SECOND: Duration = Duration::from_secs(1);
const STEPS_PER_TICK: u32 = 10;
const GAS_PER_MILLISECOND: u64 = 80_000;
const LIMITS: PoolLimits = PoolLimits {
    workers: 2,
    max_in_flight: 128,
    max_queue: 4096,
    stall: Duration::from_secs(3600),
    require_seccomp: true,
};

/// What a script does, in milliseconds: it waits, and then computes.
#[derive(Clone, Copy, Default)]
struct Work {
    sleep: u32,
    /// It has the database, which serves one run at a time, to itself for this long.
    database: u32,
    compute: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Served,
    Refused(Refusal),
    TimedOut,
}

struct Answer {
    script: u32,
    fate: Fate,
    took: Duration,
    at: Instant,
}

struct Request {
    id: SubmissionId,
    script: u32,
    began: Instant,
    work: Work,
    /// The milliseconds of computing that are left.
    left: f64,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    NotBegun,
    Asleep(Instant),
    AtDatabase,
    Computing,
}

struct Server {
    pool: PoolState,
    generation: Arc<Generation>,
    timeout: Duration,
    now: Instant,
    steps: u32,
    requests: Vec<Request>,
    at_database: VecDeque<(SubmissionId, u32)>,
    answers: Vec<Answer>,
}

impl Server {
    fn new(limits: PoolLimits, timeout: Duration) -> Self {
        let mut server = Self {
            pool: PoolState::new(String::new(), 1, limits.workers),
            generation: generation_with(0, limits),
            timeout,
            now: clock::now(),
            steps: 0,
            requests: Vec::new(),
            at_database: VecDeque::new(),
            answers: Vec::new(),
        };
        server.reload();
        server
    }

    fn reload(&mut self) {
        self.generation = generation_with(self.generation.number + 1, self.generation.limits);
        self.pool.propose(self.generation.clone(), self.now);
        self.start_workers();
    }

    fn start_workers(&mut self) {
        while let requests = self.pool.take_spawn_requests()
            && !requests.is_empty()
        {
            for request in requests {
                self.receive(request.id, FromWorker::Ready(SandboxLayers::default()));
            }
        }
    }

    fn receive(&mut self, from: WorkerId, frame: FromWorker) {
        self.pool.receive(from, frame, None, self.now).unwrap();
    }

    fn ask(&mut self, script: u32, work: Work) {
        let (began, left) = (self.now, f64::from(work.compute));
        match self.pool.submit(
            submission(self.generation.clone(), script, began + self.timeout),
            0,
            began,
        ) {
            Ok(id) => self.requests.push(Request {
                id,
                script,
                began,
                work,
                left,
                stage: Stage::NotBegun,
            }),
            Err(refusal) => {
                self.answers.push(Answer {
                    script,
                    fate: Fate::Refused(refusal),
                    took: Duration::ZERO,
                    at: began,
                });
            }
        }
    }

    /// Each of `loads` is a script, its work, and its requests a second.
    fn offer(&mut self, time: Duration, loads: &[(u32, Work, u32)]) {
        for step in 0..time.as_millis() as u32 {
            for &(script, work, rate) in loads {
                for _ in step * rate / 1000..(step + 1) * rate / 1000 {
                    self.ask(script, work);
                }
            }
            self.step();
        }
    }

    fn finish(&mut self) {
        while !self.requests.is_empty() {
            self.step();
        }
    }

    fn run_of(&self, id: SubmissionId) -> Option<(WorkerId, RunId)> {
        let Assignment::Running { worker, run, .. } = self.pool.submissions[id.0].assignment()
        else {
            return None;
        };
        Some((worker, run))
    }

    /// Lets a millisecond pass.
    fn step(&mut self) {
        self.now += MILLISECOND;
        self.steps += 1;
        if let Some((_, left)) = self.at_database.front_mut() {
            *left -= 1;
        }
        let answered = self.at_database.pop_front_if(|(_, left)| *left == 0).map(|(id, _)| id);
        let mut requests = std::mem::take(&mut self.requests);
        let mut computing: Vec<(WorkerId, usize)> = Vec::new();
        for (index, request) in requests.iter_mut().enumerate() {
            let Some((worker, run)) = self.run_of(request.id) else { continue };
            self.advance(request, worker, run, answered);
            if request.stage == Stage::Computing {
                computing.push((worker, index));
            }
        }
        computing.sort_by_key(|(worker, _)| worker.0);
        for runs in computing.chunk_by(|one, other| one.0 == other.0) {
            for &(worker, index) in runs {
                let request = &mut requests[index];
                request.left -= 1.0 / runs.len() as f64;
                if request.left < 1e-9 {
                    let gas = u64::from(request.work.compute) * GAS_PER_MILLISECOND;
                    let (_, id) = self.run_of(request.id).unwrap();
                    self.receive(
                        worker,
                        FromWorker::Done { id, gas, outcome: Outcome::Streamed { status: 200 } },
                    );
                }
            }
        }
        let is_tick = self.steps.is_multiple_of(STEPS_PER_TICK);
        if is_tick {
            self.pool.tick(self.now, STEPS_PER_TICK * MILLISECOND, false);
        }
        requests.retain(|request| {
            !(is_tick || request.stage == Stage::Computing) || !self.has_ended(request)
        });
        self.requests = requests;
        self.start_workers();
    }

    fn advance(
        &mut self,
        request: &mut Request,
        worker: WorkerId,
        run: RunId,
        answered: Option<SubmissionId>,
    ) {
        let Work { sleep, database, .. } = request.work;
        let (stage, call) = match request.stage {
            Stage::NotBegun if sleep > 0 => {
                (Stage::Asleep(self.now + sleep * MILLISECOND), Some(Call::Sleep { ms: 1 }))
            }
            Stage::NotBegun if database > 0 => {
                self.at_database.push_back((request.id, database));
                (Stage::AtDatabase, Some(Call::Db(DbCall::Get { key: String::new() })))
            }
            Stage::Asleep(until) if self.now < until => return,
            Stage::AtDatabase if answered != Some(request.id) => return,
            _ => (Stage::Computing, None),
        };
        request.stage = stage;
        match call {
            Some(call) => {
                self.receive(
                    worker,
                    FromWorker::Call { id: run, place: super::PLACE, call, read_files: false },
                );
            }
            None => self.pool.resume(request.id, Default::default(), &Default::default()),
        }
    }

    fn has_ended(&mut self, request: &Request) -> bool {
        let fate = match self.pool.poll_event(request.id, Waker::noop()) {
            Poll::Ready(Event::Done { .. }) => Fate::Served,
            Poll::Ready(Event::Refused(refusal)) => Fate::Refused(refusal),
            Poll::Ready(Event::Expired) => Fate::TimedOut,
            _ => return false,
        };
        let run = self.run_of(request.id);
        self.pool.release(request.id);
        if let Some((worker, id)) = run {
            self.at_database.retain(|(waiting, _)| *waiting != request.id);
            self.receive(
                worker,
                FromWorker::Done { id, gas: 0, outcome: Outcome::Cancelled { computing: None } },
            );
        }
        self.answers.push(Answer {
            script: request.script,
            fate,
            took: self.now - request.began,
            at: self.now,
        });
        true
    }

    fn count(&self, script: u32, fate: Fate) -> usize {
        self.answers.iter().filter(|it| it.script == script && it.fate == fate).count()
    }

    fn assert_all_served_within(&self, script: u32, limit: Duration) {
        for Answer { fate, took, .. } in self.answers.iter().filter(|it| it.script == script) {
            assert!(*fate == Fate::Served && *took <= limit, "one was {fate:?} after {took:?}");
        }
    }
}

fn computing(compute: u32) -> Work {
    Work { compute, ..Work::default() }
}

fn sleeping(sleep: u32) -> Work {
    Work { sleep, ..Work::default() }
}

/// From a cold start. `capacity` is in requests a second.
fn assert_goodput_holds(work: Work, capacity: u32, timeout: Duration, seconds: u32) {
    for factor in [1, 3, 20] {
        let mut server = Server::new(LIMITS, timeout);
        server.offer(seconds * SECOND, &[(0, work, factor * capacity), (1, computing(0), 20)]);
        let goodput = server.count(0, Fate::Served) as f64 / f64::from(seconds * capacity);
        server.finish();
        assert!(goodput >= 0.8, "at {factor}× the load, the goodput is {goodput}");
        let (served, timed_out) = (server.count(0, Fate::Served), server.count(0, Fate::TimedOut));
        assert!(
            timed_out * 50 <= served,
            "at {factor}× the load, {timed_out} began in vain, and {served} ended"
        );
        server.assert_all_served_within(1, 2 * MILLISECOND);
    }
}

#[test]
fn goodput_holds_for_routes_that_compute() {
    assert_goodput_holds(computing(2), 1000, SECOND / 4, 1);
    assert_goodput_holds(computing(50), 40, 3 * SECOND / 2, 4);
    assert_goodput_holds(computing(500), 4, 2 * SECOND, 20);
}

#[test]
fn goodput_holds_for_a_route_that_waits_and_then_computes() {
    assert_goodput_holds(Work { sleep: 50, ..computing(40) }, 50, 3 * SECOND / 2, 8);
}

#[test]
fn goodput_holds_when_the_database_is_the_bottleneck() {
    assert_goodput_holds(Work { database: 20, ..Work::default() }, 50, 3 * SECOND / 2, 5);
}

#[test]
fn goodput_holds_when_the_places_are_the_bottleneck() {
    let mut server = Server::new(PoolLimits { max_in_flight: 16, ..LIMITS }, 3 * SECOND);
    server.offer(10 * SECOND, &[(0, sleeping(1000), 3 * 32), (1, computing(0), 5)]);
    assert!(server.count(0, Fate::Served) >= 8 * 32);
    server.finish();
    assert_eq!(server.count(0, Fate::TimedOut), 0);
    server.assert_all_served_within(1, 2 * MILLISECOND);
}

#[test]
fn a_burst_waits_its_turn() {
    for (work, count) in [(computing(20), 600), (sleeping(2000), 4 * 256)] {
        let mut server = Server::new(LIMITS, 10 * SECOND);
        server.ask(0, work);
        server.finish();
        server.offer(SECOND / 2, &[(0, work, 2 * count)]);
        server.finish();
        server.assert_all_served_within(0, 10 * SECOND);
    }
}

#[test]
fn a_standing_line_refuses_at_once_and_becomes_short() {
    let mut server = Server::new(LIMITS, 2 * SECOND);
    let flood = [(0, computing(20), 300)];
    server.offer(3 * SECOND, &flood);
    server.answers.clear();
    server.offer(2 * SECOND, &flood);
    assert!(server.count(0, Fate::Refused(Refusal::Flooded)) > 350);
    server.answers.retain(|answer| answer.fate != Fate::Refused(Refusal::Flooded));
    server.assert_all_served_within(0, 300 * MILLISECOND);

    server.offer(SECOND, &[]);
    server.answers.clear();
    server.offer(SECOND / 10, &[(0, computing(20), 1000)]);
    server.finish();
    server.assert_all_served_within(0, 2 * SECOND);
}

#[test]
fn runs_that_only_wait_are_not_held_back_however_long_they_take() {
    let mut server = Server::new(LIMITS, 10 * SECOND);
    server.offer(12 * SECOND, &[(0, Work { sleep: 9000, ..computing(1) }, 25)]);
    server.finish();
    server.assert_all_served_within(0, 9050 * MILLISECOND);
}

#[test]
fn streams_are_held_back_only_while_their_trips_are_slow() {
    for (ticks_per_trip, are_all_let_in) in [(1, true), (20, false)] {
        let mut server = Server::new(LIMITS, 600 * SECOND);
        for tick in 0..200 {
            server.ask(0, Work::default());
            let ids: Vec<_> = server.requests.iter().map(|request| request.id).collect();
            for id in ids.into_iter().filter(|_| tick % ticks_per_trip == 0) {
                let Some((worker, run)) = server.run_of(id) else { continue };
                let (call, place) =
                    (Call::Upstream(UpstreamCall::Read { number: 0 }), super::PLACE);
                server
                    .receive(worker, FromWorker::Call { id: run, place, call, read_files: false });
                server.pool.resume(id, Default::default(), &Default::default());
            }
            server.now += STEPS_PER_TICK * MILLISECOND;
            server.pool.tick(server.now, STEPS_PER_TICK * MILLISECOND, false);
        }
        assert_eq!(server.pool.status().queued == 0, are_all_let_in);
    }
}

#[test]
fn flooded_routes_get_even_shares_of_the_places() {
    let mut server = Server::new(PoolLimits { max_in_flight: 8, ..LIMITS }, 2 * SECOND);
    server.offer(5 * SECOND, &[(0, sleeping(100), 1000), (1, sleeping(100), 150)]);
    let [most, fewest] = [0, 1].map(|script| server.count(script, Fate::Served));
    assert!(fewest * 10 >= most * 9, "{most} and {fewest}");
}

#[test]
fn a_full_queue_refuses_those_of_the_longest_line() {
    let mut server = Server::new(
        PoolLimits { workers: 1, max_in_flight: 1, max_queue: 4, ..LIMITS },
        10 * SECOND,
    );
    for script in [0, 0, 0, 0, 0, 0, 1] {
        server.ask(script, sleeping(100));
    }
    server.finish();
    assert_eq!(server.count(0, Fate::Refused(Refusal::QueueFull(4))), 2);
    server.assert_all_served_within(1, 350 * MILLISECOND);
}

#[test]
fn a_few_endless_loops_do_not_close_their_route() {
    let mut server = Server::new(LIMITS, 5 * SECOND);
    server.offer(SECOND, &[(0, computing(0), 50)]);
    for _ in 0..8 {
        server.ask(0, computing(1_000_000));
    }
    server.answers.clear();
    server.offer(4 * SECOND, &[(0, computing(0), 50)]);
    server.assert_all_served_within(0, 100 * MILLISECOND);
}

#[test]
fn a_reload_keeps_the_history_and_the_goodput() {
    let mut server = Server::new(PoolLimits { workers: 4, ..LIMITS }, 2 * SECOND);
    let flood = [(0, computing(100), 800)];
    server.offer(3 * SECOND, &flood);
    let since = server.now;
    for _ in 0..3 {
        server.reload();
        server.offer(SECOND, &flood);
    }
    let served =
        server.answers.iter().filter(|it| it.fate == Fate::Served && it.at > since).count();
    assert!(served >= 3 * 40 * 8 / 10, "{served} were served");
    server.finish();

    // Without its history, the route would let them all in at once, and none would end in time.
    server.reload();
    for _ in 0..200 {
        server.ask(0, computing(100));
    }
    server.finish();
    assert_eq!(server.count(0, Fate::TimedOut), 0);
}
