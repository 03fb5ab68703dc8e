//! Permits for the descriptors that requests open: downloads, fetches, proxies and programs.
//!
//! The server sets aside enough for connections, workers, reloads and the database before it says
//! how many there are here.

use super::meter::site_limit;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub(super) struct ServerDescriptors {
    free: Arc<Semaphore>,
    limit: usize,
    sites: usize,
}

impl ServerDescriptors {
    pub(super) fn new(limit: usize, sites: usize) -> Self {
        let limit = limit.clamp(1, Semaphore::MAX_PERMITS);
        Self { free: Arc::new(Semaphore::new(limit)), limit, sites }
    }

    pub(super) fn for_site(&self) -> SiteDescriptors {
        let site = Arc::new(Semaphore::new(site_limit(self.limit, self.sites)));
        SiteDescriptors { site, server: self.free.clone() }
    }

    pub(super) fn used(&self) -> usize {
        self.limit - self.free.available_permits()
    }

    pub(super) fn limit(&self) -> usize {
        self.limit
    }
}

pub(super) struct SiteDescriptors {
    site: Arc<Semaphore>,
    server: Arc<Semaphore>,
}

/// The right to keep some descriptors open, until it is dropped.
pub struct Descriptor {
    _permits: [OwnedSemaphorePermit; 2],
}

impl SiteDescriptors {
    pub(super) fn try_take(&self, count: u32) -> Option<Descriptor> {
        let site = self.site.clone().try_acquire_many_owned(count).ok()?;
        let server = self.server.clone().try_acquire_many_owned(count).ok()?;
        Some(Descriptor { _permits: [site, server] })
    }

    pub(super) async fn take(&self, count: u32) -> Descriptor {
        let never_closed = "these semaphores are never closed";
        let site = self.site.clone().acquire_many_owned(count).await.expect(never_closed);
        let server = self.server.clone().acquire_many_owned(count).await.expect(never_closed);
        Descriptor { _permits: [site, server] }
    }
}
