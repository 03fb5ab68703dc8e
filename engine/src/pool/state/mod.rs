//! The pool's decisions, as a state machine. It has no socket, process or clock of its own: it is
//! told what happened, and answers with frames to send, workers to start and events for owners.
//!
//! [`pool_state`] holds the data. Each of these adds one part of the behaviour, and calls only on
//! those before it:
//!
//! - [`dispatch`] puts submissions on workers, or in the queue;
//! - [`scaling`] decides which workers to start and which to drain;
//! - [`offers`] pays for workers' large frames;
//! - [`frames`] takes in what workers say;
//! - [`exits`] decides what becomes of a lost worker's runs;
//! - [`clock`] enforces deadlines, and finds stalled workers.
//!
//! These always hold, and the simulation in the tests checks them after every step:
//!
//! - A submission has at most one run at a time, on a worker of its own generation, and it ends
//!   once.
//! - A worker's counts agree with the runs that it holds, and stay within its limits.
//! - Only a crash or a stall takes the ready workers below their configured number.

mod backoff;
mod clock;
mod dispatch;
mod exit_reason;
mod exits;
mod frames;
mod offers;
mod pool_state;
mod restarts;
mod scaling;
mod submission;
#[cfg(test)]
mod tests;
mod worker;

pub use dispatch::QueueFull;
pub(super) use exit_reason::ExitReason;
pub use exit_reason::Rejection;
pub(super) use offers::LargeFrame;
pub(super) use pool_state::{PoolState, SpawnRequest};
pub(super) use submission::SubmissionId;
pub use submission::{Admission, Event, Submission};
pub(super) use worker::{Lifecycle, WorkerId};
