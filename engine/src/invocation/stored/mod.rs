//! The journal of a job, which is kept in the database so that any supervisor can replay it.
//!
//! - Each effect's entry is stored when its `Durability` says.
//! - A transaction's entries are stored in one step with its writes, or after its end, never before.
//!   So a replay never finds the answer to a write that is yet to be made.
//! - Every batch is fenced by the lease.
//! - A row is written once, unless it holds a checkpoint. That entry has a row to itself, which
//!   changes when its wait is answered, and when a new attempt starts there.
//!
//! [`format`] is what the rows hold, and [`rows`] reads and writes them. [`journal`] keeps the
//! entries and a run's place among them, and [`perform`] joins each effect to its entry.
//! [`fetch_all`] does that for the one call that is several effects, and [`pauses`] for sleeps, waits
//! and checkpoints. [`transcript`] makes the replay after a conflict cheap.

mod fetch_all;
mod format;
mod journal;
mod pauses;
mod perform;
mod rows;
mod transcript;

pub(crate) use format::StoredAnswer;
pub use journal::StoredJournal;
pub use rows::visit_stored_calls;
