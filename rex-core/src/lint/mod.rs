//! Warnings about scripts that compile but probably don't do what was meant.

mod calls;
mod dropped;
mod fields;
mod guards;
mod linter;
mod script;
mod spelling;

pub use linter::Context;
pub(crate) use linter::assigned_in;
pub(crate) use script::warnings;
pub use script::{Warning, assigned_names, check};
