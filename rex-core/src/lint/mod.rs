//! Warnings about scripts that compile but probably don't do what was meant.

mod advice;
mod calls;
mod dropped;
mod fields;
mod guards;
mod linter;
mod ranges;
mod script;
mod spelling;

pub use advice::{Advice, Severity};
pub use linter::Context;
pub(crate) use linter::assigned_in;
pub(crate) use script::warnings;
pub use script::{Warning, assigned_names, check};
