//! The pool's decisions, one at a time, driven by hand: no process, socket or clock.

use super::{MILLISECOND, PLACE, generation, out_of_gas, submission};
use crate::pool::spawner::ExitStatus;
use crate::pool::state::door::{Expected, Waits};
use crate::pool::state::submission::Assignment;
use crate::pool::state::worker::Lifecycle;
use crate::pool::state::*;
use nix::sys::signal::Signal;
use rex_protocol::{Call, FromWorker, Outcome, RunId, SandboxLayers};
use rex_system::clock;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

struct Fixture {
    pool: PoolState,
    now: Instant,
}

impl Fixture {
    fn with_workers(count: usize) -> Self {
        Self::on_threads(1, count)
    }

    fn on_threads(threads: usize, count: usize) -> Self {
        let mut fixture =
            Self { pool: PoolState::new(String::new(), threads, 8), now: clock::now() };
        fixture.pool.propose(generation(1, count), fixture.now);
        while fixture.start_workers() > 0 {}
        fixture
    }

    fn start_workers(&mut self) -> usize {
        let requests = self.pool.take_spawn_requests();
        for request in &requests {
            self.receive(request.id, FromWorker::Ready(SandboxLayers::default())).unwrap();
        }
        requests.len()
    }

    fn receive(&mut self, from: WorkerId, frame: FromWorker) -> Result<(), ExitReason> {
        self.pool.receive(from, frame, None, self.now)
    }

    /// Every worker's task listens meanwhile.
    fn pass(&mut self, time: Duration) {
        let ids: Vec<WorkerId> =
            self.pool.fleet.workers().iter().map(|worker| worker.id()).collect();
        for id in ids {
            self.pool.take_frames(id, &mut Default::default(), Waker::noop()).ok();
        }
        self.now += time;
        self.pool.tick(self.now, time, false);
    }

    fn submit_costing(&mut self, gas: u64) -> Result<SubmissionId, Refusal> {
        self.submit_from(0, gas, Waits::Briefly)
    }

    fn submit_from(
        &mut self,
        thread: usize,
        gas: u64,
        waits: Waits,
    ) -> Result<SubmissionId, Refusal> {
        let generation = self.pool.fleet.current().cloned().unwrap();
        let deadline = self.now + Duration::from_secs(10);
        let gate = self.pool.door.gate_of(generation.script_path(PLACE.script));
        self.pool.door[gate].record_end(Expected { gas, waits }, Duration::ZERO, false);
        self.pool.submit(submission(generation, 0, deadline), thread, self.now)
    }

    fn submit(&mut self) -> SubmissionId {
        self.submit_costing(0).unwrap()
    }

    fn submit_as(&mut self, admission: Admission) -> SubmissionId {
        let generation = self.pool.fleet.current().cloned().unwrap();
        let new = submission(generation, 0, self.now + Duration::from_secs(10));
        self.pool.submit(Submission { admission, ..new }, 0, self.now).unwrap()
    }

    fn run_of(&self, id: SubmissionId) -> (WorkerId, RunId) {
        let Assignment::Running { worker, run, .. } = self.pool.submissions[id.0].assignment()
        else {
            panic!("not running")
        };
        (worker, run)
    }

    fn end(&mut self, id: SubmissionId, outcome: Outcome) {
        let (worker, run) = self.run_of(id);
        self.receive(worker, FromWorker::Done { id: run, gas: 0, outcome }).unwrap();
    }

    fn wait_on_a_call(&mut self, id: SubmissionId) -> Result<(), ExitReason> {
        let (worker, run) = self.run_of(id);
        self.receive(
            worker,
            FromWorker::Call {
                id: run,
                place: PLACE,
                read_files: false,
                call: Call::Sleep { ms: 1 },
            },
        )
    }

    fn kill(&mut self, worker: WorkerId, signal: Signal) {
        self.pool.on_exit(worker, ExitReason::Crashed(ExitStatus::Signal(signal)), self.now, 1.0);
    }

