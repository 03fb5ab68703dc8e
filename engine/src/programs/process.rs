//! The supervisor's side of one running program.

use super::control::{self, Exit, Launch, MONITOR_NAME, Report};
use super::error::ProgramError;
use super::place::Place;
use crate::body::Pieces;
use crate::budget::Slot;
use futures_util::{StreamExt, stream};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream as StdUnixStream;
use std::os::unix::process::CommandExt;
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf, pipe};
use tokio::sync::oneshot;

/// The most that starting a program holds at once: both ends of a socket pair and of two pipes.
pub(super) const DESCRIPTORS: u32 = 6;

/// A program that has been started.
pub struct Running {
    pub stdout: pipe::Receiver,
    pub stderr: pipe::Receiver,
    pub ending: Ending,
    pub place: Place,
    /// To be kept for as long as the pipes are.
    pub descriptors: Slot,
}

/// Dropping it kills the program, with all that it started.
pub struct Ending(oneshot::Receiver<Result<Exit, ProgramError>>);

impl Ending {
    /// Waits until the program and all that it started are gone.
    pub async fn wait(self) -> Result<Exit, ProgramError> {
        self.0.await.unwrap_or(Err(ProgramError::MonitorLost))
    }
}

/// `timeout` counts from now. `place` is kept until every process is gone, even if nobody waits for that.
pub(super) async fn start(
    launch: &Launch,
    input: Pieces<'static>,
    timeout: Option<Duration>,
    place: Place,
    descriptors: Slot,
) -> io::Result<Running> {
    let launch = control::line(launch)?;
    let (control, stdout, stderr) = tokio::task::spawn_blocking(spawn_monitor).await??;
    let (reports, orders) = UnixStream::from_std(control)?.into_split();
    let (mut result, ending) = oneshot::channel();
    let held = place.clone();
    tokio::spawn(async move {
        let mut outcome = std::pin::pin!(read_reports(reports));
        let mut is_late = false;
        let early = tokio::select! {
            outcome = &mut outcome => Some(outcome),
            () = send_launch(orders, launch, input) => None,
            () = result.closed() => None,
            () = expiry(timeout) => {
                is_late = true;
                None
            }
        };
        // `orders` has been dropped by now, which tells the monitor to kill the program.
        let outcome = match early {
            Some(outcome) => outcome,
            None => outcome.await,
        };
        held.leave();
        result.send(if is_late { Err(ProgramError::TimedOut) } else { outcome }).ok();
    });
    Ok(Running {
        stdout: pipe::Receiver::from_owned_fd(stdout)?,
        stderr: pipe::Receiver::from_owned_fd(stderr)?,
        ending: Ending(ending),
        place,
        descriptors,
    })
}

/// Gives the control socket, and the program's stdout and stderr. The pool's spawner reaps the
/// monitor, as it does every child.
fn spawn_monitor() -> io::Result<(StdUnixStream, OwnedFd, OwnedFd)> {
    let (control, monitors_end) = StdUnixStream::pair()?;
    control.set_nonblocking(true)?;
    let (stdout, stdout_writer) = io::pipe()?;
    let (stderr, stderr_writer) = io::pipe()?;
    std::process::Command::new("/proc/self/exe")
        .arg0(MONITOR_NAME)
        .env_clear()
        // A signal to the supervisor's group must leave the monitor alive to clean up.
        .process_group(0)
        .stdin(OwnedFd::from(monitors_end))
        .stdout(stdout_writer)
        .stderr(stderr_writer)
        .spawn()?;
    Ok((control, stdout.into(), stderr.into()))
}

/// Returns only if the monitor is gone, or the input can't be read. Until then it keeps `orders` open.
async fn send_launch(mut orders: OwnedWriteHalf, launch: Vec<u8>, input: Pieces<'static>) {
    let mut parts = stream::iter([Ok(launch.into())]).chain(input);
    while let Some(part) = parts.next().await {
        let Ok(part) = part.inspect_err(|failure| tracing::error!("{}", failure.cause)) else {
            return;
        };
        if orders.write_all(&part).await.is_err() {
            return;
        }
    }
    std::future::pending().await
}

async fn expiry(timeout: Option<Duration>) {
    match timeout {
        Some(timeout) => tokio::time::sleep(timeout).await,
        None => std::future::pending().await,
    }
}

/// Reads until the monitor has no more to do.
async fn read_reports(reports: OwnedReadHalf) -> Result<Exit, ProgramError> {
    let mut lines = BufReader::new(reports).lines();
    let mut group = None;
    let mut failure = None;
    while let Ok(Some(line)) = lines.next_line().await {
        match serde_json::from_str(&line) {
            Ok(Report::Forked { pid }) => group = Some(Pid::from_raw(pid)),
            Ok(Report::Failed(reason)) => failure = Some(ProgramError::NotStarted(reason)),
            Ok(Report::FolderLeft(cause)) => {
                tracing::warn!(cause, "cannot remove a program's temporary folder");
            }
            Ok(Report::Ended(exit)) => return failure.map_or(Ok(exit), Err),
            Err(_) => break,
        }
    }
    if let Some(failure) = failure {
        return Err(failure);
    }
    // The monitor was killed. The program has died with it, but not what the program started.
    if let Some(group) = group {
        killpg(group, Signal::SIGKILL).ok();
    }
    Err(ProgramError::MonitorLost)
}
