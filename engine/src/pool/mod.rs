//! A site's worker processes: the door, deadlines, restarts and rolling reloads.
//!
//! [`state`] makes every decision. [`tasks`] gives it processes, sockets and time, and [`handle`]
//! is what the rest of the supervisor calls. Nothing here knows of HTTP.

mod generation;
mod handle;
mod launcher;
mod link;
mod outbox;
mod socket;
mod spawner;
mod state;
mod status;
mod tasks;

pub use generation::{Generation, PoolLimits};
pub use handle::{Pool, SubmissionHandle};
pub use launcher::{Launched, Launcher, Wire};
pub use spawner::{ExitStatus, Spawner};
pub use state::{Admission, Event, Refusal, Rejection, Submission};
pub use status::PoolStatus;
