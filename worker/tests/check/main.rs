//! The checker, as the table of host names feeds it.

mod editor;
mod facts;
mod lints;
mod project;
mod types;
