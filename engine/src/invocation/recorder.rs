//! Under `[trace] record`: all that the runs of a request or an attempt have been given, kept until
//! it is known whether that fails.

use super::journal::Answered;
use super::question::Question;
use crate::budget::{Permit, Room, Share};
use bytes::Bytes;
use rex_protocol::{Call, UpstreamCall};

pub struct Recorder {
    budget: Share,
    chains: Vec<RecordedChain>,
    /// The index of the last chain of which anything was to be recorded.
    latest: usize,
    end: RecordingEnd,
    bytes: usize,
    permits: Vec<Permit>,
    paid_bytes: usize,
}

/// A chain, as its latest run went.
pub(crate) struct RecordedChain {
    /// An encoded `Start`.
    pub(crate) start: Bytes,
    pub(crate) calls: Vec<RecordedCall>,
}

pub(crate) struct RecordedCall {
    pub(crate) question: Question,
    pub(crate) now_ms: Option<u64>,
    /// An encoded `Answer`. `None` if the invocation ended without one.
    pub(crate) answer: Option<Bytes>,
}

/// Recordings store it by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum RecordingEnd {
    /// It has all that the scripts were given.
    Whole,
    /// The scripts ended well, and their commit failed.
    FailedCommit,
    /// There was no room for more.
    Cut,
}

impl RecordedCall {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.question.bytes() + self.answer.as_ref().map_or(0, Bytes::len)
    }
}

impl Recorder {
    pub const MAX_BYTES: usize = 8 << 20;

    pub fn new(budget: Share) -> Self {
        let (chains, permits, end) = (Vec::new(), Vec::new(), RecordingEnd::Whole);
        Self { budget, chains, latest: 0, end, bytes: 0, permits, paid_bytes: 0 }
    }

    pub(crate) fn chains(&self) -> &[RecordedChain] {
        &self.chains
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn end(&self) -> RecordingEnd {
        self.end
    }

    /// A run starts at the top of the caller's chain with this index. It takes the place of that
    /// chain's earlier runs, and of the chains that followed those.
    pub(super) fn begin_run(&mut self, index: usize, start: &Bytes) {
        if index < self.chains.len() {
            self.chains.truncate(index);
            let calls = self.chains.iter().flat_map(|chain| &chain.calls).map(RecordedCall::bytes);
            self.bytes = calls.chain(self.chains.iter().map(|chain| chain.start.len())).sum();
        }
        if self.end == RecordingEnd::Cut && self.latest < index {
            return;
        }
        (self.end, self.latest) = (RecordingEnd::Whole, index);
        if self.make_room(start.len()) {
            self.chains.push(RecordedChain { start: start.clone(), calls: Vec::new() });
        }
    }

    pub(super) fn on_call(&mut self, call: &Call) {
        if self.end == RecordingEnd::Cut
            || matches!(call, Call::Log { .. } | Call::Upstream(UpstreamCall::ReadBuffered))
        {
            return;
        }
        let call = RecordedCall { question: Question::of(call), now_ms: None, answer: None };
        if self.make_room(call.bytes())
            && let Some(chain) = self.chains.last_mut()
        {
            chain.calls.push(call);
        }
    }

    pub(super) fn on_answer(&mut self, Answered { now_ms, answer }: &Answered) {
        if self.unanswered().is_some()
            && self.make_room(answer.len())
            && let Some(call) = self.unanswered()
        {
            (call.now_ms, call.answer) = (*now_ms, Some(answer.clone()));
        }
    }

    pub(super) fn on_failed_commit(&mut self) {
        if self.end == RecordingEnd::Whole {
            self.end = RecordingEnd::FailedCommit;
        }
    }

    fn unanswered(&mut self) -> Option<&mut RecordedCall> {
        self.chains.last_mut()?.calls.last_mut().filter(|call| call.answer.is_none())
    }

    /// Never waits. While memory is short, requests need it more than their recordings do.
    fn make_room(&mut self, bytes: usize) -> bool {
        let unpaid = (self.bytes + bytes).saturating_sub(self.paid_bytes);
        let must_pay = unpaid > Room::FREE_BYTES;
        if self.bytes + bytes > Self::MAX_BYTES || (must_pay && self.budget.is_short()) {
            self.end = RecordingEnd::Cut;
        }
        if self.end == RecordingEnd::Cut {
            return false;
        }
        self.bytes += bytes;
        if must_pay {
            self.permits.push(self.budget.charge(unpaid));
            self.paid_bytes += unpaid;
        }
        true
    }
}
