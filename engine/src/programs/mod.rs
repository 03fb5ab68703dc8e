//! Runs a project's executables, for `exec.run` and for CGI routes.
//!
//! Each run is two processes. The supervisor starts a [monitor](mod@monitor), which is this
//! executable again. The monitor forks the program, which enters the [sandbox] before it executes
//! anything. The monitor stays outside, and kills all that the program started once the program has
//! ended or the supervisor has hung up. So nothing is left even if the supervisor is killed.

mod cgi;
mod control;
mod environment;
mod error;
mod monitor;
mod place;
mod problem;
mod process;
mod runner;
mod sandbox;

pub use cgi::{CgiAnswer, CgiRequest};
pub use control::Role;
pub use error::ProgramError;
pub use monitor::{is_monitor, monitor};
pub use problem::{ensure_out_of_reach, problem};
pub use runner::{Command, Programs};
