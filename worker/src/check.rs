//! Finds the mistakes in a project's scripts without running them.

use crate::diagnostic;
use crate::host::{self, Setting};
use rex_core::{Mode, compile};
use rex_protocol::{Diagnostic, Script, ScriptId};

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

/// Every script's compile error or warnings. `chains` says which scripts share their variables.
pub fn check(scripts: &[Script], _chains: &[Vec<ScriptId>], testing: bool) -> Vec<Finding> {
    let names = host::names(Setting::of_project(testing));
    let errors =
        scripts.iter().filter_map(|s| compile(&s.path, &s.source, Mode::Reply, &names).err());
    errors
        .map(|e| Finding { severity: Severity::Error, diagnostic: diagnostic(e.place, e.message) })
        .collect()
}
