//! The scheduler, writing into memory, and the whole process, on a real socket.

use super::link::Outbox;
use super::scheduler::Scheduler;
use crate::generation::Generation;
use crate::run::tests::setup;
use nix::sys::signal::{Signal, kill};
use rex_protocol::{
    Answer, FrameReader, FromWorker, Launch, Outcome, Request, RunId, ScriptId, Setup, ToWorker,
    encode, write_frame,
};
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, ExitCode, Stdio};

const SCRIPTS: [&str; 5] = [
    "1",
    "while true do end",
    "time.sleep(1)",
    "s = 'x' for i in 1..20 do s += s end time.sleep(1) s.size",
    "markdown.render('[a]\n\n[a]: /b') + crypto.hash('sha1', time.uuid())",
];
const QUICK: u32 = 0;
const SPIN: u32 = 1;
const NAP: u32 = 2;
const HOLD_A_MEGABYTE: u32 = 3;
const USE_LIBRARIES: u32 = 4;

fn request(script: u32) -> Vec<u8> {
    encode(&Request { chain: vec![ScriptId(script)].into(), ..Request::default() })
}

/// Each write, as a line that names its frames.
#[derive(Default)]
struct Writes(Vec<String>);

impl Write for Writes {
    fn write(&mut self, batch: &[u8]) -> io::Result<usize> {
        let mut reader = FrameReader::new(usize::MAX);
        reader.space()[..batch.len()].copy_from_slice(batch);
        reader.filled(batch.len());
        let frames = std::iter::from_fn(|| reader.next_frame().unwrap().map(summary));
        self.0.push(frames.collect::<Vec<_>>().join(", "));
        Ok(batch.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn summary(frame: FromWorker) -> String {
    match frame {
        FromWorker::Call { id, .. } => format!("call {}", id.0),
        FromWorker::Done { id, outcome, .. } => match outcome {
            Outcome::Reply { .. } => format!("reply {}", id.0),
            Outcome::Shed => format!("shed {}", id.0),
            Outcome::Cancelled { computing: None } => format!("cancelled {}", id.0),
            Outcome::Cancelled { computing: Some(at) } => {
                format!("cancelled {} in {}", id.0, at.file)
            }
            other => format!("{other:?}"),
        },
        other => format!("{other:?}"),
    }
}

impl Scheduler<Writes> {
    fn with(setup: Setup) -> Self {
        Self::new(Generation::new(setup), 3 << 19, Outbox::new(Writes::default()))
    }

    fn begin(&mut self, id: u64, script: u32, suspect: bool, reserved: bool) {
        let request = &request(script);
        self.accept(ToWorker::Run { id: RunId(id), suspect, reserved, request }).unwrap();
    }

    fn wake(&mut self, id: u64) {
        let answer = &encode(&Answer::None);
        self.accept(ToWorker::Resume { id: RunId(id), now_ms: None, answer }).unwrap();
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

/// A copy of the calling test that has become a worker.
struct Worker {
    process: Child,
    socket: UnixStream,
    reader: FrameReader,
}

impl Worker {
    /// Not 0, which is also how a copy that ran no test at all would exit.
    const CLEAN_EXIT: i32 = 42;

    fn start(scripts: &[&str], prove: bool) -> Self {
        const MARK: &str = "REX_TEST_AS_WORKER";
        if std::env::var_os(MARK).is_some() {
            let parent = std::os::unix::process::parent_id();
            let code =
                super::main(Launch { parent, memory_budget: 64 << 20, require_seccomp: true });
            std::process::exit(if code == ExitCode::SUCCESS { Self::CLEAN_EXIT } else { 1 });
        }
        let (socket, theirs) = UnixStream::pair().unwrap();
        let process = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", std::thread::current().name().unwrap()])
            .envs([(MARK, "1"), ("MALLOC_ARENA_MAX", "1")])
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        let mut worker = Self { process, socket, reader: FrameReader::new(usize::MAX) };
        worker.send(&ToWorker::Setup { prove, setup: &encode(&setup(scripts)) });
        worker
    }

    fn send(&mut self, message: &ToWorker) {
        let mut frame = Vec::new();
        write_frame(&mut frame, message);
        self.socket.write_all(&frame).unwrap();
    }

    fn receive(&mut self) -> FromWorker {
        loop {
            if let Some(frame) = self.reader.next_frame().unwrap() {
                return frame;
            }
            let count = self.socket.read(self.reader.space()).unwrap();
            assert!(count > 0, "the worker ended: {:?}", self.process.wait());
            self.reader.filled(count);
        }
    }

    fn exit_code(mut self) -> Option<i32> {
        drop(self.socket);
        self.process.wait().unwrap().code()
    }
}

#[test]
fn a_sandboxed_worker_serves_through_signals_until_its_socket_closes() {
    let mut worker = Worker::start(&SCRIPTS, false);
    assert!(matches!(worker.receive(), FromWorker::Ready(layers) if layers.seccomp));
    let pid = nix::unistd::Pid::from_raw(worker.process.id().cast_signed());
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
        kill(pid, signal).unwrap();
    }
    for (id, script) in [(RunId(1), SPIN), (RunId(2), USE_LIBRARIES)] {
        worker.send(&ToWorker::Run {
            id,
            suspect: false,
            reserved: false,
            request: &request(script),
        });
    }
    assert_eq!(summary(worker.receive()), "reply 2");
    assert_eq!(worker.exit_code(), Some(Worker::CLEAN_EXIT));
}

#[test]
fn proving_reports_every_broken_script() {
    let mut worker = Worker::start(&["1 +", "1", "\n)"], true);
    let FromWorker::Refused(errors) = worker.receive() else { panic!("not refused") };
    let places: Vec<_> = errors.iter().map(|error| (error.file.as_str(), error.line)).collect();
    assert_eq!(places, [("0.rex", 1), ("2.rex", 2)]);
    assert_eq!(worker.exit_code(), Some(1));
}
