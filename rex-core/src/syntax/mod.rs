//! Source text to a syntax tree.

pub mod ast;
mod collections;
mod control;
mod dashed_keys;
mod declarations;

pub(crate) mod declared;
mod error;
mod escapes;
mod expressions;
mod lexer;
mod parser;
pub mod refusal;
mod script;
mod templates;
pub(crate) mod token;
mod words;

pub(crate) use error::{Parsed, SyntaxError};
pub(crate) use escapes::unicode_escape;
pub(crate) use lexer::{Lexer, is_name, span_of_word};
pub use script::statements_of;
pub(crate) use script::{Script, parse, parse_leniently};
pub(crate) use words::{comment_len, space_len};
