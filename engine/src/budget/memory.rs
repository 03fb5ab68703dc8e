//! Permits for bytes in memory, and the queue of those who wait for one.
//!
//! An eighth of the budget is kept for small amounts, so that large ones can never keep small
//! requests from being served. New work may fill three quarters of the rest, which leaves room
//! for work that has begun to finish.
//!
//! Waiters that each hold a part of what they need could wait on each other for ever. So one of
//! them at a time, the oldest, may overdraw. Each kind of [`Need`] has an overdraft of its own,
//! since the holder of one may need the other kinds to make progress before it can let go.

use super::meter::{Level, Meter, Total};
use bytes::Bytes;
use parking_lot::Mutex;
use rex_system::clock;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

const SMALL_BYTES: usize = 64 << 10;

/// What memory is wanted for. When it is short, the first kind is served first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    /// The end of a chain, such as a reply, that its worker has offered.
    Outcome,
    /// Something that a handler needs to go on.
    Begun,
    /// A body that no script has seen yet. It overdraws only if it is too large ever to fit.
    New,
}

pub(super) struct ServerMemory {
    small: Total,
    large: Total,
    queue: Mutex<Queue>,
    /// The numbers of small and of all waiters, so that a release needn't take the lock.
    small_waiters: AtomicUsize,
    waiters: AtomicUsize,
}

#[derive(Default)]
struct Queue {
    waiters: BTreeMap<WaiterKey, Waiter>,
    last_serial: u64,
    overdrafts: BTreeMap<Need, Overdraft>,
}

/// Its kind, when its request began, and a serial number: the order in which waiters are served.
type WaiterKey = (Need, Instant, u64);

struct Waiter {
    site: Arc<SiteMemory>,
    bytes: usize,
    joined: Instant,
    grant: oneshot::Sender<Permit>,
}

/// The right to go past the limit. It lasts until the last permit taken under it is dropped.
struct Overdraft {
    /// When the holder's request began, which is what tells its claims from those of others.
    since: Instant,
    permits: usize,
}

impl ServerMemory {
    pub(super) fn new(limit: usize, sites: usize) -> Self {
        Self {
            small: Total::new(limit / 8, sites),
            large: Total::new(limit - limit / 8, sites),
            queue: Mutex::default(),
            small_waiters: AtomicUsize::new(0),
            waiters: AtomicUsize::new(0),
        }
    }

    pub(super) fn for_site(self: &Arc<Self>) -> Arc<SiteMemory> {
        let (small, large) = (self.small.for_site(), self.large.for_site());
        Arc::new(SiteMemory { server: self.clone(), small, large })
    }

    pub(super) fn set_aside(self: &Arc<Self>, bytes: usize) -> SetAside {
        self.large.set_aside(bytes);
        SetAside { server: self.clone(), bytes }
    }

    pub(super) fn used(&self) -> usize {
        self.small.used() + self.large.used()
    }

    pub(super) fn limit(&self) -> usize {
        self.small.limit() + self.large.limit()
    }

    pub(super) fn waiters(&self) -> usize {
        self.waiters.load(SeqCst)
    }

    pub(super) fn longest_wait_of_new_work(&self) -> Duration {
        if self.waiters() == 0 {
            return Duration::ZERO;
        }
        let queue = self.queue.lock();
        let new = queue.waiters.iter().rev().take_while(|((claim, ..), _)| *claim == Need::New);
        new.map(|(_, waiter)| waiter.joined).min().map_or(Duration::ZERO, clock::since)
    }

    fn enqueue(&self, claim: Need, since: Instant, waiter: Waiter) -> WaiterKey {
        let mut queue = self.queue.lock();
        queue.last_serial += 1;
        let key = (claim, since, queue.last_serial);
        self.waiters.fetch_add(1, SeqCst);
        self.small_waiters.fetch_add(usize::from(waiter.bytes <= SMALL_BYTES), SeqCst);
        queue.waiters.insert(key, waiter);
        debug_assert_eq!(self.waiters(), queue.waiters.len());
        key
    }

    fn dequeue(&self, queue: &mut Queue, key: &WaiterKey) -> Option<Waiter> {
        let waiter = queue.waiters.remove(key)?;
        self.waiters.fetch_sub(1, SeqCst);
        self.small_waiters.fetch_sub(usize::from(waiter.bytes <= SMALL_BYTES), SeqCst);
        debug_assert_eq!(self.waiters(), queue.waiters.len());
        Some(waiter)
    }

