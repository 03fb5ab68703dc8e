//! The journal of a job's attempt, which is kept in the database so that any supervisor can replay
//! it.
//!
//! - Each effect's entry is stored when its `Durability` says.
//! - A transaction's entries are stored in one step with its writes, or after its end, never before.
//!   So a replay never finds the answer to a write that is yet to be made.
//! - Every batch is fenced by the lease.
//!
//! [`format`] is what the rows hold, [`journal`] reads and writes them, and [`perform`] joins each
//! effect to its entry. [`fetch_all`] does that for the one call that is several effects.
//! [`transcript`] makes the replay after a conflict cheap.

mod fetch_all;
mod format;
mod journal;
mod perform;
mod transcript;

pub use journal::StoredJournal;
