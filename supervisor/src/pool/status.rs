//! What the pool reports about itself.

use super::roster::{Roster, State};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RestartCause {
    Crash,
    Gas,
    Timeout,
    Memory,
    Stall,
}

impl RestartCause {
    const ALL: [Self; 5] = [Self::Crash, Self::Gas, Self::Timeout, Self::Memory, Self::Stall];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Crash => "crash",
            Self::Gas => "gas",
            Self::Timeout => "timeout",
            Self::Memory => "memory",
            Self::Stall => "stall",
        }
    }
}

#[derive(Default)]
pub(super) struct Restarts([u64; RestartCause::ALL.len()]);

impl Restarts {
    pub(super) fn record(&mut self, cause: RestartCause) {
        self.0[cause as usize] += 1;
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct PoolStatus {
    pub(crate) generation: u64,
    pub(crate) workers: Vec<WorkerStatus>,
    pub(crate) restarts: BTreeMap<String, u64>,
    pub(crate) replays: u64,
    pub(crate) queued: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct WorkerStatus {
    pub(crate) pid: u32,
    pub(crate) state: WorkerState,
    pub(crate) generation: u64,
    pub(crate) in_flight: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum WorkerState {
    Starting,
    Ready,
    Draining,
}

impl PoolStatus {
    pub(super) fn of(roster: &Roster) -> Self {
        let workers = roster.workers.iter().filter_map(|worker| {
            let state = match worker.state {
                State::Starting => WorkerState::Starting,
                State::Ready => WorkerState::Ready,
                State::Draining => WorkerState::Draining,
                State::Leaving(_) => return None,
            };
            Some(WorkerStatus {
                pid: worker.pid?,
                state,
                generation: worker.generation.number,
                in_flight: worker.in_flight,
            })
        });
        let causes = RestartCause::ALL.iter().map(|cause| cause.name().to_owned());
        Self {
            generation: roster.current.as_ref().map_or(0, |current| current.number),
            workers: workers.collect(),
            restarts: causes.zip(roster.restarts.0).collect(),
            replays: roster.replays,
            queued: roster.queue.len(),
        }
    }

    pub(crate) fn ready_workers(&self) -> usize {
        self.workers.iter().filter(|worker| worker.state == WorkerState::Ready).count()
    }

    /// Adds another site's pool to a total.
    pub(crate) fn absorb(&mut self, other: &Self) {
        self.generation = self.generation.max(other.generation);
        self.workers.extend_from_slice(&other.workers);
        for (cause, count) in &other.restarts {
            *self.restarts.entry(cause.clone()).or_default() += count;
        }
        self.replays += other.replays;
        self.queued += other.queued;
    }
}