    /// Gives a permit to every waiter that can have one now, in their order.
    fn serve_waiters(&self) {
        let mut grants = Vec::new();
        {
            let mut queue = self.queue.lock();
            let Queue { waiters, overdrafts, .. } = &mut *queue;
            let mut permits = Vec::new();
            for (&key @ (claim, since, _), waiter) in waiters.iter() {
                let permit = waiter.site.try_take(waiter.bytes, claim);
                let overdraw = || waiter.site.overdraw(waiter.bytes, claim, since, overdrafts);
                permits.extend(permit.or_else(overdraw).map(|permit| (key, permit)));
            }
            for (key, permit) in permits {
                grants.push((self.dequeue(&mut queue, &key), permit));
            }
        }
        // Outside the lock, since a permit that nobody takes is dropped, which comes back here.
        for (waiter, permit) in grants {
            if let Some(waiter) = waiter {
                waiter.grant.send(permit).ok();
            }
        }
    }

    fn repay(&self, claim: Need) {
        let overdrafts = &mut self.queue.lock().overdrafts;
        debug_assert!(overdrafts.contains_key(&claim), "an overdraft must outlast its permits");
        if let Some(overdraft) = overdrafts.get_mut(&claim) {
            overdraft.permits -= 1;
            if overdraft.permits == 0 {
                overdrafts.remove(&claim);
            }
        }
    }
}

pub(super) struct SiteMemory {
    server: Arc<ServerMemory>,
    small: Meter,
    large: Meter,
}

impl SiteMemory {
    pub(super) fn try_take(self: &Arc<Self>, bytes: usize, claim: Need) -> Option<Permit> {
        if bytes <= SMALL_BYTES && self.small.try_add(bytes, Level::Full) {
            debug_assert!(self.server.small.used() <= self.server.small.limit(), "never overdrawn");
            return Some(self.permit(bytes, Source::Small));
        }
        let level = if claim == Need::New { Level::ThreeQuarters } else { Level::Full };
        self.large.try_add(bytes, level).then(|| self.permit(bytes, Source::Large))
    }

    pub(super) async fn take(
        self: &Arc<Self>,
        bytes: usize,
        claim: Need,
        since: Instant,
    ) -> Permit {
        if let Some(permit) = self.try_take(bytes, claim) {
            return permit;
        }
        let (grant, granted) = oneshot::channel();
        let waiter = Waiter { site: self.clone(), bytes, joined: clock::now(), grant };
        let key = self.server.enqueue(claim, since, waiter);
        let _place = PlaceInQueue { server: &self.server, key };
        // Room may have come free before this waiter was counted, and it may be first to overdraw.
        self.server.serve_waiters();
        granted.await.expect("a waiter leaves the queue with a permit, or with its future")
    }

    pub(super) fn charge(self: &Arc<Self>, bytes: usize) -> Permit {
        self.try_take(bytes, Need::Begun).unwrap_or_else(|| {
            self.large.add(bytes);
            self.permit(bytes, Source::Large)
        })
    }

    pub(super) fn is_above(&self, level: Level) -> bool {
        self.large.is_above(level)
    }

    fn overdraw(
        self: &Arc<Self>,
        bytes: usize,
        claim: Need,
        since: Instant,
        overdrafts: &mut BTreeMap<Need, Overdraft>,
    ) -> Option<Permit> {
        let may_overdraw =
            claim != Need::New || !self.large.could_ever_take(bytes, Level::ThreeQuarters);
        if !may_overdraw {
            return None;
        }
        let overdraft = overdrafts.entry(claim).or_insert(Overdraft { since, permits: 0 });
        if overdraft.since != since {
            return None;
        }
        overdraft.permits += 1;
        self.large.add(bytes);
        Some(self.permit(bytes, Source::Overdraft(claim)))
    }

    fn permit(self: &Arc<Self>, bytes: usize, source: Source) -> Permit {
        Permit { site: self.clone(), bytes, source }
    }
}

/// Makes the budget for large amounts smaller, until it is dropped. Unlike a permit, it may be held
/// for ever: what no longer fits may overdraw.
pub struct SetAside {
    server: Arc<ServerMemory>,
    bytes: usize,
}

impl Drop for SetAside {
    fn drop(&mut self) {
        self.server.large.put_back(self.bytes);
        if self.server.waiters() > 0 {
            self.server.serve_waiters();
        }
    }
}

/// Takes a waiter out of the queue if its future is dropped.
struct PlaceInQueue<'a> {
    server: &'a ServerMemory,
    key: WaiterKey,
}

impl Drop for PlaceInQueue<'_> {
    fn drop(&mut self) {
        self.server.dequeue(&mut self.server.queue.lock(), &self.key);
    }
}

#[derive(Clone, Copy)]
enum Source {
    Small,
    Large,
    Overdraft(Need),
}

/// The right to hold some bytes, until it is dropped.
pub struct Permit {
    site: Arc<SiteMemory>,
    bytes: usize,
    source: Source,
}

impl Permit {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Keeps the permit until the last clone or slice of the result is dropped.
    pub fn attach(self, bytes: Bytes) -> Bytes {
        attach(self, bytes)
    }
}