    fn event(&mut self, id: SubmissionId) -> Poll<Event> {
        self.pool.poll_event(id, Waker::noop())
    }

    fn replay(&mut self, id: SubmissionId) {
        assert_eq!(self.event(id), Poll::Ready(Event::Lost));
        self.pool.replay(id);
        self.pass(MILLISECOND);
        self.start_workers();
    }

    fn ready_generations(&self) -> Vec<u64> {
        let ready = self.pool.fleet.workers().iter().filter(|worker| worker.is_ready());
        ready.map(|worker| worker.generation().number).collect()
    }

    fn at_door(&self) -> Vec<SubmissionId> {
        let waiting =
            self.pool.submissions.iter().filter(|(_, it)| it.assignment() == Assignment::AtDoor);
        waiting.map(|(slot, _)| SubmissionId(slot)).collect()
    }

    fn restarts(&self, cause: &str) -> u64 {
        self.pool.status().restarts[cause]
    }
}

#[test]
fn light_runs_share_an_awake_worker_and_heavy_ones_spread() {
    let mut fixture = Fixture::with_workers(3);
    let ids = [0, 0, 1_000_000, 1_000_000].map(|gas| fixture.submit_costing(gas).unwrap());
    assert_eq!(ids.map(|id| fixture.run_of(id).0.0), [1, 1, 2, 3]);
}

#[test]
fn workers_beyond_the_cores_compute_only_when_the_others_are_far_behind() {
    let mut fixture = Fixture::with_workers(3);
    fixture.pool.cores = 2;
    let ids = [(); 4].map(|()| fixture.submit_costing(20_000).unwrap());
    assert_eq!(ids.map(|id| fixture.run_of(id).0.0), [1, 2, 1, 2]);

    let mut fixture = Fixture::with_workers(3);
    fixture.pool.cores = 2;
    let ids = [1_000_000, 1_000_000, 0].map(|gas| fixture.submit_costing(gas).unwrap());
    assert_eq!(ids.map(|id| fixture.run_of(id).0.0), [1, 2, 3]);
}

#[test]
fn only_some_calls_may_be_assumed_and_a_lost_run_takes_its_own_along() {
    let mut fixture = Fixture::with_workers(2);
    let id = fixture.submit();
    let assume = |fixture: &mut Fixture, call| {
        let (worker, run) = fixture.run_of(id);
        fixture.receive(worker, FromWorker::Assumed { id: run, place: PLACE, call })
    };
    let delete = |bytes| Call::Db(rex_protocol::DbCall::Delete { key: "k".repeat(bytes) });
    assume(&mut fixture, delete(10_000)).unwrap();
    assert_eq!(fixture.event(id), Poll::Ready(Event::Assumed));
    assert!(assume(&mut fixture, delete(10_000)).is_err());
    assert!(assume(&mut fixture, Call::Sleep { ms: 1 }).is_err());

    fixture.kill(fixture.run_of(id).0, Signal::SIGKILL);
    fixture.replay(id);
    assume(&mut fixture, delete(1)).unwrap();
    fixture.wait_on_a_call(id).unwrap();
    assert!(assume(&mut fixture, delete(2)).is_err());
    assert_eq!(fixture.pool.take_assumed(id), [(PLACE, delete(1))]);
}

#[test]
fn runs_that_will_wait_long_spread() {
    let mut fixture = Fixture::with_workers(3);
    let ids = [(); 4].map(|()| fixture.submit_from(0, 0, Waits::Long).unwrap());
    assert_eq!(ids.map(|id| fixture.run_of(id).0.0), [1, 2, 3, 1]);
}

#[test]
fn run_stays_on_its_own_thread_while_a_worker_there_has_room() {
    let mut fixture = Fixture::on_threads(2, 2);
    let ids = [(); 4].map(|()| fixture.submit_from(1, 0, Waits::Briefly).unwrap());
    assert_eq!(ids.map(|id| fixture.run_of(id).0.0), [2, 2, 2, 1]);
}

