//! Runs a site's jobs, and makes the jobs of its schedules.
//!
//! `queue` holds the jobs, and `invocation` runs one with its stored journal. Here, [`runner`]
//! claims them and takes over from dead supervisors, [`attempt`] sees one through and decides what
//! follows, and [`schedules`] keeps time.

mod attempt;
mod runner;
mod schedules;

pub use runner::{run, run_all};
