//! The one error of this crate.

use std::fmt::Display;

/// A setting or a source file that can't be used. The message says where, and what to do.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub(crate) String);

impl ConfigError {
    /// An error in a file, on the line where the text after `before` starts.
    pub(crate) fn after(file_name: &str, before: &[u8], message: impl Display) -> Self {
        let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
        Self(format!("{file_name}:{line}: {message}"))
    }
}
