//! Finds the mistakes in a project's scripts without running them, and answers an editor's questions.
//!
//! Types are followed by [`rex_core::analysis`]. `sources` tells it what each script is for, and
//! `rules` what the host's functions require beyond their types. The rules that need only a script's
//! tree have a file each, and share a `review`.

mod analysis;
mod cas;
mod config_keys;
mod facts;
mod field_loops;
mod html_values;
mod middleware;
mod outline;
mod proxy_plan;
mod remote;
mod review;
mod rules;
mod sources;
mod statements;
mod templates;

pub(crate) use analysis::first_refusal;
pub use analysis::{Analysis, Finding};
pub use facts::facts;
pub use remote::check_input;
pub use rex_core::analysis::{
    Completion, CompletionKind, Definition, Hover, Severity, SignatureHelp,
};
pub use sources::Sources;
