//! A project's files, and what each script is for.

use super::statements::Describe;
use rex_protocol::{Script, ScriptId};

type ReadFile<'a> = &'a dyn Fn(&str) -> Option<String>;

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
    /// The `[config]` table. Without it, its keys are not checked.
    pub config_json: Option<&'a str>,
    /// Whether `fs.read` would find a path. Without it, paths are not checked.
    pub file_exists: Option<&'a dyn Fn(&str) -> bool>,
    /// What `fs.read` would give. Without it, the files of templates are not checked.
    pub read_file: Option<ReadFile<'a>>,
    /// Whether a URL's path leads to a script or a file, for any method.
    pub route_exists: Option<&'a dyn Fn(&str) -> bool>,
    /// Without it, SQL statements are not checked.
    pub describe: Option<Describe<'a>>,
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
    /// The type of `params` in a handler whose path has parameters, such as `{"id": string}`.
    pub(super) fn params_type(&self, handler: &Script) -> Option<String> {
        // Without a routes folder, the path may be only a part of the route's. An error page also
        // runs for the routes below it.
        if self.routes_dir.is_empty() || handler.path.ends_with("/_error.rex") {
            return None;
        }
        let steps = handler.path.strip_prefix(self.routes_dir)?.split('/');
        let names = steps.filter_map(|step| Some(step.strip_prefix('[')?.rsplit_once(']')?.0));
        let field = |name: &str| match name.strip_prefix("...") {
            Some(rest) => format!("\"{rest}\": [string]"),
            None => format!("\"{name}\": string"),
        };
        let fields: Vec<_> = names.map(field).collect();
        (!fields.is_empty()).then(|| format!("{{{}}}", fields.join(", ")))
    }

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
