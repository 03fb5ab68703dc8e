//! The door of the pool: where a new request waits until it may begin, or is refused.
//!
//! A request that has begun is never refused, so all that keeps a busy server useful is decided
//! here. Each script that ends a chain has a [`Gate`] of its own, so a flooded route holds up no
//! other. A gate has three parts:
//!
//! - its [`History`](history::History) says what the script's runs take, and so how many should be
//!   under way at once;
//! - its [`Line`](line::Line) holds the requests that wait, and refuses more while it stands;
//! - a request leaves the line unserved once it has less time left than such requests need.
//!
//! The door knows nothing of workers. Gates go by the script's path, and so outlive reloads.

mod gate;
mod history;
mod line;
mod refusal;

pub(super) use gate::Gate;
pub(super) use history::{Activity, Capacity, Expected, Waits};
pub use refusal::Refusal;

use super::submission_id::SubmissionId;
use rustc_hash::{FxHashMap, FxHashSet};
use slab::Slab;
use std::ops::{Index, IndexMut};
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::pool) struct GateId(usize);

#[derive(Default)]
pub(super) struct Door {
    gates: Slab<Gate>,
    by_script: FxHashMap<Box<str>, GateId>,
    /// The gates that have a line. The one that was served longest ago comes first.
    with_line: Vec<GateId>,
    waiting: usize,
    /// How many gates have let in a submission that has yet to end.
    gates_in_use: usize,
}

impl Door {
    pub(super) fn gate_of(&mut self, script: &str) -> GateId {
        if let Some(&gate) = self.by_script.get(script) {
            return gate;
        }
        let gate = GateId(self.gates.insert(Gate::default()));
        self.by_script.insert(script.into(), gate);
        gate
    }

    /// Forgets all other scripts, apart from those whose gate is `in_use`.
    pub(super) fn keep_only<'a>(
        &mut self,
        scripts: impl Iterator<Item = &'a str>,
        in_use: impl Iterator<Item = GateId>,
    ) {
        let scripts: FxHashSet<&str> = scripts.collect();
        let in_use: FxHashSet<usize> = in_use.map(|gate| gate.0).collect();
        self.by_script.retain(|script, gate| {
            let is_kept = scripts.contains(&**script)
                || in_use.contains(&gate.0)
                || self.gates[gate.0].inside() > 0;
            if !is_kept {
                self.gates.remove(gate.0);
            }
            is_kept
        });
    }

    /// How many submissions wait, at all gates.
    pub(super) fn waiting(&self) -> usize {
        self.waiting
    }

    pub(super) fn gates_in_use(&self) -> usize {
        self.gates_in_use
    }

    /// The first of each line.
    pub(super) fn firsts(&self) -> impl Iterator<Item = SubmissionId> {
        self.with_line.iter().filter_map(|&gate| self[gate].line.first())
    }

    pub(super) fn join_line(&mut self, gate: GateId, id: SubmissionId, now: Instant) {
        if self[gate].line.is_empty() {
            self.with_line.push(gate);
        }
        self[gate].line.join(id, now);
        self.waiting += 1;
    }

    /// For a submission that is refused, or whose owner has gone.
    pub(super) fn leave_line(&mut self, gate: GateId, id: SubmissionId) {
        self[gate].line.leave(id);
        self.waiting -= 1;
        if self[gate].line.is_empty() {
            self.with_line.retain(|&other| other != gate);
        }
    }

    /// Who should get the next free place: the first in line at the open gate that has let in
    /// fewest. Among equals, gates take turns.
    pub(super) fn next_in_line(&self) -> Option<SubmissionId> {
        let open = self.with_line.iter().map(|&gate| &self[gate]).filter(|gate| gate.is_open());
        open.min_by_key(|gate| gate.inside())?.line.first()
    }

    /// Takes the first of the gate's line out of it, since it has got a place.
    pub(super) fn serve_line(&mut self, gate: GateId) {
        self[gate].line.serve_first();
        self.waiting -= 1;
        self.with_line.retain(|&other| other != gate);
        if !self[gate].line.is_empty() {
            self.with_line.push(gate);
        }
    }

    /// Who must go, if the lines are full and a request comes to `gate`: the last of the longest
    /// line, unless that would be the newcomer.
    pub(super) fn displaced_by_one_at(&self, gate: GateId) -> Option<SubmissionId> {
        let longest = self.with_line.iter().map(|&it| &self[it].line).max_by_key(|it| it.len())?;
        longest.last().filter(|_| longest.len() > self[gate].line.len() + 1)
    }

    pub(super) fn enter(&mut self, gate: GateId) {
        self.gates_in_use += usize::from(self[gate].inside() == 0);
        self[gate].enter();
    }

    pub(super) fn exit(&mut self, gate: GateId) {
        self[gate].exit();
        self.gates_in_use -= usize::from(self[gate].inside() == 0);
    }

    /// Ends a tick, in which each run has been [observed](Gate::observe).
    pub(super) fn tick(&mut self, elapsed: Duration, capacity: Capacity) {
        for (_, gate) in &mut self.gates {
            gate.tick(elapsed, capacity);
        }
    }
}

impl Index<GateId> for Door {
    type Output = Gate;

    fn index(&self, gate: GateId) -> &Gate {
        &self.gates[gate.0]
    }
}

impl IndexMut<GateId> for Door {
    fn index_mut(&mut self, gate: GateId) -> &mut Gate {
        &mut self.gates[gate.0]
    }
}
