//! What a file's name alone says about who may have it.

const WELL_KNOWN: &str = ".well-known";

pub const MIDDLEWARE: &str = "_middleware.rex";
pub const ERROR_PAGE: &str = "_error.rex";

/// The scripts that have no URL, and are found by name. Each kind has a folder at the top of the
/// routes folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ScriptKind {
    Library,
    Job,
    Socket,
    Relay,
}

impl ScriptKind {
    pub fn folder(self) -> &'static str {
        match self {
            Self::Library => "_lib",
            Self::Job => "_jobs",
            Self::Socket => "_sockets",
            Self::Relay => "_ws",
        }
    }

    /// The kind whose folder is, or holds, this path under the routes folder.
    pub fn of(path: &str) -> Option<Self> {
        let top = path.split('/').next()?;
        let kinds = [Self::Library, Self::Job, Self::Socket, Self::Relay];
        kinds.into_iter().find(|kind| kind.folder() == top)
    }
}

/// The two folders that a path can be relative to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Root {
    Routes,
    Project,
}

/// What a file is wanted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    /// To send to a client.
    Serve,
    Compile,
    /// For `fs.*`.
    Read,
}

impl Access {
    /// Applies to the `/`-separated path that was asked for, and again to where its symlinks lead.
    pub(super) fn allows(self, path: &str) -> bool {
        let (folders, name) = path.rsplit_once('/').unwrap_or(("", path));
        let visible = |folder: &str| match self {
            Self::Read => !folder.starts_with('.'),
            Self::Serve | Self::Compile => !is_dotted(folder),
        };
        let never = path.starts_with('/') || path.contains('\0') || name.starts_with('.');
        let leaks_source = self == Self::Serve && is_source(name);
        !(never || leaks_source || is_config(name)) && folders.split('/').all(visible)
    }
}

/// Out of reach for every purpose.
pub(super) fn is_dotted(name: &str) -> bool {
    name.starts_with('.') && name != WELL_KNOWN
}

/// Kubernetes keeps the files of a ConfigMap or a Secret in a folder such as `..2026_01_02`, and
/// links to each by way of `..data`. A symlink may lead through these, though no path may name them.
pub fn is_volume_folder(name: &str) -> bool {
    name.starts_with("..")
}

/// Has no URL, and nor has anything below it, unless `[routes] public` says otherwise.
pub(super) fn is_private(name: &str) -> bool {
    name.starts_with('_') || is_dotted(name)
}

pub fn is_script(name: &str) -> bool {
    name.ends_with(".rex")
}

/// A CGI program, where `[exec]` is on.
pub fn is_program(name: &str) -> bool {
    name.ends_with(".cgi")
}

/// The configuration file, or an editor's copy of it.
fn is_config(name: &str) -> bool {
    name.to_ascii_lowercase().trim_start_matches('#').starts_with(rex_config::FILE_NAME)
}

/// Scripts and declarations in any letter case, and the copies that editors and tools leave:
/// `a.rex~`, `a.rex.bak`, `#a.rex#`. A page or a picture, such as `t.rex.png`, is not one.
pub(super) fn is_source(name: &str) -> bool {
    is_file_or_copy(name, ".rex") || is_file_or_copy(name, ".rexd")
}

/// The same for CGI programs.
pub fn is_program_source(name: &str) -> bool {
    is_file_or_copy(name, ".cgi")
}

pub(super) fn is_file_or_copy(name: &str, extension: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let ends_the_word = |after: &str| !after.starts_with(|next: char| next.is_ascii_alphabetic());
    let marked = name.split(extension).skip(1).any(ends_the_word);
    marked && !is_page_material(&name)
}

/// A page, or what a page loads: a style, a script for browsers, a picture, a sound or a font.
pub(super) fn is_page_material(name: &str) -> bool {
    mime_guess::from_path(name).first().is_some_and(|mime| {
        matches!(mime.type_().as_str(), "image" | "audio" | "video" | "font")
            || matches!(mime.subtype().as_str(), "html" | "css" | "javascript")
    })
}

/// Beside the routes folder.
pub(crate) const MIGRATIONS: &str = "migrations";
