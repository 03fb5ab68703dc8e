//! What lies under the routes folder and is left out, which its owner may not expect.

use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Skipped {
    /// As messages spell it, such as `routes/uploads`.
    pub path: String,
    pub reason: SkipReason,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum SkipReason {
    #[error("it is a symlink that leads outside the project; move or mount its target there")]
    LinkLeavesProject,
    #[error("it is a symlink that leads nowhere")]
    LinkDangles,
    #[error("it is a symlink to a folder above it")]
    LinkLoops,
    #[error("it is a symlink to what is private, such as a script, a dot file or the database")]
    LinkToPrivate,
    #[error("it is a pipe or a device, not a file")]
    NotAFile,
    #[error("this user may not list the folder")]
    NoPermission,
    #[error("its name has a dot, so no script could call it; rename it")]
    UncallableName,
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is left out: {}", self.path, self.reason)
    }
}
