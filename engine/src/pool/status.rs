//! What the pool reports about itself.

use super::state::{Lifecycle, PoolState};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PoolStatus {
    pub generation: u64,
    pub workers: Vec<WorkerStatus>,
    pub restarts: BTreeMap<String, u64>,
    pub replays: u64,
    pub queued: usize,
    /// By a full queue. A released server doesn't report it.
    #[serde(default)]
    pub refused: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorkerStatus {
    pub pid: u32,
    pub state: WorkerState,
    pub generation: u64,
    pub in_flight: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum WorkerState {
    Starting,
    Ready,
    Draining,
}

impl PoolStatus {
    pub(super) fn of(pool: &PoolState) -> Self {
        let workers = pool.workers.iter().filter_map(|worker| {
            let state = match worker.lifecycle {
                Lifecycle::Starting => WorkerState::Starting,
                Lifecycle::Ready => WorkerState::Ready,
                Lifecycle::Draining => WorkerState::Draining,
                Lifecycle::Exiting(_) => return None,
            };
            Some(WorkerStatus {
                pid: worker.pid?,
                state,
                generation: worker.generation.number,
                in_flight: worker.in_flight,
            })
        });
        Self {
            generation: pool.current.as_ref().map_or(0, |current| current.number),
            workers: workers.collect(),
            restarts: pool.restarts.by_cause(),
            replays: pool.replays,
            queued: pool.queue.len(),
            refused: pool.refused,
        }
    }

    pub fn ready_workers(&self) -> usize {
        self.workers.iter().filter(|worker| worker.state == WorkerState::Ready).count()
    }

    /// Adds another site's pool to a total.
    pub fn absorb(&mut self, other: &Self) {
        self.generation = self.generation.max(other.generation);
        self.workers.extend_from_slice(&other.workers);
        for (cause, count) in &other.restarts {
            *self.restarts.entry(cause.clone()).or_default() += count;
        }
        self.replays += other.replays;
        self.queued += other.queued;
        self.refused += other.refused;
    }
}