#[test]
fn run_goes_to_another_thread_only_if_its_own_worker_is_far_behind() {
    for (gas, second_worker) in [(20_000, 2), (200_000, 1)] {
        let mut fixture = Fixture::on_threads(2, 2);
        let ids = [(); 2].map(|()| fixture.submit_from(1, gas, Waits::Briefly).unwrap());
        assert_eq!(ids.map(|id| fixture.run_of(id).0.0), [2, second_worker], "{gas}");
    }
}

#[test]
fn queue_grows_by_the_capacity_of_the_workers_that_a_roll_has_yet_to_replace() {
    let mut fixture = Fixture::with_workers(2);
    fixture.pool.propose(generation(2, 2), fixture.now);
    fixture.start_workers();
    assert_eq!((0..20).filter(|_| fixture.submit_costing(0).is_ok()).count(), 2 * 3 + 2);
}

#[test]
fn after_a_stall_a_worker_gets_runs_only_once_it_has_answered() {
    let mut fixture = Fixture::with_workers(3);
    let id = fixture.submit();
    fixture.pass(200 * MILLISECOND);
    fixture.pool.on_exit(WorkerId(1), ExitReason::Stalled, fixture.now, 1.0);
    assert_eq!(fixture.event(id), Poll::Ready(Event::Lost));
    fixture.pool.replay(id);
    assert_eq!(fixture.pool.queue, [id]);
    fixture.receive(WorkerId(3), FromWorker::Heartbeat).unwrap();
    assert_eq!(fixture.run_of(id).0, WorkerId(3));
    fixture.pass(200 * MILLISECOND);
    assert_eq!(
        fixture.pool.fleet.workers()[0].lifecycle().clone(),
        Lifecycle::Exiting(Some(ExitReason::Stalled))
    );
}

#[test]
fn full_queue_sheds_and_drains_in_order() {
    let mut fixture = Fixture::with_workers(1);
    let ids = [(); 5].map(|()| fixture.submit());
    assert_eq!(fixture.submit_costing(0), Err(Refusal::QueueFull(2)));
    fixture.end(ids[0], Outcome::Streamed { status: 200 });
    assert_eq!(fixture.at_door(), [ids[4]]);
}

#[test]
fn roll_never_drops_below_the_count() {
    let mut fixture = Fixture::with_workers(3);
    fixture.pool.propose(generation(2, 3), fixture.now);
    for expected in [[1, 1, 2], [1, 2, 2], [2, 2, 2]] {
        assert_eq!(fixture.start_workers(), 1);
        assert_eq!(fixture.ready_generations(), expected);
    }
    assert_eq!(fixture.start_workers(), 0);
}

#[test]
fn refused_generation_changes_nothing() {
    let mut fixture = Fixture::with_workers(2);
    let mut proof = fixture.pool.propose(generation(2, 2), fixture.now);
    let prover = fixture.pool.take_spawn_requests()[0].id;
    let refusal = fixture.receive(prover, FromWorker::Refused(Vec::new())).unwrap_err();
    fixture.pool.on_exit(prover, refusal, fixture.now, 1.0);
    assert_eq!(proof.try_recv(), Ok(Err(Rejection::Compile(Vec::new()))));
    assert_eq!((fixture.ready_generations(), fixture.start_workers()), (vec![1, 1], 0));
}

#[test]
fn run_replays_on_its_own_generation_after_that_has_lost_every_worker() {
    let mut fixture = Fixture::with_workers(1);
    let id = fixture.submit();
    fixture.pool.propose(generation(2, 1), fixture.now);
    fixture.start_workers();
    fixture.kill(fixture.run_of(id).0, Signal::SIGKILL);
    fixture.replay(id);
    let (extra, _) = fixture.run_of(id);
    assert_eq!(fixture.pool.fleet.worker(extra).unwrap().generation().number, 1);
    fixture.end(id, Outcome::Streamed { status: 200 });
    assert_eq!(
        fixture.pool.take_frames(extra, &mut Default::default(), Waker::noop()),
        Err(ExitReason::Drained)
    );
}

