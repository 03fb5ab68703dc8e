//! Starts, kills and reaps every child process, all from one thread.
//!
//! The parent-death signal fires when the *spawning thread* ends, so that thread must last as long
//! as the process. And since the same thread kills and reaps, it never signals a pid that has been
//! reaped and given to another process.

use crate::threads::Threads;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rex_protocol::Launch;
use std::collections::HashMap;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{self, Stdio};
use std::sync::mpsc;
use std::{fmt, io};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExitStatus {
    Code(i32),
    Signal(Signal),
    /// These have numbers, and no names.
    RealTimeSignal(i32),
}

impl From<process::ExitStatus> for ExitStatus {
    fn from(status: process::ExitStatus) -> Self {
        match status.signal() {
            Some(number) => number.try_into().map_or(Self::RealTimeSignal(number), Self::Signal),
            None => Self::Code(status.code().unwrap_or_default()),
        }
    }
}

impl fmt::Display for ExitStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Code(code) => write!(f, "exit code {code}"),
            Self::Signal(signal) => write!(f, "{signal}"),
            Self::RealTimeSignal(number) => write!(f, "signal {number}"),
        }
    }
}

/// A worker's process.
pub struct Child {
    pub pid: u32,
    /// Non-blocking.
    pub socket: UnixStream,
    pub exit: oneshot::Receiver<ExitStatus>,
}

/// A child's pid, and where its exit is reported.
type Spawned = (u32, oneshot::Receiver<ExitStatus>);

/// What the spawner's thread is asked to do.
enum Command {
    Spawn(Box<process::Command>, oneshot::Sender<io::Result<Spawned>>),
    Kill(u32),
    Reap,
}

/// A process has one spawner, since it reaps every child. As PID 1, that includes orphans.
#[derive(Clone)]
pub struct Spawner {
    commands: mpsc::Sender<Command>,
    /// Where the workers' sockets are served.
    pub(super) threads: Threads,
}

impl Spawner {
    pub fn start(threads: Threads) -> io::Result<Self> {
        let (commands, inbox) = mpsc::channel();
        let mut child_ended = signal(SignalKind::child())?;
        std::thread::Builder::new()
            .name("rex-spawner".into())
            .spawn(move || run_commands(&inbox))?;
        let reaper = commands.clone();
        tokio::spawn(async move {
            while child_ended.recv().await.is_some() {
                if reaper.send(Command::Reap).is_err() {
                    return;
                }
            }
        });
        Ok(Self { commands, threads })
    }

    /// Starts a worker.
    pub async fn spawn(&self, launch: Launch) -> io::Result<Child> {
        let (socket, workers_end) = UnixStream::pair()?;
        socket.set_nonblocking(true)?;
        // Not the path on disk: an upgrade there must not mix two versions.
        let mut command = process::Command::new("/proc/self/exe");
        command
            .arg0(Launch::PROCESS_NAME)
            .args(launch.to_args())
            .env_clear()
            .process_group(0)
            .stdin(OwnedFd::from(workers_end))
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let (pid, exit) = self.spawn_command(command).await?;
        Ok(Child { pid, socket, exit })
    }

    /// Starts any program, as the command describes it. The command is dropped once it has started,
    /// which closes this process's copy of the descriptors in it. For pipes, give it one end of
    /// [`std::io::pipe`]. If this future is dropped, the child is killed.
    pub async fn spawn_command(&self, command: process::Command) -> io::Result<Spawned> {
        let (reply, receiver) = oneshot::channel();
        let mut reply_slot = ReplySlot { spawner: self, receiver };
        self.commands.send(Command::Spawn(Box::new(command), reply)).ok();
        (&mut reply_slot.receiver).await.map_err(io::Error::other)?
    }

    /// Sends SIGKILL. Does nothing if the child has been reaped.
    pub fn kill(&self, pid: u32) {
        self.commands.send(Command::Kill(pid)).ok();
    }
}

/// Kills a child that was started for a caller who stopped waiting before it took the reply.
struct ReplySlot<'a> {
    spawner: &'a Spawner,
    receiver: oneshot::Receiver<io::Result<Spawned>>,
}

impl Drop for ReplySlot<'_> {
    fn drop(&mut self) {
        self.receiver.close();
        if let Ok(Ok((pid, _))) = self.receiver.try_recv() {
            self.spawner.kill(pid);
        }
    }
}

/// The children that have not been reaped, by pid.
#[derive(Default)]
struct Children(HashMap<u32, oneshot::Sender<ExitStatus>>);

fn run_commands(inbox: &mpsc::Receiver<Command>) {
    let mut children = Children::default();
    for command in inbox {
        match command {
            Command::Spawn(command, reply) => {
                let spawned = children.spawn(*command);
                if let Err(Ok((unwanted, _))) = reply.send(spawned) {
                    children.kill(unwanted);
                }
            }
            Command::Kill(pid) => children.kill(pid),
            Command::Reap => children.reap(),
        }
    }
}

impl Children {
    fn spawn(&mut self, mut command: process::Command) -> io::Result<Spawned> {
        let pid = command.spawn()?.id();
        let (ended, exit) = oneshot::channel();
        self.0.insert(pid, ended);
        Ok((pid, exit))
    }

    fn kill(&self, pid: u32) {
        if self.0.contains_key(&pid) {
            kill(Pid::from_raw(pid.cast_signed()), Signal::SIGKILL).ok();
        }
    }

    fn reap(&mut self) {
        while let Some((pid, status)) = rex_system::children::reap_ended() {
            // Orphans, and children that others have started, are reaped and no more.
            if let Some(ended) = self.0.remove(&pid.as_raw().cast_unsigned()) {
                ended.send(status.into()).ok();
            }
        }
    }
}
