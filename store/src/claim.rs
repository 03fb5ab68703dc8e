//! Claims, by which a transaction that keeps conflicting gets its turn in a shared database.
//!
//! A claim is a system key with a short ttl. It names the user keys that its transaction reads.
//! While it exists, a batch with a younger ticket may not write those keys. The oldest claim waits
//! for nobody, so there is no deadlock, and every ticket becomes the oldest in time. Claims only
//! decide who goes first: a commit checks its reads whether or not it has one.

use crate::key::{Key, Space};
use bytes::Bytes;
use rex_system::clock::{since_epoch, unique_micros};
use std::collections::BTreeSet;
use std::ops::Bound;

/// A claim's key is this, its ticket in 16 digits, a colon and a random name for its process.
pub(crate) const CLAIM_PREFIX: &str = "turn:";
const TICKET_DIGITS: usize = 16;

/// Enough for two tries that read different keys.
const MAX_KEYS: usize = 20_000;
/// Every write is compared with each range of each claim.
const MAX_RANGES: usize = 1000;
/// A longer name is covered with all others that begin alike.
const MAX_NAME_BYTES: usize = 256;

/// When a transaction or a write began, in Unix microseconds. The default is older than any claim.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Ticket(pub(crate) u64);

impl Ticket {
    pub(crate) fn now() -> Self {
        Self(since_epoch().as_micros() as u64)
    }

    /// Like [`now`](Self::now), but later than every other that this process has issued.
    pub(crate) fn issue() -> Self {
        Self(unique_micros())
    }

    pub(crate) fn claim_key(self, process: &str) -> Key {
        Key::system(format!("{CLAIM_PREFIX}{:0TICKET_DIGITS$}:{process}", self.0))
    }
}

/// A set of user keys. Past its bounds, it covers more keys than were added.
#[derive(Clone, Default)]
pub(crate) struct KeySet {
    keys: BTreeSet<Vec<u8>>,
    /// Each is from its first part up to, but without, its second.
    ranges: Vec<(Vec<u8>, Vec<u8>)>,
}

impl KeySet {
    pub(crate) fn add_key(&mut self, key: &Key) {
        let name = key.name.as_bytes();
        if key.space == Space::System || self.covers(key) {
            return;
        }
        if name.len() > MAX_NAME_BYTES || self.keys.len() == MAX_KEYS {
            self.add_range(name, &[name, &[0]].concat());
        } else {
            self.keys.insert(name.to_vec());
        }
    }

    pub(crate) fn add_range(&mut self, start: &[u8], end: &[u8]) {
        let mut start = start[..start.len().min(MAX_NAME_BYTES)].to_vec();
        let mut end = match end.len() {
            ..=MAX_NAME_BYTES => end.to_vec(),
            _ => [&end[..MAX_NAME_BYTES], &[0xFF]].concat(),
        };
        if self.ranges.iter().any(|(from, to)| *from <= start && end <= *to) {
            return;
        }
        if self.ranges.len() == MAX_RANGES
            && let Some((from, to)) = self.ranges.pop()
        {
            (start, end) = (start.min(from), end.max(to));
        }
        self.ranges.push((start, end));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.ranges.is_empty()
    }

    pub(crate) fn covers(&self, key: &Key) -> bool {
        let name = key.name.as_bytes();
        let is_in = |(start, end): &(Vec<u8>, Vec<u8>)| &start[..] <= name && name < &end[..];
        key.space == Space::User && (self.keys.contains(name) || self.ranges.iter().any(is_in))
    }

    /// Whether it has any key from `start` up to, but without, `end`.
    pub(crate) fn meets(&self, start: &[u8], end: &[u8]) -> bool {
        let mut later = self.keys.range::<[u8], _>((Bound::Included(start), Bound::Unbounded));
        later.next().is_some_and(|name| &name[..] < end)
            || self.ranges.iter().any(|(from, to)| &from[..] < end && start < &to[..])
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        !self.keys.is_disjoint(&other.keys)
            || self.ranges.iter().any(|(start, end)| other.meets(start, end))
            || other.ranges.iter().any(|(start, end)| self.meets(start, end))
    }

    /// A letter, a length in three digits, and that many bytes: `k` for each key, and `f` and `t` for
    /// the bounds of each range. A server of an earlier version also writes `p` for a prefix.
    pub(crate) fn encode(&self) -> Bytes {
        let keys = self.keys.iter().map(|name| ('k', name));
        let bounds = self.ranges.iter().flat_map(|(start, end)| [('f', start), ('t', end)]);
        let mut out = Vec::new();
        for (kind, text) in keys.chain(bounds) {
            out.extend(format!("{kind}{:03}", text.len()).bytes());
            out.extend(text);
        }
        out.into()
    }

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let (mut keys, mut ranges) = (Vec::new(), Vec::new());
        while let Some(([kind, digits @ ..], rest)) = bytes.split_first_chunk::<4>() {
            let length = str::from_utf8(digits).ok()?.parse().ok()?;
            let (text, rest) = rest.split_at_checked(length)?;
            match kind {
                b'f' | b'p' => ranges.push((text.to_vec(), [text, &[0xFF]].concat())),
                b't' => ranges.last_mut()?.1 = text.to_vec(),
                _ => keys.push(text.to_vec()),
            }
            bytes = rest;
        }
        Some(Self { keys: keys.into_iter().collect(), ranges })
    }
}

/// A claim as it was read from the database.
pub(crate) struct Claim {
    pub(crate) key: Key,
    pub(crate) ticket: Ticket,
    pub(crate) keys: KeySet,
}

impl Claim {
    pub(crate) fn decode(name: &[u8], value: &[u8]) -> Option<Self> {
        let name = str::from_utf8(name).ok()?;
        let ticket = name.strip_prefix(CLAIM_PREFIX)?.get(..TICKET_DIGITS)?.parse().ok()?;
        Some(Self { key: Key::system(name), ticket: Ticket(ticket), keys: KeySet::decode(value)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stored(set: &KeySet) -> KeySet {
        KeySet::decode(&set.encode()).unwrap()
    }

    #[test]
    fn a_set_covers_just_what_was_added() {
        let mut set = KeySet::default();
        (0..10_000).for_each(|n| set.add_key(&Key::user(format!("user:{}", 2 * n))));
        set.add_range(b"post:3", b"post:5");
        let set = stored(&set);
        let covers = |name: &str| set.covers(&Key::user(name));
        assert!((0..20_000).all(|n| covers(&format!("user:{n}")) == (n % 2 == 0)));
        assert_eq!(
            ["post:2", "post:3", "post:49", "post:5"].map(covers),
            [false, true, true, false]
        );
        assert!(!set.covers(&Key::system("user:0")));
    }

    #[test]
    fn past_its_bounds_a_set_still_covers_every_key() {
        let long = (0..3).map(|n| format!("{}{n}", "é".repeat(200)));
        let keys: Vec<Key> =
            (0..22_000).map(|n| n.to_string()).chain(long).map(Key::user).collect();
        let mut set = KeySet::default();
        keys.iter().for_each(|key| set.add_key(key));
        let set = stored(&set);
        assert!(set.keys.len() <= MAX_KEYS && set.ranges.len() <= MAX_RANGES);
        assert!(keys.iter().all(|key| set.covers(key)));
    }
}
