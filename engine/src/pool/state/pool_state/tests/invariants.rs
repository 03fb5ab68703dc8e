//! What must hold of the pool's state between any two steps.

use crate::pool::state::PoolState;
use crate::pool::state::placement::MAX_RESERVED;
use crate::pool::state::submission::Assignment;
use crate::pool::state::worker::{Load, Role, Worker};

pub(super) fn check(pool: &PoolState) {
    let slots = |assignment| -> Vec<usize> {
        let found = pool.submissions.iter().filter(|(_, it)| it.assignment() == assignment);
        found.map(|(slot, _)| slot).collect()
    };
    let mut in_queue: Vec<usize> = pool.queue.iter().map(|id| id.0).collect();
    in_queue.sort_unstable();
    assert_eq!(
        in_queue,
        slots(Assignment::Queued),
        "the queue must hold each queued submission once"
    );
    assert_eq!(pool.door.waiting(), slots(Assignment::AtDoor).len(), "counts must agree");

    let mut gates = Vec::new();
    for (_, state) in &pool.submissions {
        let is_past_door = state.assignment() == Assignment::Queued || state.worker().is_some();
        assert!(state.is_inside() || !is_past_door, "it has gone around its gate");
        match gates.iter_mut().find(|(gate, _)| *gate == state.gate()) {
            Some((_, inside)) => *inside += usize::from(state.is_inside()),
            None => gates.push((state.gate(), usize::from(state.is_inside()))),
        }
    }
    assert!(
        gates.iter().all(|&(gate, inside)| pool.door[gate].inside() == inside),
        "counts must agree"
    );
    let gates_in_use = gates.iter().filter(|(_, inside)| *inside > 0).count();
    assert_eq!(pool.door.gates_in_use(), gates_in_use, "counts must agree");

    let running = pool.submissions.iter().filter(|(_, it)| it.worker().is_some()).count();
    let runs: usize = pool.fleet.workers().iter().map(|worker| worker.load().runs).sum();
    assert_eq!(runs, running, "counts must agree");
    for worker in pool.fleet.workers() {
        check_worker(pool, worker);
    }
}

fn check_worker(pool: &PoolState, worker: &Worker) {
    let mut load = Load::default();
    for (_, state) in pool.submissions.iter().filter(|(_, it)| it.worker() == Some(worker.id())) {
        let demand = state.demand();
        assert!(worker.suits(&demand), "a run on the wrong code, or the wrong kind of worker");
        load.runs += 1;
        load.cost += demand.cost();
        load.places += usize::from(!demand.is_background);
        load.reserved += usize::from(demand.is_reserved);
        load.backlog += if state.is_waiting() { 0 } else { demand.cost() };
    }
    assert_eq!(worker.load(), load, "counts must agree");

    let limits = worker.generation().limits;
    let fits = match worker.role() {
        Role::Isolated => load.runs <= 1,
        _ => load.places <= limits.max_in_flight + limits.spare_places_each(),
    };
    assert!(fits && load.reserved <= MAX_RESERVED, "a worker holds too many runs");
}