#[test]
fn poison_costs_three_workers_and_spares_its_neighbour() {
    let mut fixture = Fixture::with_workers(1);
    let [poison, neighbour] = [fixture.submit(), fixture.submit()];
    fixture.kill(fixture.run_of(poison).0, Signal::SIGABRT);
    fixture.replay(poison);
    fixture.replay(neighbour);
    let (second, run) = fixture.run_of(poison);
    fixture.receive(second, FromWorker::Entering(run)).unwrap();
    fixture.kill(second, Signal::SIGABRT);
    fixture.replay(poison);
    fixture.replay(neighbour);
    assert_ne!(fixture.run_of(poison).0, fixture.run_of(neighbour).0);
    fixture.kill(fixture.run_of(poison).0, Signal::SIGABRT);
    assert_eq!(
        [fixture.event(poison), fixture.event(neighbour)],
        [Poll::Ready(Event::TooManyCrashes), Poll::Pending]
    );
    assert_eq!(fixture.restarts("crash"), 3);
}

#[test]
fn kills_from_outside_are_nobodys_fault() {
    let mut fixture = Fixture::with_workers(1);
    let id = fixture.submit();
    for _ in 0..20 {
        fixture.kill(fixture.run_of(id).0, Signal::SIGKILL);
        fixture.replay(id);
    }
    assert!(!fixture.pool.submissions[id.0].is_suspect());
}

#[test]
fn storm_of_overruns_shares_restarts() {
    let mut fixture = Fixture::with_workers(1);
    for _ in 0..50 {
        let id = fixture.submit();
        fixture.end(id, out_of_gas());
        fixture.pass(MILLISECOND);
        fixture.start_workers();
    }
    assert_eq!(
        (fixture.restarts("gas"), fixture.pool.fleet.workers().last().unwrap().id().0),
        (2, 2)
    );
}

#[test]
fn only_a_worker_that_owes_a_frame_can_stall() {
    let mut fixture = Fixture::with_workers(1);
    let id = fixture.submit();
    fixture.wait_on_a_call(id).unwrap();
    fixture.pass(200 * MILLISECOND);
    assert_eq!(fixture.pool.fleet.workers()[0].lifecycle().clone(), Lifecycle::Ready);
    fixture.pool.resume(id, Default::default(), &Default::default());
    fixture.pass(200 * MILLISECOND);
    assert_eq!(
        fixture.pool.fleet.workers()[0].lifecycle().clone(),
        Lifecycle::Exiting(Some(ExitReason::Stalled))
    );
}

#[test]
fn workers_that_cannot_start_back_off_exponentially() {
    let mut fixture = Fixture::with_workers(1);
    fixture.kill(WorkerId(1), Signal::SIGKILL);
    let mut request = fixture.pool.take_spawn_requests().remove(0);
    let pauses = [(); 4].map(|()| {
        fixture.kill(request.id, Signal::SIGSEGV);
        let since = fixture.now;
        request = loop {
            fixture.pass(MILLISECOND);
            if let Some(request) = fixture.pool.take_spawn_requests().pop() {
                break request;
            }
        };
        (fixture.now - since).as_millis()
    });
    assert_eq!(pauses, [10, 20, 40, 80]);
}

#[test]
fn frames_about_anothers_run_or_out_of_turn_break_the_protocol() {
    let mut fixture = Fixture::with_workers(2);
    let id = fixture.submit();
    let done = FromWorker::Done {
        id: fixture.run_of(id).1,
        gas: 0,
        outcome: Outcome::Streamed { status: 200 },
    };
    assert!(matches!(fixture.receive(WorkerId(2), done), Err(ExitReason::BrokeProtocol(_))));
    assert_eq!(fixture.event(id), Poll::Pending);
    fixture.wait_on_a_call(id).unwrap();
    assert!(matches!(fixture.wait_on_a_call(id), Err(ExitReason::BrokeProtocol(_))));
}

