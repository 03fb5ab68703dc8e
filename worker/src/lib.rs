//! The worker process of rex-supervisor.

use rex_protocol::{Diagnostic, Launch, Script, ScriptId};
use std::process::ExitCode;

/// Whether this build has the `fault.*` host functions.
pub const FAULTS: bool = cfg!(feature = "faults");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub severity: Severity,
    pub diagnostic: Diagnostic,
}

pub fn main(_launch: Launch) -> ExitCode {
    unimplemented!()
}

pub fn eval(_file: &str, _source: &str, _gas: u64, _memory_limit: u64) -> Result<String, Diagnostic> {
    unimplemented!()
}

pub fn check(_scripts: &[Script], _chains: &[Vec<ScriptId>], _testing: bool) -> Vec<Finding> {
    unimplemented!()
}

pub fn declarations() -> String {
    unimplemented!()
}
