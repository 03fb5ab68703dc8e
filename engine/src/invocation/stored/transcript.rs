//! The answers that a job's run has been given, as long as they are few enough to keep in memory.
//!
//! After a conflict, the same code runs again and makes the same calls. So it is sent these many at
//! a time, and a late conflict costs neither a trip nor a read of the database for each earlier step.

use crate::budget::{Permit, Room, Share};
use crate::invocation::journal::Answered;
use rex_protocol::{Answer, encode_exactly};

const MAX_BYTES: usize = 16 << 20;
/// The most that is sent at once, unless one answer is larger.
const PAGE_BYTES: usize = 256 << 10;

#[derive(Default)]
pub(super) struct Transcript {
    answers: Vec<Answered>,
    /// How many of them the present run has been given.
    position: usize,
    /// How many came before the latest transaction. `None` if not all of those were kept.
    before_transaction: Option<usize>,
    has_gap: bool,
    bytes: usize,
    permits: Vec<Permit>,
    paid_bytes: usize,
}

fn size(answered: &Answered) -> usize {
    2 * size_of::<Answered>() + answered.answer.len()
}

impl Transcript {
    pub(super) fn push(&mut self, answered: &Answered, budget: &Share) {
        debug_assert_eq!(self.position, self.answers.len(), "the run has caught up");
        if self.has_gap || self.bytes + size(answered) > MAX_BYTES || budget.is_short() {
            *self = Self { has_gap: true, ..Self::default() };
            return;
        }
        self.bytes += size(answered);
        self.answers.push(answered.clone());
        self.position += 1;
        let unpaid = self.bytes.saturating_sub(self.paid_bytes);
        if unpaid > Room::FREE_BYTES {
            self.permits.push(budget.charge(unpaid));
            self.paid_bytes += unpaid;
        }
    }

    pub(super) fn begin_transaction(&mut self) {
        self.before_transaction = (!self.has_gap).then_some(self.answers.len());
    }

    /// Starts to give the answers from before the transaction again. False if it lacks any.
    pub(super) fn rewind_to_transaction(&mut self) -> bool {
        let Some(kept) = self.before_transaction else { return false };
        self.bytes -= self.answers.drain(kept..).map(|it| size(&it)).sum::<usize>();
        self.position = 0;
        true
    }

    /// The answer to the run's next call and to some that follow it, unless it has caught up.
    pub(super) fn next_page(&mut self) -> Option<Answered> {
        let (mut page, mut bytes) = (Vec::new(), 0);
        while let Some(next) = self.answers.get(self.position).filter(|_| bytes < PAGE_BYTES) {
            page.push((next.now_ms, next.answer.clone()));
            bytes += size(next);
            self.position += 1;
        }
        let several = (!page.is_empty()).then_some(Answer::Several(page))?;
        Some(Answered { now_ms: None, answer: encode_exactly(&several) })
    }
}
