//! Tests of the state machine: one rule at a time, and all together under random events.

mod fake_worker;
mod invariants;
mod overload;
mod rules;
mod simulation;

use crate::entropy::RequestId;
use crate::pool::{Admission, Generation, PoolLimits, Submission};
use rex_protocol::{Diagnostic, FailureKind, Outcome, Place, Script, ScriptId, Setup};
use std::sync::Arc;
use std::time::{Duration, Instant};

const MILLISECOND: Duration = Duration::from_millis(1);
const PLACE: Place = Place::start_of(ScriptId(0));
const SCRIPTS: u32 = 3;

fn generation(number: u64, workers: usize) -> Arc<Generation> {
    let stall = 100 * MILLISECOND;
    let limits =
        PoolLimits { workers, max_in_flight: 3, max_queue: 2, stall, require_seccomp: true };
    generation_with(number, limits)
}

fn generation_with(number: u64, limits: PoolLimits) -> Arc<Generation> {
    let scripts = (0..SCRIPTS).map(|it| Script { path: it.to_string(), source: String::new() });
    let setup = Setup { scripts: scripts.collect(), ..Setup::default() };
    Arc::new(Generation { number, limits, setup })
}

fn submission(generation: Arc<Generation>, script: u32, deadline: Instant) -> Submission {
    let id = RequestId::random();
    Submission {
        generation,
        start: Default::default(),
        admission: Admission::New,
        script: ScriptId(script),
        id,
        deadline,
    }
}

fn out_of_gas() -> Outcome {
    Outcome::Failed { kind: FailureKind::Gas, cause: Diagnostic::default() }
}