#[test]
fn shed_runs_come_back_only_as_many_as_fit() {
    let mut fixture = Fixture::with_workers(1);
    let ids = [(); 3].map(|()| fixture.submit());
    for id in ids {
        fixture.end(id, Outcome::Shed);
        fixture.replay(id);
    }
    assert_eq!(fixture.pool.queue, [ids[2]]);
    fixture.end(ids[0], Outcome::Streamed { status: 200 });
    assert!(fixture.pool.queue.is_empty());
}

#[test]
fn expired_run_frees_its_slot_once_the_worker_confirms() {
    let mut fixture = Fixture::with_workers(1);
    let id = fixture.submit();
    fixture.wait_on_a_call(id).unwrap();
    fixture.pass(Duration::from_secs(10));
    assert_eq!(fixture.event(id), Poll::Ready(Event::Expired));
    fixture.pool.release(id);
    assert!(!fixture.pool.is_idle());
    fixture.end(id, Outcome::Cancelled { computing: None });
    assert!(fixture.pool.is_idle());
    assert_eq!(fixture.restarts("timeout"), 0);
}

#[test]
fn work_that_has_begun_goes_first_into_a_full_queue_and_is_no_replay() {
    let mut fixture = Fixture::with_workers(1);
    let ids = [(); 5].map(|()| fixture.submit());
    let begun = fixture.submit_as(Admission::Begun);
    assert_eq!((fixture.pool.queue.clone(), fixture.at_door()), ([begun].into(), ids[3..].into()));
    fixture.end(ids[0], Outcome::Streamed { status: 200 });
    assert_eq!((fixture.pool.queue.len(), fixture.at_door()), (0, ids[3..].into()));
    assert_eq!(fixture.pool.replays, 0);
}

#[test]
fn background_work_takes_no_place_from_requests() {
    let mut fixture = Fixture::with_workers(1);
    for _ in 0..10 {
        fixture.submit_as(Admission::Background);
    }
    let ids = [(); 4].map(|()| fixture.submit());
    assert_eq!(fixture.at_door(), [ids[3]]);
}

#[test]
fn deadline_does_not_overwrite_an_outcome_that_is_yet_to_be_read() {
    let mut fixture = Fixture::with_workers(1);
    let id = fixture.submit();
    fixture.end(id, Outcome::Streamed { status: 200 });
    fixture.pass(Duration::from_secs(10));
    assert!(matches!(fixture.event(id), Poll::Ready(Event::Done { .. })));
}

#[test]
fn worker_is_not_blamed_while_its_own_task_is_held_up() {
    let mut fixture = Fixture::with_workers(1);
    fixture.submit();
    for _ in 0..100 {
        fixture.pool.tick(fixture.now, 10 * MILLISECOND, false);
    }
    assert_eq!(fixture.pool.fleet.workers()[0].lifecycle().clone(), Lifecycle::Ready);
    fixture.pass(200 * MILLISECOND);
    assert_eq!(
        fixture.pool.fleet.workers()[0].lifecycle().clone(),
        Lifecycle::Exiting(Some(ExitReason::Stalled))
    );
}

#[test]
fn failed_link_is_no_fault_of_the_runs() {
    let mut fixture = Fixture::with_workers(1);
    let id = fixture.submit();
    let (worker, _) = fixture.run_of(id);
    fixture.pool.on_exit(worker, ExitReason::link_failed("no buffer space"), fixture.now, 1.0);
    fixture.replay(id);
    assert!(!fixture.pool.submissions[id.0].is_suspect());
}

#[test]
fn runs_that_wait_long_leave_one_worker_to_brief_runs_until_the_others_are_full() {
    let mut fixture = Fixture::with_workers(4);
    let first = fixture.pool.fleet.workers()[0].id();
    for _ in 0..9 {
        let id = fixture.submit_from(0, 0, Waits::Long).unwrap();
        assert_ne!(fixture.run_of(id).0, first);
    }
    let overflow = fixture.submit_from(0, 0, Waits::Long).unwrap();
    assert_eq!(fixture.run_of(overflow).0, first);
}

