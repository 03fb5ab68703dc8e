//! The worker of rex-supervisor: the sandbox, the run loop, and all that a script sees and calls.
//!
//! Internal to rex-supervisor. [`main`] is the worker process. [`eval`], [`check`] and
//! [`declarations`] serve the command line from the same table of host names, `host::table`.

mod check;
mod eval;
mod file_cache;
mod generation;
mod host;
mod http;
mod process;
mod run;
mod sandbox;
mod text;

pub use check::{Finding, Severity, check};
pub use eval::eval;
pub use host::declarations;
pub use http::accept::preferred as preferred_type;
pub use http::event_stream::frame as frame_event;
pub use process::main;
pub use text::html::escape as escape_html;

/// Whether this build has the `fault.*` host functions, which only the chaos tests may use.
pub const FAULTS: bool = cfg!(feature = "faults");

fn diagnostic(place: rex_core::Place, message: String) -> rex_protocol::Diagnostic {
    let rex_core::Place { file, line, column, excerpt } = place;
    rex_protocol::Diagnostic { file, line, column, message, excerpt }
}
