//! How often a site may leave a trace. Each route has an allowance of its own for each error, so that
//! a flood of one failure doesn't hide another.

use rustc_hash::FxBuildHasher;
use std::hash::{BuildHasher, Hash};
use std::time::{Duration, Instant};

const FOR_EACH_SOURCE: Allowance = Allowance { burst: 100, interval: Duration::from_secs(1) };
const FOR_THE_SITE: Allowance = Allowance { burst: 300, interval: Duration::from_millis(100) };
/// Sources whose hashes meet share an allowance.
const SOURCES: usize = 251;

/// So many at once, and then one in each interval.
struct Allowance {
    burst: u32,
    interval: Duration,
}

impl Allowance {
    /// When it would be whole again after one more, if it has one more.
    fn spend(&self, whole_at: Option<Instant>, now: Instant) -> Option<Instant> {
        let whole_at = whole_at.map_or(now, |it| it.max(now)) + self.interval;
        (whole_at <= now + self.interval * self.burst).then_some(whole_at)
    }
}

/// Holds the time at which each allowance is whole again.
pub(super) struct Rate {
    site: Option<Instant>,
    sources: Box<[Option<Instant>]>,
}

impl Default for Rate {
    fn default() -> Self {
        Self { site: None, sources: vec![None; SOURCES].into() }
    }
}

impl Rate {
    /// Allows none for this long.
    pub(super) fn pause(&mut self, pause: Duration, now: Instant) {
        self.site = Some(now + pause + FOR_THE_SITE.interval * FOR_THE_SITE.burst);
    }

    pub(super) fn allows(&mut self, source: impl Hash, now: Instant) -> bool {
        let own = &mut self.sources[(FxBuildHasher.hash_one(source) % SOURCES as u64) as usize];
        let spent = FOR_EACH_SOURCE.spend(*own, now).zip(FOR_THE_SITE.spend(self.site, now));
        if let Some((source, site)) = spent {
            (*own, self.site) = (Some(source), Some(site));
        }
        spent.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_spends_its_own_allowance_and_many_floods_the_sites() {
        let (mut rate, now) = (Rate::default(), rex_system::clock::now());
        let mut flood = |source: u32, now| (0..1000).filter(|_| rate.allows(source, now)).count();
        assert_eq!([1, 2, 3, 4].map(|source| flood(source, now)), [100, 100, 100, 0]);
        let later = now + Duration::from_secs(3);
        assert_eq!([1, 4].map(|source| flood(source, later)), [3, 27]);
    }
}