#[test]
fn a_route_with_no_history_may_use_the_worker_that_is_kept_free_and_a_reload_keeps_history() {
    let mut fixture = Fixture::with_workers(4);
    let submit = |fixture: &mut Fixture, script| {
        let generation = fixture.pool.fleet.current().cloned().unwrap();
        let new = submission(generation, script, fixture.now + Duration::from_secs(10));
        let id = fixture.pool.submit(new, 0, fixture.now).unwrap();
        (id, fixture.run_of(id).0 == fixture.pool.fleet.workers()[0].id())
    };
    let (slow, is_on_first) = submit(&mut fixture, 1);
    assert!(is_on_first);
    fixture.wait_on_a_call(slow).unwrap();
    fixture.pass(10 * MILLISECOND);
    fixture.pass(10 * MILLISECOND);
    fixture.end(slow, Outcome::Streamed { status: 200 });

    fixture.pool.propose(generation(2, 4), fixture.now);
    while fixture.start_workers() > 0 {}
    for old in 1..=4 {
        fixture.pool.on_exit(WorkerId(old), ExitReason::Drained, fixture.now, 1.0);
    }
    assert_eq!(
        [1, 1, 1, 1, 2].map(|script| submit(&mut fixture, script).1),
        [false, false, false, false, true]
    );
}

#[test]
fn a_request_that_is_refused_late_hears_that_and_not_its_deadline() {
    let mut fixture = Fixture::with_workers(1);
    let ids = [(); 4].map(|()| fixture.submit());
    fixture.pass(Duration::from_secs(11));
    assert_eq!(fixture.event(ids[0]), Poll::Ready(Event::Expired));
    assert_eq!(fixture.event(ids[3]), Poll::Ready(Event::Refused(Refusal::TooLate)));
}

#[test]
fn large_frame_needs_credit_or_an_accepted_offer() {
    const BYTES: usize = rex_protocol::CREDIT_BYTES;
    let budget = crate::budget::Budget::new(64 << 20, 1, 1).share();
    let mut fixture = Fixture::with_workers(1);
    let call = |fixture: &mut Fixture, (worker, run)| {
        let call = Call::Sleep { ms: 1 };
        let frame = FromWorker::Call { id: run, place: PLACE, call, read_files: false };
        fixture.pool.receive(
            worker,
            frame,
            crate::pool::state::LargeFrame::of(BYTES, &budget),
            fixture.now,
        )
    };
    let begin = |fixture: &mut Fixture, is_offered: bool| {
        let id = fixture.submit();
        let (worker, run) = fixture.run_of(id);
        if is_offered {
            let offer = FromWorker::Offer { id: run, bytes: BYTES, is_outcome: false };
            fixture.receive(worker, offer).unwrap();
            fixture.pool.accept_offer(id, budget.charge(2 * BYTES));
        }
        (id, (worker, run))
    };
    // On credit, accepted, and accepted just before a cancellation.
    for (is_offered, is_cancelled) in [(false, false), (true, false), (true, true)] {
        let (id, (worker, run)) = begin(&mut fixture, is_offered);
        if is_cancelled {
            fixture.pool.release(id);
        }
        call(&mut fixture, (worker, run)).unwrap();
        assert_eq!(budget.budget().status().buffer_bytes, if is_cancelled { 0 } else { 2 * BYTES });
        if !is_cancelled {
            fixture.pool.release(id);
        }
        let outcome = Outcome::Cancelled { computing: None };
        fixture.receive(worker, FromWorker::Done { id: run, gas: 0, outcome }).unwrap();
    }
    let (_, run) = begin(&mut fixture, false);
    assert!(call(&mut fixture, run).is_err(), "the credit is spent");
}
