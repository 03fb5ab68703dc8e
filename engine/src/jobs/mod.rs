//! Runs a site's jobs, and makes the jobs of its schedules.
//!
//! `queue` holds the jobs, and `invocation` runs one with its stored journal. Here, [`runner`] takes
//! them, [`attempt`] sees one through and decides what follows, and [`schedules`] keeps time.
//! [`upkeep`] does the rest of what a queue needs, and [`testing`] stands in for all of these in a
//! project's tests.

mod attempt;
mod code;
mod crew;
mod runner;
mod schedules;
mod testing;
mod upkeep;

pub use runner::run;
pub use testing::{Reach, run_all};
