//! Tests of the state machine: one rule at a time, and all together under random events.

mod fake_worker;
mod invariants;
mod rules;
mod simulation;

use super::submission::{Admission, Submission};
use crate::entropy::RequestId;
use crate::metrics::Usage;
use crate::pool::{Generation, PoolLimits};
use rex_protocol::{Diagnostic, FailureKind, Outcome, ScriptId, Setup};
use std::sync::Arc;
use std::time::{Duration, Instant};

const MILLISECOND: Duration = Duration::from_millis(1);

fn generation(number: u64, workers: usize) -> Arc<Generation> {
    let stall = 100 * MILLISECOND;
    let limits =
        PoolLimits { workers, max_in_flight: 3, max_queue: 2, stall, require_seccomp: true };
    Arc::new(Generation { number, limits, setup: Setup::default() })
}

fn submission(generation: Arc<Generation>, expected: Usage, deadline: Instant) -> Submission {
    let id = RequestId::random();
    Submission {
        generation,
        start: Default::default(),
        admission: Admission::New,
        script: ScriptId(0),
        id,
        expected,
        deadline,
    }
}

fn out_of_gas() -> Outcome {
    Outcome::Failed { kind: FailureKind::Gas, cause: Diagnostic::default() }
}
