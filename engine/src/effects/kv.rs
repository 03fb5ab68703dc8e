//! `kv.*`: a cache of strings in the supervisor's memory, one for each site.
//!
//! It outlives workers and reloads, but not the process. Past its limit it evicts the entries
//! that were used longest ago.

use crate::budget::Room;
use parking_lot::Mutex;
use rex_protocol::Answer;
use rex_system::clock;
use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// What an entry costs beside its key and value, roughly.
const ENTRY_BYTES: usize = 160;

pub(crate) struct Kv(Mutex<Entries>);

struct Entries {
    by_key: BTreeMap<Arc<str>, Entry>,
    /// Every key, under the number of its last use.
    by_use: BTreeMap<u64, Arc<str>>,
    last_use: u64,
    bytes: usize,
    limit: usize,
}

struct Entry {
    value: Arc<str>,
    expires: Option<Instant>,
    used: u64,
}

impl Entry {
    fn is_live(&self, now: Instant) -> bool {
        self.expires.is_none_or(|end| now < end)
    }
}

/// Steady, unlike the time of day, and yet moved by a test's `time.advance`.
fn now() -> Instant {
    clock::now() + clock::advanced()
}

fn cost(key: &str, value: &str) -> usize {
    ENTRY_BYTES + key.len() + value.len()
}

impl Entries {
    /// Removes the entry, and gives it unless it had expired.
    fn take(&mut self, key: &str, now: Instant) -> Option<Entry> {
        let entry = self.by_key.remove(key)?;
        self.by_use.remove(&entry.used);
        self.bytes -= cost(key, &entry.value);
        entry.is_live(now).then_some(entry)
    }

    fn get(&mut self, key: &str, now: Instant) -> Option<Arc<str>> {
        let entry = self.by_key.get_mut(key).filter(|entry| entry.is_live(now))?;
        self.last_use += 1;
        if let Some(key) = self.by_use.remove(&entry.used) {
            self.by_use.insert(self.last_use, key);
        }
        entry.used = self.last_use;
        Some(entry.value.clone())
    }

    /// Changes nothing if the entry alone is over the limit.
    fn put(
        &mut self,
        key: &str,
        value: &str,
        expires: Option<Instant>,
        now: Instant,
    ) -> Result<(), TooLarge> {
        let cost = cost(key, value);
        if cost > self.limit {
            return Err(TooLarge { limit: self.limit });
        }
        self.take(key, now);
        while self.bytes + cost > self.limit
            && let Some((_, oldest)) = self.by_use.pop_first()
        {
            self.take(&oldest, now);
        }
        let key: Arc<str> = key.into();
        self.last_use += 1;
        self.bytes += cost;
        self.by_use.insert(self.last_use, key.clone());
        self.by_key.insert(key, Entry { value: value.into(), expires, used: self.last_use });
        Ok(())
    }

    fn keys<'a>(&'a self, prefix: &'a str, now: Instant) -> impl Iterator<Item = &'a str> {
        let from_prefix = self.by_key.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
        let matching = from_prefix.take_while(move |(key, _)| key.starts_with(prefix));
        matching.filter(move |(_, entry)| entry.is_live(now)).map(|(key, _)| &**key)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the entry is larger than the whole cache, of {limit} bytes ([kv] memory_limit_mb)")]
struct TooLarge {
    limit: usize,
}

impl Kv {
    pub(super) fn new(limit_bytes: u64) -> Self {
        Self(Mutex::new(Entries {
            by_key: BTreeMap::new(),
            by_use: BTreeMap::new(),
            last_use: 0,
            bytes: 0,
            limit: usize::try_from(limit_bytes).unwrap_or(usize::MAX),
        }))
    }

    pub(super) async fn get(&self, key: &str, room: &Room<'_>) -> Answer {
        let value = self.0.lock().get(key, now());
        text(value, room).await
    }

    pub(super) async fn set(
        &self,
        key: &str,
        value: String,
        ttl_ms: Option<u64>,
        room: &Room<'_>,
    ) -> Answer {
        reserve(value.len(), room).await;
        let now = now();
        let expires = ttl_ms.and_then(|ms| now.checked_add(Duration::from_millis(ms)));
        match self.0.lock().put(key, &value, expires, now) {
            Ok(()) => Answer::Text(value),
            Err(cause) => Answer::Error(cause.to_string()),
        }
    }

    pub(super) async fn delete(&self, key: &str, room: &Room<'_>) -> Answer {
        let old = self.0.lock().take(key, now());
        text(old.map(|entry| entry.value), room).await
    }

    pub(super) async fn keys(&self, prefix: &str, room: &Room<'_>) -> Answer {
        let size = |key: &str| size_of::<String>() + key.len();
        let bytes: usize = self.0.lock().keys(prefix, now()).map(size).sum();
        reserve(bytes, room).await;
        Answer::Paths(self.0.lock().keys(prefix, now()).map(str::to_owned).collect())
    }

    pub(super) fn incr(&self, key: &str) -> Answer {
        let now = now();
        let mut entries = self.0.lock();
        let old = entries.by_key.get(key).filter(|entry| entry.is_live(now));
        let expires = old.and_then(|entry| entry.expires);
        let count: i64 = old.and_then(|entry| entry.value.parse().ok()).unwrap_or(0);
        let Some(sum) = count.checked_add(1) else {
            return Answer::Error("the value would overflow a 64-bit integer".to_owned());
        };
        match entries.put(key, &sum.to_string(), expires, now) {
            Ok(()) => Answer::Integer(sum),
            Err(cause) => Answer::Error(cause.to_string()),
        }
    }
}

async fn reserve(answer_bytes: usize, room: &Room<'_>) {
    if answer_bytes > Room::FREE_BYTES {
        room.reserve(answer_bytes).await;
    }
}

async fn text(value: Option<Arc<str>>, room: &Room<'_>) -> Answer {
    let Some(value) = value else { return Answer::None };
    reserve(value.len(), room).await;
    Answer::Text(value.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(kv: &Kv, now: Instant) -> String {
        kv.0.lock().keys("", now).collect()
    }

    #[test]
    fn the_entry_used_longest_ago_is_evicted() {
        let kv = Kv::new(3 * cost("a", "1") as u64);
        for key in ["a", "b", "c"] {
            kv.incr(key);
        }
        kv.0.lock().get("a", clock::now());
        kv.incr("d");
        assert_eq!(keys(&kv, clock::now()), "acd");
    }

    #[test]
    fn an_entry_over_the_limit_is_refused_and_evicts_nothing() {
        let kv = Kv::new(1000);
        kv.incr("a");
        assert!(kv.0.lock().put("a", &"x".repeat(1000), None, clock::now()).is_err());
        assert_eq!(kv.incr("a"), Answer::Integer(2));
    }

    #[test]
    fn incr_counts_text_as_zero_and_keeps_the_ttl() {
        let kv = Kv::new(1000);
        let now = clock::now();
        kv.0.lock().put("a", "text", Some(now + Duration::from_secs(60)), now).unwrap();
        assert_eq!(kv.incr("a"), Answer::Integer(1));
        assert_eq!(keys(&kv, clock::now()), "a");
        assert_eq!(keys(&kv, clock::now() + Duration::from_secs(61)), "");
    }
}
