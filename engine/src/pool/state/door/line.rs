//! The requests that wait at one gate, in the order that they came.
//!
//! As in CoDel, time tells a burst from a flood. A burst may make the line as long as it likes, and
//! waits its turn. But a line whose first has waited for twice the target is standing, and takes
//! only those newcomers that it can serve within the target. That lasts until it has refused nobody
//! for as long.

use super::history::kept_share;
use crate::pool::state::submission_id::SubmissionId;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// The target for a wait is this part of `timeout_ms`.
const TIMEOUTS_PER_TARGET: u32 = 10;

#[derive(Default)]
pub(super) struct Line {
    /// Each with the moment that it joined.
    waiting: VecDeque<(SubmissionId, Instant)>,
    stands_until: Option<Instant>,
    /// How many it has lately served, and in how many seconds. Both count from the first that is
    /// served, so a line behind workers that are being replaced has no pace, and refuses nobody.
    served: f64,
    seconds: f64,
}

impl Line {
    pub(super) fn len(&self) -> usize {
        self.waiting.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub(super) fn first(&self) -> Option<SubmissionId> {
        self.waiting.front().map(|&(id, _)| id)
    }

    pub(super) fn last(&self) -> Option<SubmissionId> {
        self.waiting.back().map(|&(id, _)| id)
    }

    pub(super) fn refuses_newcomer(&mut self, timeout: Duration, now: Instant) -> bool {
        let Some(&(_, first_joined)) = self.waiting.front() else { return false };
        let target = timeout / TIMEOUTS_PER_TARGET;
        let is_standing = self.is_standing(now) || now - first_joined > 2 * target;
        let wait_is_too_long =
            self.len() as f64 * self.seconds > target.as_secs_f64() * self.served;
        if is_standing && wait_is_too_long {
            self.stands_until = Some(now + 2 * target);
        }
        is_standing && wait_is_too_long
    }

    fn is_standing(&self, now: Instant) -> bool {
        self.stands_until.is_some_and(|until| now < until)
    }

    pub(super) fn join(&mut self, id: SubmissionId, now: Instant) {
        if self.is_empty() && !self.is_standing(now) {
            (self.served, self.seconds) = (0.0, 0.0);
        }
        self.waiting.push_back((id, now));
    }

    pub(super) fn serve_first(&mut self) {
        self.waiting.pop_front();
        self.served += 1.0;
    }

    /// Quick at both ends, which is where requests are refused.
    pub(super) fn leave(&mut self, id: SubmissionId) {
        if self.last() == Some(id) {
            self.waiting.pop_back();
        } else if let Some(position) = self.waiting.iter().position(|&(other, _)| other == id) {
            self.waiting.remove(position);
        }
    }

    pub(super) fn tick(&mut self, elapsed: Duration, timeout: Duration) {
        if self.served > 0.0 && !self.is_empty() {
            self.seconds += elapsed.as_secs_f64();
            let kept = kept_share(self.served, self.seconds, 2 * (timeout / TIMEOUTS_PER_TARGET));
            self.served *= kept;
            self.seconds *= kept;
        }
    }
}
