//! Errors in the text of a script.

use crate::error::{Error, ErrorKind};
use crate::place::{Place, Span};

/// How many syntax errors one script gets at most.
pub(super) const MAX_ERRORS: usize = 20;

/// A compile error. It is boxed to keep the parser's stack frames small.
#[derive(Clone, Debug)]
pub(crate) struct SyntaxError(Box<(Span, String)>);

pub(crate) type Parsed<T> = Result<T, SyntaxError>;

impl SyntaxError {
    pub(crate) fn new(span: Span, message: impl Into<String>) -> SyntaxError {
        SyntaxError(Box::new((span, message.into())))
    }

    pub(crate) fn span(&self) -> Span {
        self.0.0.clone()
    }

    pub(crate) fn message(&self) -> &str {
        &self.0.1
    }

    pub(super) fn add_hint(&mut self, hint: &str) {
        self.0.1 += "; ";
        self.0.1 += hint;
    }

    pub(crate) fn locate(self, file: &str, source: &str) -> Error {
        let (span, message) = *self.0;
        Error { kind: ErrorKind::Compile, message, place: Place::locate(file, source, span) }
    }
}
