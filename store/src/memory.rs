//! The backend that keeps everything in this process and forgets it on exit.

use crate::StoreError;
use crate::listing::Listing;
use crate::table::{Entry, Moment, Table};
use crate::transfer::{Page, Record};
use parking_lot::RwLock;
use rex_protocol::{Answer, DbCall};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

/// Expired keys freed by one write. It adds one key at most, so they can't pile up.
const PURGED_PER_WRITE: usize = 32;

#[derive(Default)]
pub(crate) struct Memory(RwLock<Entries>);

#[derive(Default)]
struct Entries {
    by_key: BTreeMap<String, Entry>,
    by_expiry: BTreeSet<(Moment, String)>,
}

impl Memory {
    pub(crate) fn call(&self, call: DbCall) -> Result<Answer, StoreError> {
        match call {
            DbCall::Get { key } => {
                let entries = self.0.read();
                let entry = entries.live(&key, Moment::now());
                Ok(entry.map_or(Answer::None, |entry| Answer::Text(entry.value.clone())))
            }
            DbCall::List { prefix, after, limit } => self.list(Listing::new(prefix, after, limit)),
            DbCall::Set { key, value, ttl_ms } => self.0.write().set(&key, value, ttl_ms),
            DbCall::Delete { key } => self.0.write().delete(&key),
            DbCall::Incr { key, by, ttl_ms } => self.0.write().incr(&key, by, ttl_ms),
            DbCall::Cas { key, old, new } => self.0.write().cas(&key, old.as_deref(), new),
        }
    }

    fn list(&self, mut listing: Listing) -> Result<Answer, StoreError> {
        let now = Moment::now();
        // Otherwise every list would step over the same expired keys again.
        if self.0.read().has_expired(now) {
            self.0.write().purge(now, usize::MAX);
        }
        let entries = self.0.read();
        for (key, entry) in entries.live_from(&listing.start, now).take(listing.room()) {
            if key.as_bytes() >= listing.end.as_slice() {
                break;
            }
            listing.push(key.clone(), entry.value.clone())?;
        }
        Ok(listing.finish())
    }

    pub(crate) fn page(&self, start: &[u8]) -> Page {
        let mut page = Page::default();
        for (key, entry) in self.0.read().live_from(&String::from_utf8_lossy(start), Moment::now())
        {
            if page.push(key.as_bytes(), entry.clone()).is_break() {
                break;
            }
        }
        page
    }

    pub(crate) fn load(&self, records: Vec<Record>) {
        let mut entries = self.0.write();
        for Record { key, value, expires } in records {
            entries.insert(&key, Entry { value, expires });
        }
    }
}

impl Entries {
    fn live(&self, key: &str, now: Moment) -> Option<&Entry> {
        self.by_key.get(key).filter(|entry| entry.is_live(now))
    }

    fn live_from<'a>(
        &'a self,
        start: &str,
        now: Moment,
    ) -> impl Iterator<Item = (&'a String, &'a Entry)> + use<'a> {
        let rest = self.by_key.range::<str, _>((Bound::Included(start), Bound::Unbounded));
        rest.filter(move |(_, entry)| entry.is_live(now))
    }

    fn insert(&mut self, key: &str, entry: Entry) {
        self.forget(key);
        if let Some(end) = entry.expires {
            self.by_expiry.insert((end, key.to_owned()));
        }
        self.by_key.insert(key.to_owned(), entry);
    }

    fn forget(&mut self, key: &str) {
        if let Some((key, Entry { expires: Some(end), .. })) = self.by_key.remove_entry(key) {
            self.by_expiry.remove(&(end, key));
        }
    }

    fn has_expired(&self, now: Moment) -> bool {
        self.by_expiry.first().is_some_and(|(end, _)| *end <= now)
    }

    fn purge(&mut self, now: Moment, mut most: usize) {
        while most > 0
            && self.has_expired(now)
            && let Some((_, key)) = self.by_expiry.pop_first()
        {
            self.by_key.remove(&key);
            most -= 1;
        }
    }
}

impl Table for Entries {
    fn read(&mut self, key: &str, now: Moment) -> Result<Option<Entry>, StoreError> {
        Ok(self.live(key, now).cloned())
    }

    fn write(&mut self, key: &str, entry: Entry) -> Result<(), StoreError> {
        self.insert(key, entry);
        self.purge(Moment::now(), PURGED_PER_WRITE);
        Ok(())
    }

    fn remove(&mut self, key: &str) -> Result<(), StoreError> {
        self.forget(key);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_free_expired_keys() {
        let mut entries = Entries::default();
        for n in 0..PURGED_PER_WRITE {
            entries.insert(&n.to_string(), Entry { value: "v".into(), expires: Some(Moment(1)) });
        }
        entries.set("kept", "v".into(), None).unwrap();
        assert_eq!((entries.by_key.len(), entries.by_expiry.len()), (1, 0));
    }
}
