//! What the supervisor and a monitor tell each other, on the socket that is the monitor's stdin.
//!
//! The supervisor sends a [`Launch`] as one line of JSON, then the program's input, and then nothing:
//! closing its side asks for the program to be killed. The monitor answers in lines of [`Report`].

use nix::sys::signal::Signal;
use serde::{Deserialize, Serialize};
use std::ffi::OsString;
use std::fmt;
use std::path::PathBuf;

/// The `argv[0]` that makes this executable a monitor.
pub(super) const MONITOR_NAME: &str = "rex-monitor";

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Launch {
    /// Absolute, and free of symlinks.
    pub(super) program: PathBuf,
    pub(super) args: Vec<String>,
    pub(super) env: Vec<(String, OsString)>,
    pub(super) role: Role,
    /// The name of the user that it runs as.
    pub(super) user: String,
    /// Where its temporary folder is made.
    pub(super) temp_root: PathBuf,
    pub(super) read: Vec<PathBuf>,
    pub(super) write: Vec<PathBuf>,
    pub(super) memory_limit: u64,
    pub(super) input_bytes: u64,
    /// For tests: use only what the first version of Landlock has.
    pub(super) old_landlock: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// For `exec.run`. It starts in its temporary folder.
    Call,
    /// It starts in the folder of its file.
    Cgi,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Report {
    /// The program has been forked. Its pid also names its process group.
    Forked { pid: i32 },
    /// It was not executed, for this reason.
    Failed(String),
    /// It has ended, and so has all that it started.
    Ended(Exit),
    /// Its temporary folder could not be removed, for this reason.
    FolderLeft(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exit {
    Code(i32),
    Signal(i32),
}

impl Exit {
    /// As a shell gives it: 128 and the number, for a signal.
    pub fn status(self) -> i32 {
        match self {
            Self::Code(code) => code,
            Self::Signal(number) => 128 + number,
        }
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Code(code) => write!(f, "exited with status {code}"),
            Self::Signal(number) => match Signal::try_from(number) {
                Ok(signal) => write!(f, "was killed by {signal}"),
                Err(_) => write!(f, "was killed by signal {number}"),
            },
        }
    }
}

pub(super) fn line(message: &impl Serialize) -> serde_json::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(line)
}
