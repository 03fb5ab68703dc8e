//! `exec.run`: runs a program to its end, and gathers what it prints.

use super::log::{self, LogSource};
use crate::budget::Room;
use crate::programs::{Command, ProgramError, Programs, Role};
use bytes::Bytes;
use rex_protocol::{Answer, Exec, LogLevel};
use std::time::Duration;
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;

/// For `args` and `env` together. The kernel's own limit is about 2 MiB.
const MAX_ARGUMENT_BYTES: usize = 1 << 20;

/// A program that gives no result gives the script `none`, and the log the cause.
pub(super) async fn run(
    programs: &Programs,
    call: Exec,
    room: &Room<'_>,
    source: LogSource<'_>,
) -> Answer {
    if argument_bytes(&call) > MAX_ARGUMENT_BYTES {
        let limit = MAX_ARGUMENT_BYTES >> 20;
        return Answer::Error(format!("args and env are over the limit of {limit} MiB; use stdin"));
    }
    let name: String = call.path.chars().take(200).collect();
    match run_to_end(programs, call, room).await {
        Ok(answer) => answer,
        Err(cause @ ProgramError::Off) => Answer::Error(format!("{name:?} {cause}")),
        Err(cause) => {
            log::write(LogLevel::Warning, &format!("exec.run gave none: {name:?} {cause}"), source);
            Answer::None
        }
    }
}

fn argument_bytes(call: &Exec) -> usize {
    let variables = call.env.iter().flat_map(|(name, value)| [name, value]);
    call.args.iter().chain(variables).map(|text| text.len() + 1).sum()
}

async fn run_to_end(
    programs: &Programs,
    call: Exec,
    room: &Room<'_>,
) -> Result<Answer, ProgramError> {
    let command = Command {
        path: call.path,
        args: call.args,
        env: call.env.into_iter().map(|(name, value)| (name, value.into())).collect(),
        input: call.stdin.into(),
        role: Role::Call,
        timeout: call.timeout_ms.map(Duration::from_millis),
    };
    let running = programs.start(command).await?;
    let limit = programs.settings().max_output_bytes;
    let (stdout, stderr) = gather(running.stdout, running.stderr, limit, room).await?;
    let status = running.ending.wait().await?.status();
    Ok(Answer::Exited { status, stdout, stderr })
}

/// Reads both outputs to their ends. `limit` is for the two together.
async fn gather(
    mut stdout: pipe::Receiver,
    mut stderr: pipe::Receiver,
    limit: usize,
    room: &Room<'_>,
) -> Result<(Bytes, Bytes), ProgramError> {
    let (mut out, mut err) = (Vec::new(), Vec::new());
    let (mut out_is_open, mut err_is_open) = (true, true);
    let mut allowance = Room::FREE_BYTES;
    while out_is_open || err_is_open {
        let gathered = out.len() + err.len();
        if gathered == allowance {
            room.reserve(allowance).await;
            allowance *= 2;
        }
        let mut some_stdout = (&mut stdout).take((allowance - gathered) as u64);
        let mut some_stderr = (&mut stderr).take((allowance - gathered) as u64);
        tokio::select! {
            count = some_stdout.read_buf(&mut out), if out_is_open => out_is_open = count? > 0,
            count = some_stderr.read_buf(&mut err), if err_is_open => err_is_open = count? > 0,
        }
        if out.len() + err.len() > limit {
            return Err(ProgramError::TooMuchOutput(limit));
        }
    }
    Ok((out.into(), err.into()))
}
