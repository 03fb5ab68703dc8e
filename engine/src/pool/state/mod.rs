//! The pool's decisions, as a state machine. It has no socket, process or clock of its own: it is
//! told what happened, and answers with frames to send, workers to start and events for owners.
//!
//! [`PoolState`] is the machine. It is made of:
//!
//! - the [`door`], which decides when a new request may begin, and refuses what can't be served;
//! - the [`fleet`], which decides which [`worker`]s to start, drain and stop;
//! - each [`submission`], which checks its run's frames and tells its [`owner`].
//!
//! [`placement`] chooses a run's worker, and [`blame`] finds who crashed one.
//!
//! These always hold, and the simulation in the tests checks them after every step:
//!
//! - A submission has at most one run at a time, on a worker of its own generation, and it ends
//!   once. It is refused only if it has had no run.
//! - The counts of a worker and of a gate agree with the runs that they hold. A worker's stay within
//!   its limits.
//! - Only a crash or a stall takes the ready workers below their configured number.

mod backoff;
mod blame;
mod door;
mod exit_reason;
mod fleet;
mod large_frame;
mod owner;
mod placement;
mod pool_state;
mod restarts;
mod submission;
mod submission_id;
mod worker;

pub(super) use door::GateId;
pub use door::Refusal;
pub(super) use exit_reason::ExitReason;
pub use exit_reason::Rejection;
pub(super) use fleet::SpawnRequest;
pub(super) use large_frame::LargeFrame;
pub use owner::Event;
pub(super) use pool_state::PoolState;
pub use submission::{Admission, Submission};
pub(super) use submission_id::SubmissionId;
pub(super) use worker::WorkerId;
