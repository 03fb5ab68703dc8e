//! The worker of rex-supervisor: the sandbox, the run loop, and all that a script sees and calls.
//!
//! Internal to rex-supervisor. [`main`] is the worker process. [`eval`], [`Analysis`] and
//! [`declarations`] serve the command line from the same table of host names, `host::table`.

mod assumptions;
mod check;
mod diagnostic;
mod eval;
mod file_answers;
mod host;
mod link;
mod loaded_code;
mod process;
mod read_ahead;
mod run;
mod sandbox;
mod spin;
mod text;

pub use check::*;
pub use eval::eval;
pub use host::declarations;
#[cfg(feature = "faults")]
pub use process::in_process::InProcess;
pub use process::main;
