//! A project's files, and what each script is for.

use rex_protocol::{Script, ScriptId};

/// A project as the checker reads it. Files are known by their [`Script::path`].
#[derive(Clone, Copy, Default)]
pub struct Sources<'a> {
    /// The folder that the paths of `scripts` start with. If it is empty, `_lib` and its like are
    /// recognised at any depth.
    pub routes_dir: &'a str,
    pub scripts: &'a [Script],
    /// Each lists scripts that share their variables, in the order they run. Any other stands alone.
    pub chains: &'a [Vec<ScriptId>],
    pub tests: &'a [Script],
    /// The project's `.rexd` files.
    pub declarations: &'a [Script],
    /// Whether `fs.read` would find a path. Without it, paths are not checked.
    pub file_exists: Option<&'a dyn Fn(&str) -> bool>,
    /// Whether a URL's path leads to a script or a file, for any method.
    pub route_exists: Option<&'a dyn Fn(&str) -> bool>,
}

/// What a script under the routes folder is for. A name has no `.rex`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ScriptKind<'a> {
    Handler,
    Middleware,
    Library(&'a str),
    Job(&'a str),
    Socket(&'a str),
    Relay,
}

impl<'a> Sources<'a> {
    pub(super) fn kind_of(&self, script: &'a Script) -> ScriptKind<'a> {
        let mut rest = script.path.strip_prefix(self.routes_dir).unwrap_or(&script.path);
        while let Some((folder, below)) = rest.split_once('/') {
            let name = below.strip_suffix(".rex").unwrap_or(below);
            match folder {
                "_lib" => return ScriptKind::Library(name),
                "_jobs" => return ScriptKind::Job(name),
                "_sockets" => return ScriptKind::Socket(name),
                "_ws" => return ScriptKind::Relay,
                _ => rest = below,
            }
        }
        if rest == "_middleware.rex" { ScriptKind::Middleware } else { ScriptKind::Handler }
    }
}
