//! An error at a place in a script.

use crate::ids::ScriptId;
use serde::{Deserialize, Serialize};
use std::fmt;

/// Where a call is written. Lines and columns count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub script: ScriptId,
    pub line: u32,
    pub column: u32,
}

impl Place {
    pub const fn start_of(script: ScriptId) -> Self {
        Self { script, line: 1, column: 1 }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagnostic {
    pub file: String,
    pub line: u32,
    pub column: u32,
    pub message: String,
    /// The source line and, below it, a marker under the column.
    pub excerpt: String,
}

impl Diagnostic {
    /// A line that is longer than this gets no excerpt.
    const MAX_EXCERPT_BYTES: usize = 240;

    pub(crate) fn at(file: &str, source: &str, place: Place, message: String) -> Self {
        let Place { line, column, .. } = place;
        let text = source.lines().nth((line as usize).saturating_sub(1));
        let excerpt = text.filter(|text| text.len() <= Self::MAX_EXCERPT_BYTES).map(|text| {
            let text = text.trim_start_matches('\u{feff}').replace(char::is_control, " ");
            let margin = " ".repeat(line.to_string().len());
            let indent = " ".repeat((column as usize).saturating_sub(1).min(text.len()));
            format!("{line} | {text}\n{margin} | {indent}^")
        });
        Self { file: file.to_owned(), line, column, message, excerpt: excerpt.unwrap_or_default() }
    }
}

/// `file:line:column: message`. With `{:#}`, the excerpt follows on its own lines.
impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}: {}", self.file, self.line, self.column, self.message)?;
        if f.alternate() && !self.excerpt.is_empty() {
            write!(f, "\n{}", self.excerpt)?;
        }
        Ok(())
    }
}
