//! Checks a project's scripts without running them, and answers an editor's questions about them.
//!
//! The checker follows each script from top to bottom with a type in place of each value. It warns
//! only of what is wrong whichever way the script goes, so whatever it can't know is never a warning.
//!
//! From the bottom up:
//!
//! - `types` and `declarations` say what values and functions there are.
//! - `state` is what is known at one point of a script, and `checker` carries it through the
//!   tree. The files beside it each add the rules for one kind of expression.
//! - `project` runs the checker along each chain and into library functions, and `problems`
//!   reports what it found. `editor` and `completion` read what it saw at the cursor.

mod always_passes;
mod assignments;
mod calls;
mod checker;
mod completion;
mod conditions;
mod control;
mod declarations;
mod describe;
mod editor;
mod entries;
mod expressions;
mod host;
mod keys;
mod literals;
mod loops;
mod methods;
mod mismatch;
mod operators;
mod probe;
mod problems;
mod project;
mod stale_reads;
mod state;
mod type_names;
mod types;
mod variables;

pub use completion::{Completion, CompletionKind};
pub use editor::{Definition, Hover, SignatureHelp};
pub use host::{HostApi, HostRules, InTransaction, KeyAccess, Literal, RowField};
pub use problems::Problem;
pub use project::{Project, Role, Source};

pub use crate::lint::{Advice, Severity};
pub use crate::suggest::nearest;
