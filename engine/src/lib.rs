//! Runs a site's scripts: the worker pool, effects, transactions and jobs, within a memory budget.
//!
//! Internal to rex-supervisor. It has no listener and doesn't know the language. Start at
//! [`invocation`], which runs on the [`pool`] and has its calls performed by [`effects`].

pub mod body;
pub mod budget;
pub mod compression;
pub mod effects;
mod ending;
mod engine;
pub mod entropy;
pub mod failure;
pub mod invocation;
pub mod jobs;
pub mod metrics;
pub mod pool;
pub mod programs;
pub mod queue;
mod release;
pub mod spans;
pub mod threads;
mod trace_context;
pub mod traces;

pub use ending::Ending;
pub use engine::Engine;
pub use release::Release;
