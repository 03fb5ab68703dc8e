//! The memory that one effect has reserved for its answer.

use super::memory::{self, Need, Permit};
use super::share::Share;
use bytes::Bytes;
use parking_lot::Mutex;
use std::time::Instant;

/// An effect reserves here before it reads anything large. The reservation then travels with the
/// encoded answer, until that has been sent to the worker.
pub struct Room<'a> {
    share: &'a Share,
    since: Instant,
    permits: Mutex<Vec<Permit>>,
}

impl<'a> Room<'a> {
    /// What an effect may read without reserving. Each run has one effect under way at most, and
    /// the pool bounds the runs.
    pub const FREE_BYTES: usize = 32 << 10;

    /// `since` is when the invocation began.
    pub fn new(share: &'a Share, since: Instant) -> Self {
        Self { share, since, permits: Mutex::default() }
    }

    pub fn share(&self) -> &'a Share {
        self.share
    }

    /// Waits for room for this many more bytes of answer, and for their encoded copy.
    pub async fn reserve(&self, bytes: usize) {
        self.reserve_encoded(bytes.saturating_mul(2)).await;
    }

    /// The same, for bytes that are encoded already.
    pub(crate) async fn reserve_encoded(&self, bytes: usize) {
        let permit = self.separate_permit(bytes).await;
        self.permits.lock().push(permit);
    }

    /// Waits for room for bytes that outlive the answer.
    pub(crate) async fn separate_permit(&self, bytes: usize) -> Permit {
        self.share.reserve(bytes, Need::Begun, self.since).await
    }

    /// Gives back all that is reserved. An effect that learns that it needs more, and holds
    /// nothing yet, does this before it reserves the whole, so as not to hold a part while it waits.
    pub fn release(&self) {
        self.permits.lock().clear();
    }

    pub fn attach(self, answer: Bytes) -> Bytes {
        let permits = self.permits.into_inner();
        if permits.is_empty() { answer } else { memory::attach(permits, answer) }
    }
}
