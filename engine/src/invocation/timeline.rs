//! Where the time of a request or an attempt went. Every one has a timeline, so a step costs no
//! allocation of its own, and holds nothing of the call but its name and place.

use rex_protocol::Place;
use rex_system::clock;
use std::time::{Duration, Instant};

/// A full timeline keeps its latest steps and the longest of the others, and makes room for more.
const MAX_STEPS: usize = 256;
const LATEST_KEPT: usize = 32;
const LONGEST_KEPT: usize = 96;

/// A call that was performed, or another wait, such as that for a commit.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub name: &'static str,
    pub place: Option<Place>,
    pub began: Instant,
    /// `None` if it is under way, or was cut short by a deadline.
    pub ended: Option<Instant>,
}

impl Step {
    fn duration(&self) -> Duration {
        self.ended.map_or(Duration::MAX, |ended| ended.saturating_duration_since(self.began))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Timeline {
    steps: Vec<Step>,
    left_out: u64,
}

impl Timeline {
    /// In the order in which they began.
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// How many short steps have made room for others.
    pub fn left_out(&self) -> u64 {
        self.left_out
    }

    pub fn begin(&mut self, name: &'static str, place: Option<Place>, now: Instant) {
        if self.steps.len() == MAX_STEPS {
            self.make_room();
        }
        self.steps.push(Step { name, place, began: now, ended: None });
    }

    /// Ends the step that began last.
    pub fn end(&mut self) {
        if let Some(step) = self.steps.last_mut() {
            step.ended = Some(clock::now());
        }
    }

    /// A commit has no place of its own, and is shown at this one.
    pub(crate) fn last_place(&self) -> Option<Place> {
        self.steps.last()?.place
    }

    /// The name and place of what is being waited for.
    pub(crate) fn under_way(&self) -> Option<(&'static str, Place)> {
        let step = self.steps.last().filter(|step| step.ended.is_none())?;
        Some((step.name, step.place?))
    }

    #[cold]
    fn make_room(&mut self) {
        let earlier = MAX_STEPS - LATEST_KEPT;
        let mut by_length: Vec<usize> = (0..earlier).collect();
        by_length.sort_by_key(|&index| std::cmp::Reverse(self.steps[index].duration()));
        let mut is_kept = [true; MAX_STEPS];
        by_length[LONGEST_KEPT..].iter().for_each(|&index| is_kept[index] = false);
        let mut is_kept = is_kept.into_iter();
        self.steps.retain(|_| is_kept.next() == Some(true));
        self.left_out += (earlier - LONGEST_KEPT) as u64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_long_timeline_keeps_its_slow_steps_and_its_last() {
        let mut timeline = Timeline::default();
        for index in 0..10_000 {
            let (name, ms) = if index == 5_000 { ("slow", 50) } else { ("quick", 1) };
            timeline.begin(name, None, clock::now());
            tokio::time::advance(Duration::from_millis(ms)).await;
            timeline.end();
        }
        timeline.begin("last", None, clock::now());
        let steps = timeline.steps();
        assert!(steps.len() <= MAX_STEPS && steps.is_sorted_by_key(|step| step.began));
        assert_eq!(steps.len() as u64 + timeline.left_out(), 10_001);
        let names = steps.iter().map(|step| step.name).filter(|&name| name != "quick");
        assert_eq!(Vec::from_iter(names), ["slow", "last"]);
    }
}
