//! Serializable transactions, the same on every backend.
//!
//! A transaction holds no lock. It keeps its writes to itself, and records each value and range
//! that it reads, in its [`ledger`]. Its commit is one batch that checks those reads and then makes
//! the writes, so the whole transaction takes effect at that moment. If a check fails, the caller
//! tries it again, once it is its [`turn`].

mod handle;
mod ledger;
mod renewal;
mod sql_work;
mod turn;

pub use handle::{Commit, Transaction};
