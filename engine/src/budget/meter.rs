//! Counts how much of something is in use, for the whole server and for one site at once.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

struct ServerCount {
    used: AtomicUsize,
    limit: usize,
    /// Lowers the limit, by three quarters of it at most.
    set_aside: AtomicUsize,
    sites: usize,
}

/// The server's count of one resource.
pub(super) struct Total(Arc<ServerCount>);

/// What one site may take of `limit`: all of it if it is alone, and otherwise half.
pub(super) fn site_limit(limit: usize, sites: usize) -> usize {
    if sites > 1 { limit.div_ceil(2) } else { limit }
}

impl Total {
    pub(super) fn new(limit: usize, sites: usize) -> Self {
        let (used, set_aside) = Default::default();
        Self(Arc::new(ServerCount { used, limit, set_aside, sites }))
    }

    pub(super) fn for_site(&self) -> Meter {
        Meter { used: AtomicUsize::new(0), server: self.0.clone() }
    }

    pub(super) fn used(&self) -> usize {
        self.0.used.load(SeqCst)
    }

    pub(super) fn limit(&self) -> usize {
        self.0.limit
    }

    /// Lowers the limit for the sake of something that can neither wait nor be refused.
    pub(super) fn set_aside(&self, amount: usize) {
        self.0.set_aside.fetch_add(amount, SeqCst);
    }

    pub(super) fn put_back(&self, amount: usize) {
        take_from(&self.0.set_aside, amount);
    }
}

/// How full a meter may get, in quarters of its limit.
#[derive(Clone, Copy)]
pub(super) enum Level {
    Half = 2,
    ThreeQuarters = 3,
    Full = 4,
}

/// What a level comes to at present.
struct Ceilings {
    site: usize,
    server: usize,
}

/// One site's count of a resource. Every change goes to the server's count too.
pub(super) struct Meter {
    used: AtomicUsize,
    server: Arc<ServerCount>,
}

impl Meter {
    fn ceilings(&self, level: Level) -> Ceilings {
        let ServerCount { limit, set_aside, sites, .. } = &*self.server;
        let limit = limit.saturating_sub(set_aside.load(SeqCst)).max(limit / 4);
        let part_of = |limit: usize| limit / 4 * level as usize;
        Ceilings { site: part_of(site_limit(limit, *sites)), server: part_of(limit) }
    }

    /// Adds `amount` only if both counts then stay within `level`.
    pub(super) fn try_add(&self, amount: usize, level: Level) -> bool {
        let ceilings = self.ceilings(level);
        if !try_add(&self.used, amount, ceilings.site) {
            return false;
        }
        let fits = try_add(&self.server.used, amount, ceilings.server);
        if !fits {
            take_from(&self.used, amount);
        }
        fits
    }

    pub(super) fn add(&self, amount: usize) {
        self.used.fetch_add(amount, SeqCst);
        self.server.used.fetch_add(amount, SeqCst);
    }

    pub(super) fn remove(&self, amount: usize) {
        take_from(&self.used, amount);
        take_from(&self.server.used, amount);
    }

    pub(super) fn is_above(&self, level: Level) -> bool {
        let ceilings = self.ceilings(level);
        self.used.load(SeqCst) > ceilings.site || self.server.used.load(SeqCst) > ceilings.server
    }

    /// Whether `amount` would fit if nothing else were in use.
    pub(super) fn could_ever_take(&self, amount: usize, level: Level) -> bool {
        amount <= self.ceilings(level).site
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        debug_assert_eq!(*self.used.get_mut(), 0, "a site must give back all that it took");
    }
}

fn take_from(count: &AtomicUsize, amount: usize) {
    let before = count.fetch_sub(amount, SeqCst);
    debug_assert!(before >= amount, "more was given back than was taken");
}

fn try_add(count: &AtomicUsize, amount: usize, ceiling: usize) -> bool {
    let add = |used: usize| used.checked_add(amount).filter(|&sum| sum <= ceiling);
    count.fetch_update(SeqCst, SeqCst, add).is_ok()
}
