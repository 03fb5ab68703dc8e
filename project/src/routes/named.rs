//! The scripts that are found by name and not by URL: shared code, jobs and sockets.

use crate::ScriptKind;
use rex_protocol::ScriptId;
use std::collections::BTreeMap;

/// What runs for one socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SocketScripts {
    pub message: ScriptId,
    pub open: Option<ScriptId>,
    pub close: Option<ScriptId>,
}

/// A name is the file's path in its kind's folder, less `.rex`. In the library, dots stand for its
/// slashes.
#[derive(Debug, Default)]
pub struct NamedScripts(BTreeMap<ScriptKind, BTreeMap<String, ScriptId>>);

impl NamedScripts {
    /// The kind and name of a script under the routes folder, if it is found by name.
    pub(crate) fn name_of(file: &str) -> Option<(ScriptKind, String)> {
        let kind = ScriptKind::of(file)?;
        let name = file.split_once('/')?.1.strip_suffix(".rex")?;
        match kind {
            ScriptKind::Library => Some((kind, name.replace('/', "."))),
            _ => Some((kind, name.to_owned())),
        }
    }

    pub(super) fn insert(&mut self, kind: ScriptKind, name: String, script: ScriptId) {
        self.0.entry(kind).or_default().insert(name, script);
    }

    pub fn get(&self, kind: ScriptKind, name: &str) -> Option<ScriptId> {
        self.0.get(&kind)?.get(name).copied()
    }

    /// By name.
    pub fn of_kind(&self, kind: ScriptKind) -> impl Iterator<Item = (&str, ScriptId)> {
        let scripts = self.0.get(&kind).into_iter().flatten();
        scripts.map(|(name, script)| (name.as_str(), *script))
    }

    pub fn socket(&self, name: &str) -> Option<SocketScripts> {
        if name.ends_with(".open") || name.ends_with(".close") {
            return None;
        }
        Some(SocketScripts {
            message: self.get(ScriptKind::Socket, name)?,
            open: self.get(ScriptKind::Socket, &format!("{name}.open")),
            close: self.get(ScriptKind::Socket, &format!("{name}.close")),
        })
    }
}
