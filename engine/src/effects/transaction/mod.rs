//! A script's transactions: the implicit one that it is always in, and that of `db.begin()`.
//!
//! The store buffers the writes and records the reads. When a read turns out to have changed, the
//! commit gives [`Ending::Repeat`](crate::Ending), and the invocation replays the run up to the
//! transaction's first call. The script never learns of that.
//!
//! [`owner`] says when one begins and ends, [`end`] whether an end commits it, and [`held`] has what
//! it holds meanwhile.

mod end;
mod hashes;
mod held;
mod owner;
mod read_log;

pub use end::End;
pub(crate) use held::Ended;
pub(crate) use owner::Circumstances;
pub use owner::Transactions;
