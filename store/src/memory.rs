//! The backend that keeps everything in this process and forgets it on exit.

use crate::batch::{Applied, Batch, Outcome};
use crate::error::StoreError;
use crate::key::{Key, Range};
use crate::listeners::Listeners;
use crate::listing::{Listing, Row};
use crate::moment::{Moment, is_live};
use crate::sqlite::{InMemory, Keys};
use crate::table::{Found, Scanned, Table, View, Visit};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use parking_lot::RwLock;
use std::collections::{BTreeMap, BTreeSet};
use std::iter;
use std::ops::{Bound, Deref};
use std::sync::{Arc, OnceLock};

/// Expired keys freed for each key that is written, so they can't pile up.
const PURGED_PER_WRITE: usize = 32;
const PURGED_PER_LIST: usize = 1000;

/// Clones share the entries.
#[derive(Clone)]
pub(crate) struct Memory {
    entries: Arc<RwLock<Entries>>,
    listeners: Arc<Listeners>,
    tables: Arc<OnceLock<InMemory>>,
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
    /// The keys without an expiry, in a map for each space.
    lasting: [BTreeMap<Vec<u8>, Entry>; 2],
    /// The others. They are apart, so that a list can step over those that have expired.
    timed: [BTreeMap<Vec<u8>, Entry>; 2],
    by_expiry: BTreeSet<(Moment, Key)>,
}

/// The entries, as they are at one moment.
struct Live<E> {
    entries: E,
    now: Moment,
}

impl Memory {
    pub(crate) fn new(listeners: Arc<Listeners>) -> Self {
        Self { entries: Arc::default(), listeners, tables: Arc::default(), connection: None }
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

    pub(crate) fn sql(&self) -> &InMemory {
        // The tables get the keys without themselves, or the two would never be freed.
        self.tables.get_or_init(|| {
            InMemory::new(Arc::new(Self { tables: Arc::default(), ..self.clone() }))
        })
    }

    pub(crate) fn view(&self) -> impl View {
        Live { entries: self.entries.read(), now: Moment::now() }
    }

    pub(crate) fn list(&self, listing: &Listing) -> Result<Vec<Row>, StoreError> {
        let now = Moment::now();
        // Otherwise a site that only reads would keep them for ever.
        if self.entries.read().has_expired(now) {
            self.entries.write().purge(now, PURGED_PER_LIST);
        }
        self.view().list(listing)
    }

    pub(crate) fn apply(&self, batch: &Batch) -> Result<Outcome, StoreError> {
        // The lock is held to the end, so that events are announced in the order of their commits.
        let mut entries = self.entries.write();
        let mut table = Live { entries: &mut *entries, now: Moment::now() };
        let claims = table.claims()?;
        let outcome = table.apply(batch, &claims)?;
        if matches!(outcome, Outcome::Applied(Applied::Done(_))) {
            self.listeners.announce(batch);
        }
        Ok(outcome)
    }
}

impl Keys for Memory {
    fn failed_check(&self, batch: &Batch) -> Result<Option<usize>, StoreError> {
        self.view().failed_check(batch)
    }

    fn apply(&self, batch: &Batch) -> Result<Outcome, StoreError> {
        Memory::apply(self, batch)
    }
}

impl Entries {
    fn get(&self, key: &Key) -> Option<(&Vec<u8>, &Entry)> {
        let maps = [&self.lasting, &self.timed];
        maps.into_iter()
            .find_map(|maps| maps[key.space as usize].get_key_value(key.name.as_bytes()))
    }

