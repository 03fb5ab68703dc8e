//! Splits source code into pieces to be coloured. Broken source is split too, and nothing is lost.

mod class;
mod html_source;
mod rex_source;

pub(crate) use class::{Class, write_piece};
pub(crate) use html_source::html;
pub(crate) use rex_source::rex;
