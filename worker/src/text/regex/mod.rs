//! Regular expressions whose cost can be counted.
//!
//! `regex-syntax` parses a pattern and `regex-automata` compiles it. The search is ours, because gas
//! must follow the work that is really done and be the same in a replay: those crates' engines report
//! no such count, and what they do depends on what their caches hold.

mod pattern;
mod replacement;
mod search;
#[cfg(test)]
mod tests;

pub(crate) use pattern::{ParsedPattern, Pattern, PatternError};
pub(crate) use replacement::{Piece, replacement_pieces};
pub(crate) use search::{OutOfSteps, Search};
