//! What must hold of the pool's state between any two steps.

use crate::pool::state::PoolState;
use crate::pool::state::dispatch::MAX_RESERVED;
use crate::pool::state::submission::{Assignment, Phase, Suspicion};
use crate::pool::state::worker::{Role, Worker};

pub(super) fn check(pool: &PoolState) {
    let mut in_queue: Vec<usize> = pool.queue.iter().map(|id| id.0).collect();
    in_queue.sort_unstable();
    let queued = pool.submissions.iter().filter(|(_, it)| it.assignment == Assignment::Queued);
    let queued: Vec<usize> = queued.map(|(slot, _)| slot).collect();
    assert_eq!(in_queue, queued, "the queue must hold each queued submission once");

    let is_running = |assignment| matches!(assignment, Assignment::Running { .. });
    let running = pool.submissions.iter().filter(|(_, it)| is_running(it.assignment)).count();
    let in_flight: usize = pool.workers.iter().map(|worker| worker.in_flight).sum();
    assert_eq!(in_flight, running, "counts must agree");
    for worker in &pool.workers {
        check_worker(pool, worker);
    }
}

fn check_worker(pool: &PoolState, worker: &Worker) {
    let (mut in_flight, mut background, mut reserved, mut backlog) = (0, 0, 0, 0);
    for (_, state) in &pool.submissions {
        let Assignment::Running { worker: id, phase, .. } = state.assignment else { continue };
        if id != worker.id {
            continue;
        }
        assert!(worker.has_code_of(&state.submission.generation), "a run on the wrong code");
        let is_isolated = state.suspicion == Suspicion::Isolated;
        assert_eq!(worker.role == Role::Isolated, is_isolated, "a run on the wrong kind of worker");
        in_flight += 1;
        background += usize::from(state.is_background());
        reserved += usize::from(state.reserved);
        if phase != Phase::Waiting {
            backlog += state.cost();
        }
    }
    let counts = (worker.in_flight, worker.background, worker.reserved, worker.backlog);
    assert_eq!(counts, (in_flight, background, reserved, backlog), "counts must agree");

    let capacity = match worker.role {
        Role::Isolated => 1,
        _ => worker.generation.limits.max_in_flight + background,
    };
    assert!(in_flight <= capacity && reserved <= MAX_RESERVED, "a worker holds too many runs");
}
