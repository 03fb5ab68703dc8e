//! The formatter. It works on tokens, and changes only the space between them.

mod indentation;
mod printer;
mod spacing;
mod words;

pub use printer::format_source;
