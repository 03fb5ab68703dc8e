//! Confines a process that is about to execute a program. It needs no privileges or namespaces.
//!
//! Landlock decides which [files] it can open. A seccomp [filter] stops what Landlock doesn't
//! govern, and resource limits bound the rest. All three pass to whatever the program starts.

mod enter;
mod files;
mod filter;

pub(super) use enter::enter;
pub(super) use files::{PATH, system_paths};
