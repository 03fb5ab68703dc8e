//! Serializable transactions, the same on every backend.
//!
//! A transaction holds no lock. It keeps its writes to itself, and records each value and range
//! that it reads. Its commit is one batch that checks those reads and then makes the writes, so
//! the whole transaction takes effect at that moment. If a check fails, the caller runs it again.

mod attempt;
mod handle;
mod held_locks;

pub use handle::{Commit, Transaction};
