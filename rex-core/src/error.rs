//! Failures: a [`Fault`] says what went wrong, and an [`Error`] adds where.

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

/// A position in a script. Lines and columns count from 1, columns in characters.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub file: String,
    pub line: u32,
    pub column: u32,
    /// The source line, cut to a window if it is long, and below it a caret under the column.
    pub excerpt: String,
}

/// How many characters an excerpt shows on each side of the caret.
const WINDOW: usize = 80;

impl Place {
    pub(crate) fn locate(file: &str, source: &str, offset: u32) -> Place {
        let (before, after) = source.split_at(source.floor_char_boundary(offset as usize));
        let line = memchr::memchr_iter(b'\n', before.as_bytes()).count() + 1;
        let left = before.rsplit('\n').next().unwrap_or_default().trim_start_matches('\u{feff}');
        let right = after.lines().next().unwrap_or_default();
        let column = left.chars().count();

        let printable = |c: char| if c.is_control() && c != '\t' { ' ' } else { c };
        let mut excerpt = String::from(if column > WINDOW { "…" } else { "" });
        let cut = left.char_indices().rev().nth(WINDOW - 1).map_or(0, |(at, _)| at);
        excerpt.extend(left[cut..].chars().map(printable));
        let indent: String = excerpt.chars().map(|c| if c == '\t' { c } else { ' ' }).collect();
        let mut rest = right.chars().map(printable);
        excerpt.extend(rest.by_ref().take(WINDOW));
        excerpt.extend(rest.next().map(|_| '…'));
        Place {
            file: file.to_owned(),
            line: line as u32,
            column: column as u32 + 1,
            excerpt: format!("{excerpt}\n{indent}^"),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)
    }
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
