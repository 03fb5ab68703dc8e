//! Claims, by which a transaction that keeps conflicting gets its turn in a shared database.
//!
//! A claim is a system key with a short ttl. It names the user keys that its transaction reads.
//! While it exists, a batch with a younger ticket may not write those keys. The oldest claim waits
//! for nobody, so there is no deadlock, and every ticket becomes the oldest in time. Claims only
//! decide who goes first: a commit checks its reads whether or not it has one.

use crate::key::{Key, Space};
use bytes::Bytes;
use rex_system::clock::since_epoch;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};

/// A claim's key is this, its ticket in 16 digits, a colon and a random number.
pub(crate) const CLAIM_PREFIX: &str = "turn:";
const TICKET_DIGITS: usize = 16;

/// Every write is compared with every claim, so claims are kept small. More keys than this, or
/// longer ones, are covered by their prefixes.
const MAX_SPANS: usize = 64;
const MAX_SPAN_BYTES: usize = 256;

/// When a transaction or a write began, in Unix microseconds. The default is older than any claim.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Ticket(pub(crate) u64);

impl Ticket {
    pub(crate) fn now() -> Self {
        Self(since_epoch().as_micros() as u64)
    }

    /// Like [`now`](Self::now), but later than every other that this process has issued.
    pub(crate) fn issue() -> Self {
        static LAST: AtomicU64 = AtomicU64::new(0);
        LAST.fetch_max(Self::now().0, Ordering::Relaxed);
        Self(LAST.fetch_add(1, Ordering::Relaxed))
    }

    pub(crate) fn new_claim_key(self) -> Key {
        Key::system(format!("{CLAIM_PREFIX}{:0TICKET_DIGITS$}:{:x}", self.0, fastrand::u64(..)))
    }
}

/// One key, or all keys under a prefix.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Span {
    text: Vec<u8>,
    is_prefix: bool,
}

impl Span {
    fn covers(&self, name: &[u8]) -> bool {
        if self.is_prefix { name.starts_with(&self.text) } else { name == self.text }
    }

    fn cut_to(mut self, length: usize) -> Self {
        if self.text.len() > length {
            self.text.truncate(length);
            self.is_prefix = true;
        }
        self
    }
}

/// A small description of a set of user keys. It may cover more keys than were added.
#[derive(Clone, Default)]
pub(crate) struct KeySet(BTreeSet<Span>);

impl KeySet {
    pub(crate) fn add_key(&mut self, key: &Key) {
        self.add(key, false);
    }

    pub(crate) fn add_prefix(&mut self, prefix: &Key) {
        self.add(prefix, true);
    }

    fn add(&mut self, key: &Key, is_prefix: bool) {
        let name = key.name.as_bytes();
        let is_covered = self.0.iter().any(|span| span.is_prefix && span.covers(name));
        if key.space == Space::System || is_covered {
            return;
        }
        self.0.insert(Span { text: name.to_vec(), is_prefix }.cut_to(MAX_SPAN_BYTES));
        while self.0.len() > MAX_SPANS {
            let longest = self.0.iter().map(|span| span.text.len()).max().unwrap_or_default();
            let spans = std::mem::take(&mut self.0).into_iter();
            self.0 = spans.map(|span| span.cut_to(longest - 1)).collect();
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn covers(&self, key: &Key) -> bool {
        key.space == Space::User && self.0.iter().any(|span| span.covers(key.name.as_bytes()))
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        let meet = |a: &Span, b: &Span| a.covers(&b.text) || b.covers(&a.text);
        self.0.iter().any(|ours| other.0.iter().any(|theirs| meet(ours, theirs)))
    }

    /// For each span: `k` for a key or `p` for a prefix, its length in three digits, and its text.
    pub(crate) fn encode(&self) -> Bytes {
        let mut out = Vec::new();
        for Span { text, is_prefix } in &self.0 {
            let kind = if *is_prefix { 'p' } else { 'k' };
            out.extend(format!("{kind}{:03}", text.len()).bytes());
            out.extend(text);
        }
        out.into()
    }

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let mut spans = BTreeSet::new();
        while let Some(([kind, digits @ ..], rest)) = bytes.split_first_chunk::<4>() {
            let length = str::from_utf8(digits).ok()?.parse().ok()?;
            let (text, rest) = rest.split_at_checked(length)?;
            spans.insert(Span { text: text.to_vec(), is_prefix: *kind == b'p' });
            bytes = rest;
        }
        Some(Self(spans))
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

    #[test]
    fn many_keys_are_covered_by_a_few_prefixes() {
        let keys: Vec<Key> = (0..10_000).map(|n| Key::user(format!("order:{n}"))).collect();
        let mut set = KeySet::default();
        for key in &keys {
            set.add_key(key);
        }
        let stored = KeySet::decode(&set.encode()).unwrap();
        assert!(stored.0.len() <= MAX_SPANS);
        assert!(keys.iter().all(|key| stored.covers(key)));
        assert!(!stored.covers(&Key::user("user:1")) && !stored.covers(&Key::system("order:1")));
    }
}
