//! What the pool reports about itself.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PoolStatus {
    pub generation: u64,
    pub workers: Vec<WorkerStatus>,
    pub restarts: BTreeMap<String, u64>,
    pub replays: u64,
    pub queued: usize,
    /// At the door. A released server doesn't report it.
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
