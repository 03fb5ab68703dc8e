//! Processes: starting and ending them, and what `/proc` says about them.

use super::{Signal, until_some};
use std::ffi::OsStr;
use std::fs;
use std::io::{self, Seek, Write};
use std::process::{Child, Command, ExitStatus};
use tempfile::NamedTempFile;

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_rex-supervisor");

/// A command that inherits none of the variables that configure a server.
pub(crate) fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars_os() {
        let text = name.to_string_lossy();
        if ["REX_", "LISTEN_", "PORT", "NOTIFY_SOCKET"].iter().any(|it| text.starts_with(it)) {
            command.env_remove(name);
        }
    }
    command
}

/// Runs `rex-supervisor ARGUMENTS` to its end.
pub(crate) fn rex(arguments: &[&str]) -> Outcome {
    run(command(BINARY).args(arguments), "")
}

/// Runs a command to its end, with `input` on its standard input.
pub(crate) fn run(command: &mut Command, input: &str) -> Outcome {
    let mut stdin = tempfile::tempfile().unwrap();
    stdin.write_all(input.as_bytes()).unwrap();
    stdin.rewind().unwrap();
    let process = Process::spawn(command.stdin(stdin));
    process.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")).outcome()
}

#[derive(Debug)]
pub(crate) struct Outcome {
    /// `None` if a signal ended it.
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Outcome {
    /// Asserts exit 0, and gives the standard output.
    #[track_caller]
    pub(crate) fn success(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// Asserts the exit code, and gives both outputs.
    #[track_caller]
    pub(crate) fn failure(self, code: i32) -> String {
        assert_eq!(self.code, Some(code), "{}{}", self.stdout, self.stderr);
        self.stdout + &self.stderr
    }
}

/// A child whose output goes to files, so that it never blocks on a pipe. Killed on drop.
pub(crate) struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
    leads_group: bool,
}

impl Process {
    pub(crate) fn spawn(command: &mut Command) -> io::Result<Self> {
        let (stdout, stderr) = (NamedTempFile::new()?, NamedTempFile::new()?);
        command.stdout(stdout.reopen()?).stderr(stderr.reopen()?);
        // A program that was just written is busy while another test's fork holds it open.
        let child = until_some("the program is closed", || match command.spawn() {
            Err(error) if error.kind() == io::ErrorKind::ExecutableFileBusy => None,
            spawned => Some(spawned),
        })?;
        Ok(Self { child, stdout, stderr, leads_group: false })
    }

    /// For the leader of a process group. The rest of the group, such as a supervisor's successors,
    /// is then killed on drop too.
    pub(super) fn with_its_group(mut self) -> Self {
        self.leads_group = true;
        self
    }

    pub(crate) fn pid(&self) -> Pid {
        Pid(self.child.id())
    }

    pub(crate) fn stdout(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stdout).unwrap()).into_owned()
    }

    pub(crate) fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into_owned()
    }

    pub(crate) fn exited(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    /// Waits for the process to end.
    #[track_caller]
    pub(crate) fn outcome(&mut self) -> Outcome {
        let status = until_some("the process exits", || self.exited());
        Outcome { code: status.code(), stdout: self.stdout(), stderr: self.stderr() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // A group's id is given to no other process while the group has a member. If it has
        // none, the leader's pid being in use means that it is someone else's.
        let is_reused = self.exited().is_some() && self.pid().status("State").is_some();
        if self.leads_group && !is_reused {
            let group = nix::unistd::Pid::from_raw(self.child.id().cast_signed());
            nix::sys::signal::killpg(group, Signal::SIGKILL).ok();
        }
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Pid(pub(crate) u32);

impl Pid {
    /// Does nothing if the process is gone.
    pub(crate) fn signal(self, signal: Signal) {
        nix::sys::signal::kill(nix::unistd::Pid::from_raw(self.0.cast_signed()), signal).ok();
    }

    /// A file of `/proc/PID`; empty if the process is gone.
    pub(crate) fn proc_file(self, name: &str) -> String {
        fs::read_to_string(format!("/proc/{}/{name}", self.0)).unwrap_or_default()
    }

    /// The first word of a field of `/proc/PID/status`.
    pub(crate) fn status(self, field: &str) -> Option<String> {
        let status = self.proc_file("status");
        let rest = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
        rest.split_whitespace().next().map(str::to_owned)
    }

    /// False for a zombie too.
    pub(crate) fn is_running(self) -> bool {
        self.status("State").is_some_and(|state| state != "Z" && state != "X")
    }

    /// Zombies included.
    pub(crate) fn children(self) -> Vec<Self> {
        let names = fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.file_name());
        let pids = names.filter_map(|name| name.to_str()?.parse().ok()).map(Self);
        pids.filter(|pid| pid.status("PPid") == Some(self.0.to_string())).collect()
    }

    pub(crate) fn descriptors(self) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.0)).unwrap().count()
    }

    /// Sets the soft limit on open files.
    pub(crate) fn limit_descriptors(self, limit: usize) {
        let arguments = [format!("--pid={}", self.0), format!("--nofile={limit}:")];
        run(command("prlimit").args(arguments), "").success();
    }

    /// The most memory that the process has had resident.
    pub(crate) fn peak_memory_mb(self) -> u64 {
        self.status("VmHWM").unwrap().parse::<u64>().unwrap() / 1024
    }
}
