//! The backend that keeps everything in this process and forgets it on exit.

use crate::batch::{Applied, Batch, Outcome};
use crate::error::StoreError;
use crate::key::{Key, Range, Space};
use crate::listeners::Listeners;
use crate::listing::{Listing, Row};
use crate::moment::{Moment, is_live};
use crate::table::{Found, Scanned, Table, View, Visit};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use parking_lot::RwLock;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Bound, Deref};
use std::sync::Arc;

/// Expired keys freed for each key that is written, so they can't pile up.
const PURGED_PER_WRITE: usize = 32;

/// Clones share the entries.
#[derive(Clone)]
pub(crate) struct Memory {
    entries: Arc<RwLock<Entries>>,
    listeners: Arc<Listeners>,
    /// In a simulation, what stands between the store and the entries.
    connection: Option<Arc<dyn Connection>>,
}

pub(crate) trait Connection: Send + Sync {
    /// Calls `read` when the call reaches the entries, and returns when its answer is back.
    fn read<'a>(
        &'a self,
        read: Box<dyn FnOnce() + Send + 'a>,
    ) -> BoxFuture<'a, Result<(), StoreError>>;

    fn write(self: Arc<Self>, batch: Arc<Batch>)
    -> BoxFuture<'static, Result<Outcome, StoreError>>;
}

struct Entry {
    value: Bytes,
    expires: Option<Moment>,
}

#[derive(Default)]
struct Entries {
    /// A map for each [`Space`].
    by_name: [BTreeMap<Vec<u8>, Entry>; 2],
    by_expiry: BTreeSet<(Moment, Key)>,
}

/// The entries, as they are at one moment.
struct Live<E> {
    entries: E,
    now: Moment,
}

impl Memory {
    pub(crate) fn new(listeners: Arc<Listeners>) -> Self {
        Self { entries: Arc::default(), listeners, connection: None }
    }

    /// The same entries, reached through `connection`.
    pub(crate) fn behind(&self, connection: impl Connection + 'static) -> Self {
        Self { connection: Some(Arc::new(connection)), ..self.clone() }
    }

    pub(crate) async fn read<T: Send>(
        &self,
        read: impl FnOnce(&Self) -> Result<T, StoreError> + Send,
    ) -> Result<T, StoreError> {
        let Some(connection) = &self.connection else { return read(self) };
        let mut result = Err(StoreError::Unavailable("the call never arrived".to_owned()));
        connection.read(Box::new(|| result = read(self))).await?;
        result
    }

    pub(crate) async fn write(&self, batch: Arc<Batch>) -> Result<Outcome, StoreError> {
        match &self.connection {
            None => self.apply(&batch),
            Some(connection) => connection.clone().write(batch).await,
        }
    }

    pub(crate) fn view(&self) -> impl View {
        Live { entries: self.entries.read(), now: Moment::now() }
    }

    pub(crate) fn list(&self, listing: &Listing) -> Result<Vec<Row>, StoreError> {
        let now = Moment::now();
        // Otherwise every list would step over the same expired keys again.
        if self.entries.read().has_expired(now) {
            self.entries.write().purge(now, usize::MAX);
        }
        self.view().list(listing)
    }

    pub(crate) fn apply(&self, batch: &Batch) -> Result<Outcome, StoreError> {
        let outcome = {
            let mut entries = self.entries.write();
            let mut table = Live { entries: &mut *entries, now: Moment::now() };
            let claims = table.claims()?;
            table.apply(batch, &claims)?
        };
        if matches!(outcome, Outcome::Applied(Applied::Done(_))) {
            self.listeners.announce(batch);
        }
        Ok(outcome)
    }
}

impl Entries {
    fn of(&self, space: Space) -> &BTreeMap<Vec<u8>, Entry> {
        &self.by_name[space as usize]
    }

    fn remove(&mut self, key: &Key) {
        let removed = self.by_name[key.space as usize].remove(key.name.as_bytes());
        if let Some(Entry { expires: Some(end), .. }) = removed {
            self.by_expiry.remove(&(end, key.clone()));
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
            self.remove(&key);
            most -= 1;
        }
    }
}

impl<E: Deref<Target = Entries>> Live<E> {
    fn rows(&self, range: &Range) -> impl DoubleEndedIterator<Item = (&Vec<u8>, &Entry)> {
        // A map panics if a range ends before it starts.
        let end = range.end.as_slice().max(range.start.as_slice());
        let bounds = (Bound::Included(range.start.as_slice()), Bound::Excluded(end));
        let rows = self.entries.of(range.space).range::<[u8], _>(bounds);
        rows.filter(|(_, entry)| is_live(entry.expires, self.now))
    }
}

impl<E: Deref<Target = Entries>> View for Live<E> {
    fn find(&self, key: &Key, room: usize) -> Result<Option<Found>, StoreError> {
        let entry = self.entries.of(key.space).get(key.name.as_bytes());
        Ok(entry.filter(|entry| is_live(entry.expires, self.now)).map(|entry| {
            let size = entry.value.len();
            let value = if size <= room { entry.value.clone() } else { Bytes::new() };
            Found { size, value, expires: entry.expires }
        }))
    }

    fn scan(
        &self,
        range: &Range,
        reverse: bool,
        _room: usize,
        visit: &mut Visit,
    ) -> Result<(), StoreError> {
        let mut rows = self.rows(range);
        while let Some((name, entry)) = if reverse { rows.next_back() } else { rows.next() } {
            let Entry { value, expires } = entry;
            if visit(Scanned { name, size: value.len(), value, expires: *expires }).is_break() {
                break;
            }
        }
        Ok(())
    }

    fn count(&self, range: &Range) -> Result<usize, StoreError> {
        Ok(self.rows(range).count())
    }
}

impl Table for Live<&mut Entries> {
    fn now(&self) -> Moment {
        self.now
    }

    fn put(&mut self, key: &Key, value: &[u8], expires: Option<Moment>) -> Result<(), StoreError> {
        self.entries.remove(key);
        if let Some(end) = expires {
            self.entries.by_expiry.insert((end, key.clone()));
        }
        // A copy, since the caller's bytes may be a small part of a large buffer.
        let entry = Entry { value: Bytes::copy_from_slice(value), expires };
        self.entries.by_name[key.space as usize].insert(key.name.clone().into_bytes(), entry);
        self.entries.purge(self.now, PURGED_PER_WRITE);
        Ok(())
    }

    fn remove(&mut self, key: &Key) -> Result<(), StoreError> {
        self.entries.remove(key);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_free_expired_keys() {
        let mut entries = Entries::default();
        let mut table = Live { entries: &mut entries, now: Moment(0) };
        for n in 0..PURGED_PER_WRITE {
            table.put(&Key::user(n.to_string()), b"v", Some(Moment(1))).unwrap();
        }
        table.now = Moment(1);
        table.put(&Key::user("kept"), b"v", None).unwrap();
        assert_eq!((entries.of(Space::User).len(), entries.by_expiry.len()), (1, 0));
    }
}
