//! The syntax of Mustache templates, with the standard's optional parents, blocks and dynamic names.

mod node;
mod parser;
mod tag;

pub(crate) use node::{Block, Include, Node, Span};
pub(crate) use parser::{Parser, SyntaxError};
