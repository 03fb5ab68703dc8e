//! The process that starts one program, and cleans up after it.
//!
//! The program leads a process group that the sandbox lets nothing leave, so one signal kills all
//! that it started. The monitor is their subreaper, so it knows when the last of them has gone.
#![allow(unsafe_code)]

use super::control::{self, Exit, Launch, MONITOR_NAME, Report, Role};
use super::{environment, sandbox};
use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal, kill, killpg};
use nix::unistd::{ForkResult, Pid, dup2_stderr, dup2_stdin, dup2_stdout, fork, setsid};
use rex_system::children;
use std::convert::Infallible;
use std::fs::{self, File, Permissions};
use std::io::{self, BufRead, BufReader, PipeReader, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{self, ExitCode};
use std::sync::mpsc;
use std::thread;

/// Whether this process was started as a monitor.
pub fn is_monitor() -> bool {
    std::env::args_os().next().is_some_and(|name| name == MONITOR_NAME)
}

/// The monitor's `main`. Its stdout and stderr are meant for the program.
pub fn monitor() -> ExitCode {
    let Ok(control) = take_control_socket() else { return ExitCode::FAILURE };
    if let Err(cause) = run(&control) {
        report(&control, &Report::Failed(format!("{cause:#}")));
    }
    ExitCode::SUCCESS
}

fn take_control_socket() -> io::Result<UnixStream> {
    // The supervisor may hold descriptors that it inherited, such as its listener.
    rex_system::confine::close_other_descriptors()?;
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}

/// The supervisor may be gone, and the cleaning up must go on without it.
fn report(mut control: &UnixStream, report: &Report) {
    if let Ok(line) = control::line(report) {
        control.write_all(&line).ok();
    }
}

fn run(control: &UnixStream) -> Result<()> {
    prctl::set_name(c"rex-monitor")?;
    prctl::set_child_subreaper(true)?;
    // A service manager may signal every process, and this one must outlive the program.
    SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]).thread_block()?;
    let (launch, input) = receive(control).context("cannot read what to run")?;

    let mut builder = tempfile::Builder::new();
    builder.prefix("rex-program-").permissions(Permissions::from_mode(0o700));
    let temp = builder.tempdir_in(&launch.temp_root).context("cannot make its temporary folder")?;
    let temp = temp.keep();
    let exit = run_program(&launch, input, &temp, control);
    if let Err(cause) = remove_folder(&temp) {
        report(control, &Report::FolderLeft(format!("{}: {cause}", temp.display())));
    }
    report(control, &Report::Ended(exit?));
    Ok(())
}

/// The program's input, which is passed on as the program takes it.
type Input = io::Take<BufReader<UnixStream>>;

fn receive(control: &UnixStream) -> Result<(Launch, Input)> {
    let mut reader = BufReader::new(control.try_clone()?);
    let mut line = Vec::new();
    reader.read_until(b'\n', &mut line)?;
    let launch: Launch = serde_json::from_slice(&line)?;
    let input = reader.take(launch.input_bytes);
    Ok((launch, input))
}

fn run_program(launch: &Launch, input: Input, temp: &Path, control: &UnixStream) -> Result<Exit> {
    let (stdin, stdin_writer) = io::pipe()?;
    // SAFETY: this process has only one thread so far, so the child may do anything.
    let program = match unsafe { fork() }.context("cannot fork")? {
        ForkResult::Parent { child } => child,
        ForkResult::Child => {
            let Err(cause) = become_program(launch, stdin, temp, control);
            report(control, &Report::Failed(format!("{cause:#}")));
            process::exit(127);
        }
    };
    drop(stdin);
    let waited = feed_and_wait(program, stdin_writer, input, control);
    let exit = kill_and_reap(program);
    waited.context("cannot watch it")?;
    exit.context("its exit status was lost")
}

/// Runs in the child, and returns only if that fails.
fn become_program(
    launch: &Launch,
    stdin: PipeReader,
    temp: &Path,
    control: &UnixStream,
) -> Result<Infallible> {
    let pid = setsid().context("cannot start a session")?;
    report(control, &Report::Forked { pid: pid.as_raw() });
    dup2_stdin(stdin)?;
    SigSet::empty().thread_set_mask()?;
    prctl::set_pdeathsig(Signal::SIGKILL)?;
    let variables = environment::prepare(launch, temp).context("cannot prepare its folder")?;
    for path in launch.write.iter().filter(|path| !path.exists()) {
        // The program may not need it. If it does, its own error says which path is missing.
        fs::create_dir_all(path).ok();
    }
    sandbox::enter(launch, temp).context("cannot confine it")?;
    let folder = launch.program.parent().filter(|_| launch.role == Role::Cgi);
    let cause = process::Command::new(&launch.program)
        .args(&launch.args)
        .current_dir(folder.unwrap_or(temp))
        .env_clear()
        .envs(variables)
        .exec();
    Err(cause).context("cannot execute it")
}

/// Returns once the program has ended, or the supervisor has hung up. It leaves the program
/// unreaped, so that its pid can't pass to another process before the group has been killed.
fn feed_and_wait(
    program: Pid,
    mut stdin: io::PipeWriter,
    mut input: Input,
    control: &UnixStream,
) -> io::Result<()> {
    // The outputs must end when the program closes them.
    let null = File::open("/dev/null")?;
    dup2_stdout(&null)?;
    dup2_stderr(&null)?;
    // A program need not read its input, so a failed write is no error.
    thread::Builder::new().spawn(move || io::copy(&mut input, &mut stdin))?;

    let (hung_up, first_event) = mpsc::channel();
    let ended = hung_up.clone();
    let control = control.try_clone()?;
    thread::Builder::new().spawn(move || {
        // This is seen even behind input that the program has not taken.
        let hang_up = PollFlags::from_bits_retain(libc::POLLRDHUP);
        let watched = &mut [PollFd::new(control.as_fd(), hang_up)];
        while poll(watched, PollTimeout::NONE) == Err(Errno::EINTR) {}
        hung_up.send(())
    })?;
    thread::Builder::new().spawn(move || {
        reap_orphans_until_end(program);
        ended.send(())
    })?;
    first_event.recv().map_err(io::Error::other)
}

/// Orphans would otherwise pile up as zombies, and count against the program's processes.
fn reap_orphans_until_end(program: Pid) {
    while let Some(orphan) = children::next_to_end().filter(|&pid| pid != program) {
        children::reap(Some(orphan));
    }
}

fn kill_and_reap(program: Pid) -> Option<Exit> {
    // The program first, since it may not have made its group yet.
    kill(program, Signal::SIGKILL).ok();
    killpg(program, Signal::SIGKILL).ok();
    let mut exit = None;
    while let Some((pid, status)) = children::reap(None) {
        if pid == program {
            exit = status.code().map(Exit::Code).or(status.signal().map(Exit::Signal));
        }
    }
    exit
}

fn remove_folder(folder: &Path) -> io::Result<()> {
    if fs::remove_dir_all(folder).is_ok() {
        return Ok(());
    }
    // The program may have made folders that their owner can't list or change.
    let mut pending = vec![folder.to_owned()];
    while let Some(folder) = pending.pop() {
        fs::set_permissions(&folder, Permissions::from_mode(0o700))?;
        for entry in fs::read_dir(&folder)? {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                pending.push(entry.path());
            }
        }
    }
    fs::remove_dir_all(folder)
}
