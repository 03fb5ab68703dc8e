//! The engine, simulated: several supervisors and their workers on one thread, with a paused clock
//! and one seed, over a database whose network fails. A seed always gives the same run.
//!
//! - [`program`] makes the work, which `site/routes/_lib/run.rex` carries out.
//! - [`world`] has the supervisors, and [`faults`] does them harm.
//! - [`audit`] checks every commit and answer, against the [`model`] of a serial database.
//! - [`reader`] follows the kept events.
//!
//! `REX_SIMULATION_SECONDS=600` tries new seeds for that long. `REX_SIMULATION_SEED=7` runs one, and
//! prints all that happens.

#![recursion_limit = "256"]

mod audit;
mod each_call;
mod faults;
mod mechanisms;
mod model;
mod network;
mod orphans;
mod overload;
mod program;
mod random_faults;
mod reader;
mod run;
mod schedules;
mod signals;
mod supervisor;
mod trace;
mod workers;
mod world;
