//! Finds the mistakes in a project's scripts without running them, and answers an editor's questions.
//!
//! The work is done by [`rex_core::analysis`]. This tells it what each script is for, and what the
//! host's functions require beyond their types.

mod analysis;
mod rules;
mod sources;

pub use analysis::{Analysis, Finding, Severity, check_input};
pub use rex_core::analysis::{Completion, CompletionKind, Definition, Hover, SignatureHelp};
pub use sources::Sources;