    fn remove(&mut self, key: &Key) {
        self.lasting[key.space as usize].remove(key.name.as_bytes());
        let removed = self.timed[key.space as usize].remove(key.name.as_bytes());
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
    /// The live keys of a range, in order.
    fn rows<'a>(&'a self, range: &'a Range, reverse: bool) -> impl Iterator<Item = Pair<'a>> {
        let mut lasting = within(&self.entries.lasting, range, reverse).peekable();
        let mut timed = self.timed_rows(range, reverse).peekable();
        iter::from_fn(move || match (lasting.peek(), timed.peek()) {
            (Some((one, _)), Some((other, _))) if (one < other) == reverse => timed.next(),
            (Some(_), _) => lasting.next(),
            (None, _) => timed.next(),
        })
    }

    /// Goes by name, and for each expired key that it meets, takes a step through the live keys by
    /// time. If those end first, it has found all of the rest. So it costs the lesser of the two.
    fn timed_rows<'a>(&'a self, range: &'a Range, reverse: bool) -> impl Iterator<Item = Pair<'a>> {
        let mut by_name = within(&self.entries.timed, range, reverse);
        let mut by_time =
            self.entries.by_expiry.iter().rev().take_while(|(end, _)| self.now < *end);
        let mut found: Vec<Pair> = Vec::new();
        let mut has_found_all = false;
        iter::from_fn(move || {
            while !has_found_all {
                let (name, entry) = by_name.next()?;
                if is_live(entry.expires, self.now) {
                    return Some((name, entry));
                }
                match by_time.next() {
                    Some((_, key))
                        if key.space == range.space && range.contains(key.name.as_bytes()) =>
                    {
                        found.extend(self.entries.get(key));
                    }
                    Some(_) => {}
                    None => {
                        has_found_all = true;
                        found.retain(|(other, _)| (*other < name) == reverse);
                        found.sort_by(|(a, _), (b, _)| if reverse { a.cmp(b) } else { b.cmp(a) });
                    }
                }
            }
            found.pop()
        })
    }
}

type Pair<'a> = (&'a Vec<u8>, &'a Entry);

fn within<'a>(
    maps: &'a [BTreeMap<Vec<u8>, Entry>; 2],
    range: &Range,
    reverse: bool,
) -> impl Iterator<Item = Pair<'a>> + use<'a> {
    // A map panics if a range ends before it starts.
    let end = range.end.as_slice().max(range.start.as_slice());
    let bounds = (Bound::Included(range.start.as_slice()), Bound::Excluded(end));
    let mut rows = maps[range.space as usize].range::<[u8], _>(bounds);
    iter::from_fn(move || if reverse { rows.next_back() } else { rows.next() })
}

impl<E: Deref<Target = Entries>> View for Live<E> {
    fn find(&self, key: &Key, room: usize) -> Result<Option<Found>, StoreError> {
        let entry = self.entries.get(key).map(|(_, entry)| entry);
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
        for (name, entry) in self.rows(range, reverse) {
            let Entry { value, expires } = entry;
            if visit(Scanned { name, size: value.len(), value, expires: *expires }).is_break() {
                break;
            }
        }
        Ok(())
    }

    fn count(&self, range: &Range) -> Result<usize, StoreError> {
        Ok(self.rows(range, false).count())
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
        let maps =
            if expires.is_some() { &mut self.entries.timed } else { &mut self.entries.lasting };
        maps[key.space as usize].insert(key.name.clone().into_bytes(), entry);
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
    use crate::key::Space;

    #[test]
    fn writes_free_expired_keys() {
        let mut entries = Entries::default();
        let mut table = Live { entries: &mut entries, now: Moment(0) };
        for n in 0..PURGED_PER_WRITE {
            table.put(&Key::user(n.to_string()), b"v", Some(Moment(1))).unwrap();
        }
        table.now = Moment(1);
        table.put(&Key::user("kept"), b"v", None).unwrap();
        assert_eq!((entries.timed[Space::User as usize].len(), entries.by_expiry.len()), (0, 0));
    }

    #[test]
    fn rows_are_in_order_whatever_share_of_the_keys_has_expired() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut entries = Entries::default();
        let mut table = Live { entries: &mut entries, now: Moment(0) };
        let ends: Vec<_> =
            (0..500).map(|_| Some(random.i64(1..120)).filter(|end| *end < 100)).collect();
        for (n, end) in ends.iter().enumerate() {
            table.put(&Key::user(format!("{n:03}")), b"v", end.map(Moment)).unwrap();
        }
        for (now, reverse) in [(10, false), (50, true), (95, false), (95, true), (100, false)] {
            table.now = Moment(now);
            let live = (100..200).filter(|n| ends[*n].is_none_or(|end| now < end));
            let mut expected: Vec<_> = live.map(|n| n.to_string().into_bytes()).collect();
            if reverse {
                expected.reverse();
            }
            let range = Range::under(&Key::user("1"));
            assert!(table.rows(&range, reverse).map(|(name, _)| name).eq(&expected), "at {now}");
        }
    }
}
