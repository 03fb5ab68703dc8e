//! The pool under stress: kills, faults, limits and shutdown.

/// Makes two tests of a scenario: it passes, and with replay turned off it fails on a 502.
macro_rules! needs_replay {
    ($($scenario:ident),+ $(,)?) => {$(
        mod $scenario {
            #[test]
            fn with_replay() {
                super::$scenario(|launch| launch.start());
            }

            #[test]
            #[should_panic(expected = "worker_crashed")]
            fn but_not_without_replay() {
                super::$scenario(|launch| launch.env("REX_FAULT_NO_REPLAY", "1").start());
            }
        }
    )+};
}

mod chaos;
mod faults;
mod lifecycle;
mod limits;
mod overload;
mod replay;

use crate::harness::{GATE, Launch, Project, Server};

/// How a scenario starts its server: with replay, or without.
type Start = fn(Launch) -> Server;

/// `/held` waits at the gate between two writes, and `/health` answers at once.
fn gated_project(settings: &str, files: &[(&str, &str)]) -> Project {
    let project = Project::patient(settings, files);
    project.write("routes/held.rex", format!(r#"{GATE} db.incr("finished") "done""#));
    project.write("routes/health.rex", r#""ok""#);
    project
}
