//! What a file's name alone says about who may have it.

const WELL_KNOWN: &str = ".well-known";

pub(crate) const MIDDLEWARE: &str = "_middleware.rex";
pub(crate) const ERROR_PAGE: &str = "_error.rex";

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

/// Has no URL, and nor has anything below it.
pub(super) fn is_private(name: &str) -> bool {
    name.starts_with('_') || is_dotted(name)
}

pub(crate) fn is_script(name: &str) -> bool {
    name.ends_with(".rex")
}

/// The configuration file, or an editor's copy of it.
fn is_config(name: &str) -> bool {
    name.to_ascii_lowercase().trim_start_matches('#').starts_with(rex_config::FILE_NAME)
}

/// Scripts and declarations in any letter case, and the copies that editors and tools leave:
/// `a.rex~`, `a.rex.bak`, `#a.rex#`. A page or a picture, such as `t.rex.png`, is not one.
pub(super) fn is_source(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let marked = name.split(".rex").skip(1).any(|after| {
        let after = after.strip_prefix('d').unwrap_or(after);
        !after.starts_with(|next: char| next.is_ascii_alphabetic())
    });
    marked
        && !mime_guess::from_path(&name).first().is_some_and(|mime| {
            matches!(mime.type_().as_str(), "image" | "audio" | "video" | "font")
                || matches!(mime.subtype().as_str(), "html" | "css" | "javascript")
        })
}
