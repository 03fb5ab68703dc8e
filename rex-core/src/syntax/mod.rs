//! Source text to a syntax tree.

pub(crate) mod ast;
mod collections;
mod control;
mod declarations;
mod escapes;
mod expressions;
mod lexer;
mod parser;
mod token;

pub(crate) use escapes::unicode_escape;
pub(crate) use lexer::is_name;
pub(crate) use parser::parse;

use crate::{Error, ErrorKind, Place};

/// A compile error at a byte offset. It is boxed to keep the parser's stack frames small.
#[derive(Debug)]
pub(crate) struct SyntaxError(Box<(u32, String)>);

pub(crate) type Parsed<T> = Result<T, SyntaxError>;

impl SyntaxError {
    pub(crate) fn new(at: u32, message: impl Into<String>) -> SyntaxError {
        SyntaxError(Box::new((at, message.into())))
    }

    pub(crate) fn locate(self, file: &str, source: &str) -> Error {
        let (at, message) = *self.0;
        Error { kind: ErrorKind::Compile, message, place: Place::locate(file, source, at) }
    }
}
