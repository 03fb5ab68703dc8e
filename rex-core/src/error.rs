//! Failures: a [`Fault`] says what went wrong, and an [`Error`] adds where.

use crate::place::Place;
use std::fmt;

/// Why an operation failed. The VM adds the place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    Runtime(Box<str>),
    OutOfGas,
    OutOfMemory,
}

impl Fault {
    #[cold]
    pub fn runtime(message: impl Into<Box<str>>) -> Fault {
        Fault::Runtime(message.into())
    }

    /// For a string that [`crate::Str::is_incomplete`]. `what` names its use, such as "the key".
    #[cold]
    pub fn incomplete(what: &str) -> Fault {
        Fault::runtime(format!(
            "{what} comes from a template with a value that is none or null; \
             test that value first, or give it a default with `or`"
        ))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    Compile,
    Runtime,
    OutOfGas,
    OutOfMemory,
}

/// A failure at a place in a script.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub kind: ErrorKind,
    pub message: String,
    pub place: Place,
}

/// `file:line:column: message`. With `{:#}`, the excerpt follows on its own lines.
impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.message)?;
        if f.alternate() {
            write!(f, "\n{}", self.place.excerpt)?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}
