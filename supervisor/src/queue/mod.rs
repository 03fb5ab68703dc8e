//! The job queue, as rows in the system key space of a site's database. It is written once for
//! every backend, and runs nothing: `jobs` does that.
//!
//! A job's record is the truth about it, and [`keys`] lists the other rows, which index it. Every
//! change is one batch that first checks the record. So of two supervisors that want the same job,
//! one gets it, and a supervisor that has lost a job can write nothing more for it.

mod claim;
mod enqueue;
mod journal_rows;
mod keys;
mod lease;
mod record;
mod steering;
mod ticks;
mod waiting;

pub(crate) use claim::{Claimed, claim, requeue_expired};
pub(crate) use enqueue::{Addition, Enqueued, InvalidJob, plain_job};
pub(crate) use journal_rows::{JournalRows, sweep_discarded_journals};
pub(crate) use lease::{DatabaseWait, Ending, Lease};
pub(crate) use record::{Job, State};
pub(crate) use steering::{Counts, counts, delete, list, retry};
pub(crate) use ticks::TickRow;
pub(crate) use waiting::{find_due, oldest_due_age};
