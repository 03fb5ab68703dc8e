//! Writes values into a page so that they stay text, for the `html` tag and for templates.
//!
//! [`writer`] has the rules, and handles every case. [`prepared`] is a shorter way to the same
//! output, for the values of a tag to which no rule applies but escaping.

mod open_link;
mod output;
mod prepared;
mod writer;

pub(super) use prepared::prepare;
pub(super) use writer::{Escape, HtmlWriter};
