//! Disk space that one large request body holds.

use super::meter::{Level, Meter};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// It grows with the bytes that have come, so that a client can't hold room by announcing some.
pub(crate) struct BodySpace {
    meter: Arc<Meter>,
    bytes: AtomicUsize,
}

impl BodySpace {
    pub(super) fn new(meter: Arc<Meter>) -> Self {
        Self { meter, bytes: AtomicUsize::new(0) }
    }

    pub(crate) fn could_ever_hold(&self, bytes: u64) -> bool {
        usize::try_from(bytes).is_ok_and(|bytes| self.meter.could_ever_take(bytes, Level::Full))
    }

    pub(crate) fn try_grow(&self, bytes: usize) -> bool {
        let fits = self.meter.try_add(bytes, Level::Full);
        if fits {
            self.bytes.fetch_add(bytes, Relaxed);
        }
        fits
    }
}

impl Drop for BodySpace {
    fn drop(&mut self) {
        self.meter.remove(*self.bytes.get_mut());
    }
}
