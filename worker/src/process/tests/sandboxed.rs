//! The whole process, in its sandbox and on a real socket.

use super::*;
use crate::run::tests::tokens::SIGNED_TOKENS;
use nix::sys::signal::{Signal, kill};
use rex_protocol::{CheckInput, FromChecker, Launch, write_frame};
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, ExitCode, Stdio};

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
        Self::starting_with(&ToWorker::Setup { prove, setup: &encode(&setup(scripts)) })
    }

    fn starting_with(first_message: &ToWorker) -> Self {
        const MARK: &str = "REX_TEST_AS_WORKER";
        if std::env::var_os(MARK).is_some() {
            let parent = std::os::unix::process::parent_id();
            let code =
                crate::main(Launch { parent, memory_budget: 64 << 20, require_seccomp: true });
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
        worker.send(first_message);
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
        worker.send(&ToWorker::Run { id, suspect: false, reserved: false, start: &start(script) });
    }
    assert_eq!(summary(worker.receive()), "reply 2");
    assert_eq!(worker.exit_code(), Some(Worker::CLEAN_EXIT));
}

#[test]
fn the_library_needs_nothing_that_the_sandbox_denies() {
    let checks = "
        results = [jwt.verify(token, {keys: keys}) for token in tokens]
        results.push(time.format(0, '%Z', {zone: 'Europe/Paris'}) == 'CET')
        results.push(regex.match('(?i)\\\\bé', 'É'))
        results.push(markdown.meta('---\na: 1\n---').a)
        results.push(markdown.meta('+++\na = 1\n+++').a)
        for result in results do unless result do none.failed = 1 end end";
    let mut worker = Worker::start(&[&format!("{SIGNED_TOKENS}{checks}")], true);
    assert!(matches!(worker.receive(), FromWorker::Ready(layers) if layers.seccomp));
    worker.send(&ToWorker::Run { id: RunId(1), suspect: false, reserved: false, start: &start(0) });
    assert_eq!(summary(worker.receive()), "reply 1");
}

#[test]
fn proving_reports_every_broken_script() {
    let mut worker = Worker::start(&["1 +", "1", "\n)"], true);
    let FromWorker::Refused(errors) = worker.receive() else { panic!("not refused") };
    let places: Vec<_> = errors.iter().map(|error| (error.file.as_str(), error.line)).collect();
    assert_eq!(places, [("0.rex", 1), ("2.rex", 2)]);
    assert_eq!(worker.exit_code(), Some(1));
}

#[test]
fn a_worker_that_is_asked_to_check_answers_and_exits() {
    let input =
        CheckInput { scripts: setup(&["1 +", "db.ste('k', 1)"]).scripts, ..CheckInput::default() };
    let mut worker = Worker::starting_with(&ToWorker::Check(Box::new(input)));
    let FromWorker::Check(FromChecker::Done(found)) = worker.receive() else {
        panic!("not checked")
    };
    assert_eq!([&found.errors[0].file, &found.warnings[0].file], ["0.rex", "1.rex"]);
    assert_eq!(worker.exit_code(), Some(Worker::CLEAN_EXIT));
}