pub(super) fn attach(permits: impl Send + 'static, bytes: Bytes) -> Bytes {
    struct Owner<P> {
        bytes: Bytes,
        _permits: P,
    }
    impl<P> AsRef<[u8]> for Owner<P> {
        fn as_ref(&self) -> &[u8] {
            &self.bytes
        }
    }
    Bytes::from_owner(Owner { bytes, _permits: permits })
}

impl Drop for Permit {
    fn drop(&mut self) {
        let SiteMemory { server, small, large } = &*self.site;
        let may_now_fit = match self.source {
            Source::Small => {
                small.remove(self.bytes);
                &server.small_waiters
            }
            Source::Large => {
                large.remove(self.bytes);
                &server.waiters
            }
            Source::Overdraft(claim) => {
                large.remove(self.bytes);
                server.repay(claim);
                &server.waiters
            }
        };
        if may_now_fit.load(SeqCst) > 0 {
            server.serve_waiters();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use futures_util::FutureExt;

    const MIB: usize = 1 << 20;

    /// Seven MiB of it are for large amounts.
    fn site() -> Arc<SiteMemory> {
        Arc::new(ServerMemory::new(8 * MIB, 1)).for_site()
    }

    fn moments() -> [Instant; 3] {
        let now = clock::now();
        [0, 1, 2].map(|seconds| now + Duration::from_secs(seconds))
    }

    #[test]
    fn new_work_leaves_room_for_begun_work_and_both_for_small_amounts() {
        let site = site();
        let _new = site.try_take(5 * MIB, Need::New).unwrap();
        assert!(site.try_take(MIB, Need::New).is_none());
        let _begun = site.try_take(2 * MIB, Need::Begun).unwrap();
        assert!(site.try_take(MIB, Need::Begun).is_none());
        assert!(site.try_take(SMALL_BYTES, Need::New).is_some());
    }

    #[test]
    fn one_waiter_overdraws_at_a_time_and_the_oldest_is_next() {
        let site = site();
        let [old, middle, young] = moments();
        let _all = site.charge(7 * MIB);
        let first = site.take(MIB, Need::Begun, middle).now_or_never().unwrap();
        let more = site.take(MIB, Need::Begun, middle).now_or_never().unwrap();
        let mut younger = Box::pin(site.take(MIB, Need::Begun, young));
        let mut older = Box::pin(site.take(MIB, Need::Begun, old));
        assert!((&mut younger).now_or_never().is_none());
        assert!((&mut older).now_or_never().is_none());
        drop(first);
        assert!((&mut older).now_or_never().is_none());
        drop(more);
        assert!((&mut younger).now_or_never().is_none());
        drop(older.now_or_never().unwrap());
        assert!(younger.now_or_never().is_some());
        assert_eq!(site.server.used(), 7 * MIB);
    }

    #[test]
    fn new_work_overdraws_only_if_it_could_never_fit() {
        let site = site();
        let [since, ..] = moments();
        let _most = site.charge(5 * MIB);
        assert!(site.take(MIB, Need::New, since).now_or_never().is_none());
        assert_eq!(site.server.waiters(), 0, "a waiter that gave up has left the queue");
        assert!(site.take(100 * MIB, Need::New, since).now_or_never().is_some());
    }

    #[test]
    fn what_is_set_aside_shrinks_the_budget_but_stops_no_request_for_ever() {
        let site = site();
        let [since, ..] = moments();
        let some = site.server.set_aside(4 * MIB);
        let held = site.try_take(2 * MIB, Need::Begun).unwrap();
        let mut waiting = Box::pin(site.take(2 * MIB, Need::New, since));
        assert!((&mut waiting).now_or_never().is_none());
        drop(some);
        drop((waiting.now_or_never().unwrap(), held));

        let _more_than_all = site.server.set_aside(100 * MIB);
        assert!(site.try_take(MIB, Need::New).is_some());
        assert!(site.try_take(2 * MIB, Need::New).is_none());
        assert!(site.take(2 * MIB, Need::New, since).now_or_never().is_some());
    }

    #[test]
    fn one_site_of_several_cannot_take_everything() {
        let server = Arc::new(ServerMemory::new(8 * MIB, 2));
        let (greedy, other) = (server.for_site(), server.for_site());
        let taken = greedy.try_take(3 * MIB, Need::Begun).unwrap();
        assert!(greedy.try_take(MIB, Need::Begun).is_none());
        assert!(other.try_take(3 * MIB, Need::Begun).is_some());

        drop(taken);
        let _connections = server.set_aside(4 * MIB);
        assert!(greedy.try_take(2 * MIB, Need::Begun).is_none());
        assert!(greedy.try_take(MIB, Need::Begun).is_some());
    }

    #[test]
    fn attached_permit_lasts_as_long_as_any_slice() {
        let site = site();
        let slice = site.charge(MIB).attach(Bytes::from(vec![0; MIB])).slice(..1);
        assert_eq!(site.server.used(), MIB);
        drop(slice);
        assert_eq!(site.server.used(), 0);
    }
}
