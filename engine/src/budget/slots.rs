//! Things of which the server may have only so many at once, whatever their size.

use super::meter::site_limit;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// For each program that may run. One that waits takes no processor time, but it keeps its memory.
const WAITING_PROGRAMS: usize = 64;

/// What a slot is for.
#[derive(Clone, Copy, Debug)]
pub enum SlotKind {
    /// One that a request opens: for a download, a fetch, a proxy or a program. Those for
    /// connections, workers, reloads and the database are set aside before these are counted.
    Descriptor,
    /// The file of a large request body. A client may keep one for as long as it likes, so they
    /// get only half of the descriptors.
    BodyFile,
    /// Few, so that logins can't starve requests.
    PasswordHash,
    RunningProgram,
    /// A program that waits for a slow client.
    WaitingProgram,
    /// A codec's own memory, up to 16 MiB for a Brotli window, has no other bound. Static files have
    /// their own slot, so that a large one never delays a request's body.
    FileCodec,
    MessageCodec,
    /// A connection whose head has outgrown one read, and so has a larger buffer.
    LargeHead,
    /// A connection whose buffer has grown for a large request body.
    LargeReads,
    /// A proxied body that is read in large chunks, which is quicker. Memory can't decide that
    /// alone: downloads hold nothing while the kernel takes their bytes, and may all stall at once.
    LargeChunks,
}

/// Those counts of slots that depend on the machine or the settings.
#[derive(Clone, Copy)]
pub(super) struct SlotCounts {
    pub(super) descriptors: usize,
    pub(super) programs: usize,
}

impl SlotKind {
    const ALL: [Self; 10] = [
        Self::Descriptor,
        Self::BodyFile,
        Self::PasswordHash,
        Self::RunningProgram,
        Self::WaitingProgram,
        Self::FileCodec,
        Self::MessageCodec,
        Self::LargeHead,
        Self::LargeReads,
        Self::LargeChunks,
    ];

    fn limit(self, counts: SlotCounts) -> usize {
        let limit = match self {
            Self::Descriptor => counts.descriptors,
            Self::BodyFile => counts.descriptors / 2,
            Self::PasswordHash => (rex_system::cores() / 2).min(4),
            Self::RunningProgram => counts.programs,
            Self::WaitingProgram => counts.programs.saturating_mul(WAITING_PROGRAMS),
            Self::FileCodec => 1,
            Self::MessageCodec => 2,
            Self::LargeHead => 256,
            Self::LargeReads | Self::LargeChunks => 32,
        };
        limit.clamp(1, Semaphore::MAX_PERMITS)
    }
}

/// The right to use some of a kind, until it is dropped.
pub struct Slot {
    _site: Option<OwnedSemaphorePermit>,
    _server: OwnedSemaphorePermit,
}

/// The free slots of each kind, for the server or for one site.
pub(super) struct Slots {
    limits: [usize; SlotKind::ALL.len()],
    free: [Arc<Semaphore>; SlotKind::ALL.len()],
}

impl Slots {
    pub(super) fn new(counts: SlotCounts) -> Self {
        Self::with(SlotKind::ALL.map(|kind| kind.limit(counts)))
    }

    fn with(limits: [usize; SlotKind::ALL.len()]) -> Self {
        Self { limits, free: limits.map(|limit| Arc::new(Semaphore::new(limit))) }
    }

    /// A site waits for its own slots first. So sites take turns at the server's, however many
    /// requests one of them has waiting.
    pub(super) fn for_one_of(&self, sites: usize) -> Self {
        Self::with(self.limits.map(|limit| site_limit(limit, sites)))
    }

    pub(super) fn limit(&self, kind: SlotKind) -> usize {
        self.limits[kind as usize]
    }

    pub(super) fn used(&self, kind: SlotKind) -> usize {
        self.limit(kind) - self.free[kind as usize].available_permits()
    }

    /// `self` is the server's.
    pub(super) fn try_take(&self, site: Option<&Self>, kind: SlotKind, count: u32) -> Option<Slot> {
        let take =
            |slots: &Self| slots.free[kind as usize].clone().try_acquire_many_owned(count).ok();
        let _site = match site {
            Some(site) => Some(take(site)?),
            None => None,
        };
        Some(Slot { _site, _server: take(self)? })
    }

    /// `self` is the server's.
    pub(super) async fn take(&self, site: &Self, kind: SlotKind, count: u32) -> Slot {
        let take = |slots: &Self| slots.free[kind as usize].clone().acquire_many_owned(count);
        let never_closed = "these semaphores are never closed";
        let _site = Some(take(site).await.expect(never_closed));
        Slot { _site, _server: take(self).await.expect(never_closed) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_of_several_sites_gets_half_of_each_kind_and_slots_come_back() {
        let server = Slots::new(SlotCounts { descriptors: 10, programs: 4 });
        let [greedy, other] = [(); 2].map(|()| server.for_one_of(2));
        for (index, kind) in SlotKind::ALL.into_iter().enumerate() {
            assert_eq!(kind as usize, index);
            let take_all =
                |site| Vec::from_iter(std::iter::from_fn(|| server.try_take(Some(site), kind, 1)));
            let (first, second) = (take_all(&greedy), take_all(&other));
            let limit = server.limit(kind);
            assert_eq!([first.len(), second.len()], [limit.div_ceil(2), limit / 2], "{kind:?}");
            drop((first, second));
            assert_eq!([&server, &greedy, &other].map(|slots| slots.used(kind)), [0; 3]);
        }
    }
}
