//! Starts, kills and reaps worker processes, all from one thread.
//!
//! One thread, because the parent-death signal fires when the *spawning thread* ends, and because
//! a pid can't be reused between a kill and a reap that take turns.

use crate::threads::Threads;
use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;
use rex_protocol::Launch;
use std::collections::HashMap;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::{fmt, io};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Exit {
    Code(i32),
    Signal(Signal),
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Code(code) => write!(f, "exit code {code}"),
            Self::Signal(signal) => write!(f, "{signal}"),
        }
    }
}

pub(super) struct Child {
    pub(super) pid: u32,
    pub(super) socket: UnixStream,
    pub(super) exit: oneshot::Receiver<Exit>,
}

enum Errand {
    Spawn(Launch, oneshot::Sender<io::Result<Child>>),
    Kill(u32),
    Reap,
}

/// A process has one nursery, since it reaps every child. As PID 1, that includes orphans.
#[derive(Clone)]
pub(crate) struct Nursery {
    errands: mpsc::Sender<Errand>,
    /// Where the workers' sockets are served.
    pub(super) threads: Threads,
}

impl Nursery {
    pub(crate) fn start(threads: Threads) -> io::Result<Self> {
        let (errands, inbox) = mpsc::channel();
        let mut child_ended = signal(SignalKind::child())?;
        std::thread::Builder::new().name("rex-nursery".into()).spawn(move || tend(&inbox))?;
        let reaper = errands.clone();
        tokio::spawn(async move {
            while child_ended.recv().await.is_some() && reaper.send(Errand::Reap).is_ok() {}
        });
        Ok(Self { errands, threads })
    }

    pub(super) async fn spawn(&self, launch: Launch) -> io::Result<Child> {
        let (reply, child) = oneshot::channel();
        self.errands.send(Errand::Spawn(launch, reply)).ok();
        child.await.map_err(io::Error::other)?
    }

    pub(super) fn kill(&self, pid: u32) {
        self.errands.send(Errand::Kill(pid)).ok();
    }
}

type Living = HashMap<u32, oneshot::Sender<Exit>>;

fn tend(inbox: &mpsc::Receiver<Errand>) {
    let mut living = Living::new();
    for errand in inbox {
        match errand {
            Errand::Spawn(launch, reply) => drop(reply.send(spawn(launch, &mut living))),
            Errand::Kill(pid) if living.contains_key(&pid) => {
                kill(Pid::from_raw(pid.cast_signed()), Signal::SIGKILL).ok();
            }
            Errand::Kill(_) => {}
            Errand::Reap => reap(&mut living),
        }
    }
}

fn spawn(launch: Launch, living: &mut Living) -> io::Result<Child> {
    let (socket, workers_end) = UnixStream::pair()?;
    socket.set_nonblocking(true)?;
    // Not the path on disk: an upgrade there must not mix two versions.
    let pid = Command::new("/proc/self/exe")
        .arg0(Launch::PROCESS_NAME)
        .args(launch.to_args())
        .env_clear()
        .process_group(0)
        .stdin(OwnedFd::from(workers_end))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()?
        .id();
    let (ended, exit) = oneshot::channel();
    living.insert(pid, ended);
    Ok(Child { pid, socket, exit })
}

fn reap(living: &mut Living) {
    loop {
        let (pid, exit) = match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
            Ok(WaitStatus::Exited(pid, code)) => (pid, Exit::Code(code)),
            Ok(WaitStatus::Signaled(pid, signal, _)) => (pid, Exit::Signal(signal)),
            Ok(WaitStatus::StillAlive) | Err(Errno::ECHILD) => return,
            Ok(_) | Err(_) => continue,
        };
        if let Some(ended) = living.remove(&pid.as_raw().cast_unsigned()) {
            ended.send(exit).ok();
        }
    }
}
