//! Leaves out the broken scripts in `_lib`, `_jobs`, `_sockets` and `_ws` that nothing uses.
//!
//! A project may keep samples or drafts in folders of those names, and they must not stop it from
//! serving. Use is judged from the text of the other scripts, as this process never parses Rex.

use super::pending::{Flaw, PendingRelease};
use crate::project::{ScriptKind, SkipReason, Skipped};
use crate::routes::{NamedScripts, Routes};
use rex_protocol::{Diagnostic, ScriptId};

impl PendingRelease {
    /// `live` is the table that now serves. A script that is in it counts as used.
    pub(crate) fn leave_out_unreadable_and_unused(&mut self, live: Option<&Routes>) {
        for flaw in std::mem::take(&mut self.flaws) {
            let position = match &flaw {
                Flaw::Unreadable { file, .. } => self.script_files.binary_search(file).ok(),
                Flaw::Route(_) => None,
            };
            match position.filter(|&position| self.is_unused(position, live)) {
                Some(position) => self.leave_out(position, flaw.to_string()),
                None => self.flaws.push(flaw),
            }
        }
    }

    /// Does so only if every error is in an unused script, and gives whether that was so.
    pub(super) fn leave_out_if_all_unused(
        &mut self,
        errors: &[Diagnostic],
        live: Option<&Routes>,
    ) -> bool {
        let unused_position = |error: &Diagnostic| {
            let position = self.setup.scripts.iter().position(|it| it.path == error.file)?;
            self.is_unused(position, live).then_some(position)
        };
        let positions: Option<Vec<usize>> = errors.iter().map(unused_position).collect();
        let Some(positions) = positions else { return false };
        for (position, error) in positions.into_iter().zip(errors) {
            self.leave_out(position, error.to_string());
        }
        true
    }

    fn is_unused(&self, position: usize, live: Option<&Routes>) -> bool {
        let Some((kind, name)) = NamedScripts::name_of(&self.script_files[position]) else {
            return false;
        };
        let is_mentioned = |text: &str| {
            let mut scripts = self.setup.scripts.iter().enumerate();
            scripts.any(|(other, script)| other != position && script.source.contains(text))
        };
        let is_wanted = match kind {
            ScriptKind::Library => is_mentioned(&format!("lib.{name}")),
            ScriptKind::Job => {
                let mut schedules = self.project.config.schedules.iter();
                is_mentioned("jobs.enqueue") || schedules.any(|schedule| schedule.job == name)
            }
            ScriptKind::Socket => is_mentioned("res.websocket"),
            ScriptKind::Relay => false,
        };
        !is_wanted && live.is_none_or(|live| live.named.get(kind, &name).is_none())
    }

    fn leave_out(&mut self, position: usize, cause: String) {
        let script = &mut self.setup.scripts[position];
        script.source.clear();
        let reason = SkipReason::BrokenAndUnused(cause);
        self.skipped.push(Skipped { path: script.path.clone(), reason });
        self.routes.named.remove(ScriptId(position as u32));
        self.list_library();
    }
}
