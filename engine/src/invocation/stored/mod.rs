//! The journal of a job's attempt, which is kept in the database so that any supervisor can replay
//! it.
//!
//! - A database write, a commit or an enqueue is stored in one step with its entry, so it happens
//!   exactly once.
//! - Before any other effect that the world can see, the entries so far are stored, and after it,
//!   its own. So it is repeated only if the supervisor dies in between.
//! - Reads change nothing, so their entries wait in memory for the next of those.
//! - A transaction's entries are stored with its commit or after its end, never before. So a stored
//!   journal never ends inside one.
//! - Every batch is fenced by the lease.
//!
//! [`format`] is what the rows hold, [`journal`] reads and writes them, and [`perform`] joins each
//! effect to its entry. [`fetch_all`] does that for the one call that is several effects.

mod fetch_all;
mod format;
mod journal;
mod perform;

pub use journal::StoredJournal;
pub(super) use perform::answer;
