//! Finds the mistakes in a project's scripts without running them.

use crate::diagnostic;
use crate::host::{self, Setting};
use rex_core::Mode;
use rex_core::lint::{self, Context};
use rex_protocol::{Diagnostic, Script, ScriptId};
use std::collections::HashSet;

const REQUEST_FIELDS: &[&str] = &[
    "method", "path", "domain", "ip", "headers", "query", "cookies", "params", "body", "form",
    "files",
];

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

/// Each script's compile error or its warnings, in the order of `scripts`. A chain lists scripts
/// that share their variables, in the order they run; a script in no chain stands alone.
pub fn check(scripts: &[Script], chains: &[Vec<ScriptId>], testing: bool) -> Vec<Finding> {
    let names = host::names(Setting::of_project(testing));
    let mut findings = Vec::new();
    for (script, inherited) in scripts.iter().zip(inherited_names(scripts, chains)) {
        let context = Context {
            names: &names,
            // Nobody reads a test's reply.
            mode: if testing { Mode::Eval } else { Mode::Reply },
            assigned_elsewhere: &inherited,
            // The route fixes its parameters, and the project its config.
            reliable: &["params", "config", "res", "error"],
            fields: &[("req", REQUEST_FIELDS), ("res", &["status", "headers"])],
            is_pure: &host::is_pure,
            is_middleware: script.path.rsplit('/').next() == Some("_middleware.rex"),
        };
        match lint::check(&script.path, &script.source, &context) {
            Ok(warnings) => findings.extend(warnings.into_iter().map(|warning| Finding {
                severity: Severity::Warning,
                diagnostic: diagnostic(
                    warning.place,
                    format!("{}; {}", warning.message, warning.fix),
                ),
            })),
            Err(error) => findings.push(Finding {
                severity: Severity::Error,
                diagnostic: diagnostic(error.place, error.message),
            }),
        }
    }
    findings
}

/// For each script, the variables that those before it in some chain assign.
fn inherited_names(scripts: &[Script], chains: &[Vec<ScriptId>]) -> Vec<HashSet<String>> {
    let mut earlier = vec![HashSet::new(); scripts.len()];
    for chain in chains {
        for (position, script) in chain.iter().enumerate() {
            earlier[script.0 as usize].extend(chain[..position].iter().map(|id| id.0 as usize));
        }
    }
    let assigned: Vec<_> = scripts.iter().map(|s| lint::assigned_names(&s.source)).collect();
    let names_of =
        |ids: HashSet<usize>| ids.into_iter().flat_map(|id| assigned[id].clone()).collect();
    earlier.into_iter().map(names_of).collect()
}
