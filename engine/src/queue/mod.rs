//! The job queue, as rows in the system key space of a site's database. It is written once for
//! every backend, and runs nothing: `jobs` does that.
//!
//! A job's record is the truth about it, and [`keys`] lists the other rows, which index it. Every
//! change is one batch or transaction that first checks the record. So of two supervisors that want
//! the same job, one gets it, and a supervisor that has lost a job can write nothing more for it.

mod changes;
mod code;
mod due;
mod enqueue;
mod history;
mod index;
mod journal_rows;
mod keys;
mod lease;
mod leftovers;
mod migration;
mod record;
mod signals;
mod steering;
mod stranded;
mod take;
mod ticks;
mod verdict;
mod view;

pub use code::{Code, remove_unused_code, stored_code_hashes};
pub use due::{Turns, first_due, first_later, oldest_due_age, promote};
pub use enqueue::{Addition, InvalidJob, JobKind, new_id, plain_job};
pub use history::{History, MadeCall};
pub use index::WaitingRow;
pub use journal_rows::JournalRows;
pub use lease::Lease;
pub use leftovers::tidy;
pub use migration::migrate;
pub use record::{Job, Opening, Pause, State};
pub use signals::{Signal, first_signal, kept_signals, send_signal};
pub use steering::{Counts, RetryFrom, SteeringError, cancel, counts, is_empty, retry};
pub use stranded::{Stranded, find_stranded};
pub use take::{Taken, Terms, requeue_expired, take};
pub use ticks::{Tick, TickRow, TickRowState, forget_other_schedules};
pub use verdict::{AfterFailure, Verdict};
pub use view::{Filter, JobView, failed_jobs, get, list};
