//! Markdown to HTML that is safe to show, whoever wrote the Markdown.
//!
//! `pulldown-cmark` parses it into events and writes those as HTML. Each option is a step in between.

mod autolink;
mod cost;
mod fences;
mod heading_ids;
mod render;
mod untrusted;
mod url_marks;

pub(crate) use cost::Cost;
pub(crate) use render::{Options, normalized, render};
