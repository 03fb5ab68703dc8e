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

pub use claim::{Claimed, claim, requeue_expired};
pub use enqueue::{Addition, Enqueued, InvalidJob, plain_job};
pub use journal_rows::{JournalRows, sweep_discarded_journals};
pub use lease::{DatabaseWait, Ending, Lease};
pub use record::{Job, State};
pub use steering::{Counts, counts, delete, list, retry};
pub use ticks::TickRow;
pub use waiting::{find_due, oldest_due_age};
