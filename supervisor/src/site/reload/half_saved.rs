//! Recognises a save that is half done though no file is open: one that deletes or empties a file
//! first, and writes it in a second step.

use rex_engine::Release;
use rex_project::PendingRelease;
use rex_project::{MIDDLEWARE, ScriptKind};
use std::collections::HashMap;

/// A file that has lost its content since `live`, and that it would be unsafe to serve without.
///
/// Middleware, shared code and the config guard other routes, so they count if they are gone or
/// are cut short. A job's or a socket's script counts if it is gone, since work under way needs it.
/// Any script counts if it is empty.
pub(super) fn find<'a>(live: &'a Release, pending: &PendingRelease) -> Option<&'a str> {
    if is_cut_short(&live.project.config_bytes, &pending.project.config_bytes) {
        return Some(rex_config::FILE_NAME);
    }
    let scripts = pending.setup.scripts.iter();
    let sources: HashMap<&str, &str> = scripts.map(|it| (&*it.path, &*it.source)).collect();
    let routes_label = live.project.shown_path("");
    let half_saved = live.generation.setup.scripts.iter().find(|old| {
        let file = old.path.strip_prefix(&routes_label).unwrap_or(&old.path);
        let is_guard = file.rsplit('/').next() == Some(MIDDLEWARE)
            || ScriptKind::of(file) == Some(ScriptKind::Library);
        match sources.get(old.path.as_str()) {
            None => is_guard || ScriptKind::of(file).is_some(),
            Some(new) => {
                (is_guard || new.is_empty()) && is_cut_short(old.source.as_bytes(), new.as_bytes())
            }
        }
    });
    half_saved.map(|script| script.path.as_str())
}

fn is_cut_short(old: &[u8], new: &[u8]) -> bool {
    new.len() < old.len() && old.starts_with(new)
}
