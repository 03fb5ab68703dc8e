//! How much memory a cache holds.

use bytes::Bytes;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Bytes stay counted after their eviction, for as long as a slow client is still being sent them.
#[derive(Clone, Default)]
pub(super) struct MemoryUse(Arc<AtomicUsize>);

impl MemoryUse {
    pub(super) fn bytes(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub(super) fn count(&self, bytes: usize) -> Counted {
        self.0.fetch_add(bytes, Relaxed);
        Counted { total: self.clone(), bytes }
    }

    pub(super) fn keep(&self, content: Vec<u8>) -> Bytes {
        Bytes::from_owner(CountedContent { _counted: self.count(content.len()), content })
    }
}

pub(super) struct Counted {
    total: MemoryUse,
    bytes: usize,
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.total.0.fetch_sub(self.bytes, Relaxed);
    }
}

struct CountedContent {
    content: Vec<u8>,
    _counted: Counted,
}

impl AsRef<[u8]> for CountedContent {
    fn as_ref(&self) -> &[u8] {
        &self.content
    }
}
