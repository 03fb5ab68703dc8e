//! Why a program gave no result.

use super::problem::Problem;
use std::io;

/// Each reads on from the program's name: "resize.sh has no run bit".
#[derive(Debug, thiserror::Error)]
pub enum ProgramError {
    #[error("can't run, since programs are off; set `enabled = true` under [exec]")]
    Off,
    #[error("is no file of the project")]
    NotFound,
    #[error("could not be looked up: {0:#}")]
    Lookup(anyhow::Error),
    #[error(transparent)]
    Problem(#[from] Problem),
    #[error("did not start: {0}")]
    NotStarted(String),
    #[error("ran out of time, and was killed")]
    TimedOut,
    #[error("printed more than [exec] max_output_bytes = {0}, and was killed")]
    TooMuchOutput(usize),
    #[error("was killed, since the process that monitored it died")]
    MonitorLost,
    #[error("could not be run: {0}")]
    Io(#[from] io::Error),
}
