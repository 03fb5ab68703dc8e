//! The scheduler, writing into memory.

use super::*;
use crate::link::Outbox;
use crate::loaded_code::LoadedCode;
use crate::process::scheduler::Scheduler;
use rex_protocol::{Answer, RunUpdate, Setup};
use std::io::{self, Write};

/// Each write, as a line that names its frames.
#[derive(Default)]
struct Writes(Vec<String>);

impl Write for Writes {
    fn write(&mut self, batch: &[u8]) -> io::Result<usize> {
        let mut reader = FrameReader::new(usize::MAX);
        let mut rest = batch;
        while !rest.is_empty() {
            let count = io::Read::read(&mut rest, reader.space())?;
            reader.filled(count);
        }
        let frames = std::iter::from_fn(|| reader.next_frame().unwrap().map(summary));
        self.0.push(frames.collect::<Vec<_>>().join(", "));
        Ok(batch.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Scheduler<Writes> {
    fn with(setup: Setup) -> Self {
        Self::new(LoadedCode::new(setup), 3 << 19, Outbox::new(Writes::default()))
    }

    fn begin(&mut self, id: u64, script: u32, suspect: bool, reserved: bool) {
        let start = &start(script);
        self.accept(ToWorker::Run { id: RunId(id), suspect, reserved, start }).unwrap();
    }

    fn wake(&mut self, id: u64) {
        let answer = &encode(&Answer::None);
        self.accept(ToWorker::Resume { id: RunId(id), update: Default::default(), answer })
            .unwrap();
    }

    fn writes_of_a_turn(&mut self) -> Vec<String> {
        self.turn().unwrap();
        std::mem::take(&mut self.outbox.sink.0)
    }

    fn frames_until_idle(&mut self) -> String {
        let mut writes = Vec::new();
        while !self.is_idle() {
            writes.extend(self.writes_of_a_turn());
        }
        writes.join(", ")
    }
}

#[test]
fn frames_share_a_write_until_they_are_flushed() {
    let mut outbox = Outbox::new(Writes::default());
    outbox.push(&FromWorker::Left);
    outbox.push(&FromWorker::Heartbeat);
    outbox.flush().unwrap();
    outbox.flush().unwrap();
    assert_eq!(outbox.sink.0, ["Left, Heartbeat"]);
}

#[test]
fn a_new_run_overtakes_endless_ones() {
    let mut scheduler = Scheduler::with(setup(&SCRIPTS));
    (1..=3).for_each(|id| scheduler.begin(id, SPIN, false, false));
    assert!(scheduler.writes_of_a_turn().is_empty());
    scheduler.begin(4, QUICK, false, false);
    assert_eq!(scheduler.writes_of_a_turn(), ["reply 4"]);
}

#[test]
fn a_long_run_finishes_however_many_new_ones_come() {
    let mut scheduler = Scheduler::with(setup(&["1", "for i in 1..50000 do x = i end"]));
    scheduler.begin(0, 1, false, false);
    assert!((1..1000).any(|id| {
        scheduler.begin(id, QUICK, false, false);
        scheduler.writes_of_a_turn().contains(&"reply 0".into())
    }));
}

#[test]
fn a_computing_worker_sends_heartbeats_and_a_waiting_one_does_not() {
    let mut scheduler = Scheduler::with(Setup { heartbeat_ms: 0, ..setup(&SCRIPTS) });
    scheduler.begin(1, NAP, false, false);
    assert_eq!(scheduler.writes_of_a_turn(), ["call 1"]);
    assert!(scheduler.writes_of_a_turn().is_empty());
    scheduler.begin(2, SPIN, false, false);
    assert_eq!(scheduler.writes_of_a_turn(), ["Heartbeat"]);
}

#[test]
fn cancelling_tells_computing_from_waiting_and_ends_a_run_once() {
    let mut scheduler = Scheduler::with(setup(&SCRIPTS));
    scheduler.begin(1, SPIN, false, false);
    scheduler.begin(2, NAP, false, false);
    scheduler.writes_of_a_turn();
    [1, 2, 2]
        .into_iter()
        .for_each(|id| scheduler.accept(ToWorker::Cancel { id: RunId(id) }).unwrap());
    scheduler.wake(2);
    assert_eq!(scheduler.frames_until_idle(), "cancelled 1 in 1.rex, cancelled 2");
}

#[test]
fn each_step_of_a_suspect_is_announced_in_its_own_write() {
    let mut scheduler = Scheduler::with(setup(&SCRIPTS));
    scheduler.begin(1, NAP, true, false);
    assert_eq!(scheduler.writes_of_a_turn(), ["Entering(RunId(1))", "call 1, Left"]);
    scheduler.wake(1);
    assert_eq!(scheduler.writes_of_a_turn(), ["Entering(RunId(1))", "reply 1, Left"]);
}

#[test]
fn the_largest_unreserved_run_is_shed_when_memory_runs_short() {
    let mut scheduler = Scheduler::with(setup(&SCRIPTS));
    scheduler.begin(1, NAP, false, false);
    scheduler.begin(2, HOLD_A_MEGABYTE, false, false);
    assert_eq!(scheduler.frames_until_idle(), "call 1, call 2");
    scheduler.begin(3, HOLD_A_MEGABYTE, false, true);
    assert!(scheduler.frames_until_idle().contains("shed 2"));
    (1..=3).for_each(|id| scheduler.wake(id));
    assert_eq!(scheduler.frames_until_idle(), "reply 1, reply 3");
}

#[test]
fn a_run_that_cannot_be_replayed_is_never_shed() {
    let source = "time.sleep(1) s = 'x' for i in 1..20 do s += s end time.sleep(1) s.size";
    let frames = |irreplaceable| {
        let mut scheduler = Scheduler::with(setup(&[source]));
        for id in [1, 2] {
            scheduler.begin(id, 0, false, false);
            scheduler.frames_until_idle();
            let update = RunUpdate { irreplaceable, ..RunUpdate::default() };
            let answer = &encode(&Answer::None);
            scheduler.accept(ToWorker::Resume { id: RunId(id), update, answer }).unwrap();
        }
        scheduler.frames_until_idle()
    };
    assert!(frames(false).contains("shed"));
    assert!(!frames(true).contains("shed"));
}

#[test]
fn headers_that_survive_a_failure_are_reported_only_when_one_is_still_possible() {
    let frames = |rest: &str, suspect| {
        let source =
            format!("res.headers.x-a = 1 res.headers.access-control-allow-origin = '*' {rest}");
        let mut scheduler = Scheduler::with(setup(&[&source]));
        scheduler.begin(1, 0, suspect, false);
        scheduler.frames_until_idle()
    };
    assert_eq!(frames("1", false), "reply 1");
    assert_eq!(frames("none.a = 1", false), "keep access-control-allow-origin, failed 1");
    assert_eq!(frames("time.sleep(1)", false), "keep access-control-allow-origin, call 1");
    // A suspect's are written out before its next instruction.
    assert!(frames("1", true).contains("keep access-control-allow-origin, Left, Entering"));
}

/// A start whose outcome carries the script's value.
fn request(script: u32) -> Vec<u8> {
    let input = rex_protocol::Input::Request(rex_protocol::Request::default());
    encode(&Start { chain: vec![ScriptId(script)].into(), input, ..Start::default() })
}

#[test]
fn large_frames_spend_the_credit_and_then_wait_to_be_accepted_while_others_pass() {
    let text = "s = 'xxx' for i in 1..17 do s += s end";
    let (reply, call) = (format!("{text} s"), format!("{text} db.set('k', s)"));
    let setup = setup(&[&reply, &call, "1"]);
    let mut scheduler =
        Scheduler::new(LoadedCode::new(setup), 64 << 20, Outbox::new(Writes::default()));
    let mut frames_of = |message: ToWorker| {
        scheduler.accept(message).unwrap();
        let mut writes = scheduler.writes_of_a_turn();
        writes.push(scheduler.frames_until_idle());
        writes.concat()
    };
    let starts = [0, 1, 2].map(request);
    let run = |id, script: usize| ToWorker::Run {
        id: RunId(id),
        suspect: false,
        reserved: false,
        start: &starts[script],
    };
    assert_eq!(frames_of(run(1, 0)), "reply 1");
    assert_eq!(frames_of(run(2, 0)), "offer 2");
    assert_eq!(frames_of(run(3, 1)), "offer 3");
    assert_eq!(frames_of(run(4, 0)), "offer 4");
    assert_eq!(frames_of(run(5, 2)), "reply 5");
    assert_eq!(frames_of(ToWorker::Accept { id: RunId(3) }), "call 3");
    assert_eq!(frames_of(ToWorker::Accept { id: RunId(2) }), "reply 2");
    assert_eq!(frames_of(ToWorker::Cancel { id: RunId(4) }), "cancelled 4");
    assert_eq!(frames_of(ToWorker::Accept { id: RunId(4) }), "");
    frames_of(ToWorker::Credit { bytes: 400_000 });
    assert_eq!(frames_of(run(6, 0)), "reply 6");
}

#[test]
fn offered_outcomes_count_as_memory_and_can_be_shed() {
    let text = "s = 'x' for i in 1..20 do s += s end";
    let mut scheduler =
        Scheduler::with(setup(&[&format!("{text} s"), &format!("{text} time.sleep(1) s")]));
    let start = &request(0);
    scheduler
        .accept(ToWorker::Run { id: RunId(1), suspect: false, reserved: false, start })
        .unwrap();
    assert_eq!(scheduler.frames_until_idle(), "offer 1");
    scheduler.begin(2, 1, false, true);
    assert!(scheduler.frames_until_idle().contains("shed 1"));
}
