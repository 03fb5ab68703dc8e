//! How a worker is kept from sending more than the supervisor has room for.
//!
//! A large call or outcome stays in the worker, which sends an `Offer` in its place. The supervisor
//! answers with `Accept` once its budget has room. Meanwhile the socket is free for the other runs.
//!
//! That costs a trip, so each worker also has some credit, for large frames that it sends without
//! asking. The supervisor gives back what was spent for as long as it has memory to spare.

/// A frame of up to this size is sent at once. A run has one under way at most, and the pool
/// bounds the runs.
pub const FREE_FRAME_BYTES: usize = 32 << 10;
/// The credit that a worker starts with.
pub const CREDIT_BYTES: usize = 512 << 10;
