//! The server's budget, and each site's way to draw on it.

use super::body_space::BodySpace;
use super::memory::{Need, Permit, ServerMemory, SetAside, SiteMemory};
use super::meter::{Level, Meter, Total};
use super::portion::{InPortion, Portion, Portions};
use super::slots::{Slot, SlotCounts, SlotKind, Slots};
use super::spill::{SpillFile, Spilled};
use bytes::Bytes;
use rex_config::{Config, Server};
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::task::JoinError;

/// The temporary file may hold this many times the memory limit, and at least [`MIN_SPILL_BYTES`].
const SPILL_FACTOR: usize = 8;
const MIN_SPILL_BYTES: usize = 1 << 30;

#[derive(Clone)]
pub struct Budget(Arc<ServerBudget>);

struct ServerBudget {
    memory: Arc<ServerMemory>,
    portions: Portions,
    slots: Slots,
    spill_file: Arc<SpillFile>,
    spilled: Total,
    body_disk: Total,
    sites: usize,
}

/// How much of each budget is in use.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct BudgetStatus {
    pub buffer_bytes: usize,
    pub buffer_limit: usize,
    /// Requests and frames that are waiting for memory.
    pub buffer_waiters: usize,
    pub spill_bytes: usize,
    pub spill_limit: usize,
    /// What large request bodies take on disk.
    pub body_disk_bytes: usize,
    pub body_disk_limit: usize,
    pub descriptors: usize,
    pub descriptor_limit: usize,
}

impl Budget {
    /// `descriptors` is how many requests may open, beside their connections.
    pub fn for_server(config: &Config, descriptors: usize, sites: usize) -> Self {
        let counts = SlotCounts { descriptors, programs: config.exec.concurrency };
        Self::with(config.server.buffer_limit, config.server.body_disk, counts, sites)
    }

    /// With one program at a time.
    pub fn new(memory_bytes: u64, descriptors: usize, sites: usize) -> Self {
        let counts = SlotCounts { descriptors, programs: 1 };
        Self::with(memory_bytes, Server::default().body_disk, counts, sites)
    }

    fn with(memory_bytes: u64, body_disk: u64, counts: SlotCounts, sites: usize) -> Self {
        let memory_bytes = usize::try_from(memory_bytes).unwrap_or(usize::MAX);
        let spill_bytes = memory_bytes.saturating_mul(SPILL_FACTOR).max(MIN_SPILL_BYTES);
        Self(Arc::new(ServerBudget {
            memory: Arc::new(ServerMemory::new(memory_bytes, sites)),
            portions: Portions::default(),
            slots: Slots::new(counts),
            spill_file: Arc::default(),
            spilled: Total::new(spill_bytes, sites),
            body_disk: Total::new(usize::try_from(body_disk).unwrap_or(usize::MAX), sites),
            sites,
        }))
    }

    /// Call it once for each site.
    pub fn share(&self) -> Share {
        Share(Arc::new(SiteBudget {
            server: self.clone(),
            memory: self.0.memory.for_site(),
            slots: self.0.slots.for_one_of(self.0.sites),
            spilled: Arc::new(self.0.spilled.for_site()),
            body_disk: Arc::new(self.0.body_disk.for_site()),
        }))
    }

    /// For memory that is not held for any one request, such as a connection's buffers.
    pub fn set_aside(&self, bytes: usize) -> SetAside {
        self.0.memory.set_aside(bytes)
    }

    pub fn portion(&self, portion: Portion) -> usize {
        self.0.portions.bytes(portion)
    }

    /// For bytes that have their permit, or are set aside.
    pub fn add_to(&self, portion: Portion, bytes: usize) -> InPortion {
        self.0.portions.add(portion, bytes)
    }

    /// For what belongs to no site yet.
    pub fn try_slot(&self, kind: SlotKind) -> Option<Slot> {
        self.0.slots.try_take(None, kind, 1)
    }

    /// Of all new work that waits for memory, how long the first has waited.
    pub fn longest_wait_of_new_work(&self) -> Duration {
        self.0.memory.longest_wait_of_new_work()
    }

    pub fn status(&self) -> BudgetStatus {
        let ServerBudget { memory, slots, spilled, body_disk, .. } = &*self.0;
        BudgetStatus {
            buffer_bytes: memory.used(),
            buffer_limit: memory.limit(),
            buffer_waiters: memory.waiters(),
            spill_bytes: spilled.used(),
            spill_limit: spilled.limit(),
            body_disk_bytes: body_disk.used(),
            body_disk_limit: body_disk.limit(),
            descriptors: slots.used(SlotKind::Descriptor),
            descriptor_limit: slots.limit(SlotKind::Descriptor),
        }
    }
}

/// One site's part of the budget: all of it if the site is alone, and otherwise at most half.
#[derive(Clone)]
pub struct Share(Arc<SiteBudget>);

struct SiteBudget {
    server: Budget,
    memory: Arc<SiteMemory>,
    slots: Slots,
    spilled: Arc<Meter>,
    body_disk: Arc<Meter>,
}

impl Share {
    pub fn budget(&self) -> &Budget {
        &self.0.server
    }

    pub fn try_reserve(&self, bytes: usize, claim: Need) -> Option<Permit> {
        self.0.memory.try_take(bytes, claim)
    }

    /// Waits for room. `since` is when the request began: the oldest is served first, and may
    /// overdraw. One request passes the same `since` each time, so that it never waits on itself.
    pub async fn reserve(&self, bytes: usize, claim: Need, since: Instant) -> Permit {
        self.0.memory.take(bytes, claim, since).await
    }

    /// Counts bytes that are in memory already, whether or not they fit. Others then wait longer.
    pub fn charge(&self, bytes: usize) -> Permit {
        self.0.memory.charge(bytes)
    }

    /// Over half of the memory is in use, so what may be kept for long should be spilled.
    pub fn is_short(&self) -> bool {
        self.0.memory.is_above(Level::Half)
    }

    /// So much is in use that new work has to wait. What can't be spilled should be given up.
    pub fn is_exhausted(&self) -> bool {
        self.0.memory.is_above(Level::ThreeQuarters)
    }

    /// Copies the bytes to the temporary file. `None` if that is full, or can't be written.
    pub async fn spill(&self, bytes: Bytes) -> Option<Spilled> {
        self.0.server.0.spill_file.write(&self.0.spilled, bytes).await
    }

    /// For one large body. It starts empty.
    pub(crate) fn body_space(&self) -> BodySpace {
        BodySpace::new(self.0.body_disk.clone())
    }

    pub fn try_slots(&self, kind: SlotKind, count: u32) -> Option<Slot> {
        self.0.server.0.slots.try_take(Some(&self.0.slots), kind, count)
    }

    pub async fn slots(&self, kind: SlotKind, count: u32) -> Slot {
        self.0.server.0.slots.take(&self.0.slots, kind, count).await
    }

    /// Waits for a slot, and then does the work on a thread that may block. The thread holds the
    /// slot, since it goes on even if this future is dropped.
    pub async fn work_in_slot<T: Send + 'static>(
        &self,
        kind: SlotKind,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, JoinError> {
        let slot = self.slots(kind, 1).await;
        let work = move || {
            let _slot = slot;
            work()
        };
        tokio::task::spawn_blocking(work).await
    }
}
