//! Keys, and ranges of them.

use std::collections::BTreeMap;
use std::fmt;

/// One of the two separate sets of keys that a database holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Space {
    User,
    System,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub(crate) space: Space,
    pub(crate) name: String,
}

impl Key {
    /// A key that scripts reach through `db.*`.
    pub fn user(name: impl Into<String>) -> Self {
        Self { space: Space::User, name: name.into() }
    }

    /// The length of its name, in bytes.
    pub fn size(&self) -> usize {
        self.name.len()
    }

    /// A key for the supervisor's own records, which scripts can't reach. Exports carry these too.
    /// The store keeps the prefix `turn:` for itself, and exports leave out those under `private:`.
    pub fn system(name: impl Into<String>) -> Self {
        Self { space: Space::System, name: name.into() }
    }
}

/// Users choose keys, so a message shows one escaped and cut short.
impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name.char_indices().nth(80) {
            Some((end, _)) => write!(f, "{:?}…", &self.name[..end]),
            None => write!(f, "{:?}", self.name),
        }
    }
}

/// Which rows a list gives.
#[derive(Clone, Debug)]
pub struct Query {
    pub prefix: Key,
    /// Starts past this key, in the list's direction. The key need not exist.
    pub after: Option<String>,
    pub limit: Option<u64>,
    /// Goes from the last key to the first.
    pub reverse: bool,
}

impl Query {
    /// Every row under a prefix, in order.
    pub fn prefix(prefix: Key) -> Self {
        Self { prefix, after: None, limit: None, reverse: false }
    }

    pub(crate) fn range(&self) -> Range {
        let mut range = Range::under(&self.prefix);
        if let Some(after) = &self.after {
            range.skip_past(after.as_bytes(), self.reverse);
        }
        range
    }
}

/// The keys from `start` up to, but without, `end`. It is empty if `start` is not below `end`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Range {
    pub(crate) space: Space,
    pub(crate) start: Vec<u8>,
    pub(crate) end: Vec<u8>,
}

impl Range {
    pub(crate) fn under(prefix: &Key) -> Self {
        let start = prefix.name.as_bytes();
        // No UTF-8 text holds 0xFF.
        Self { space: prefix.space, start: start.to_vec(), end: [start, &[0xFF]].concat() }
    }

    pub(crate) fn contains(&self, name: &[u8]) -> bool {
        self.start.as_slice() <= name && name < self.end.as_slice()
    }

    /// Leaves out `name`, and all that a list meets before it.
    pub(crate) fn skip_past(&mut self, name: &[u8], reverse: bool) {
        if reverse {
            self.lower_end(name.to_vec());
        } else {
            self.raise_start(successor(name));
        }
    }

    /// Leaves out all that a list meets after `name`.
    pub(crate) fn stop_at(&mut self, name: &[u8], reverse: bool) {
        if reverse {
            self.raise_start(name.to_vec());
        } else {
            self.lower_end(successor(name));
        }
    }

    fn raise_start(&mut self, start: Vec<u8>) {
        if start > self.start {
            self.start = start;
        }
    }

    fn lower_end(&mut self, end: Vec<u8>) {
        if end < self.end {
            self.end = end;
        }
    }
}

/// The entries whose keys lie in the range.
pub(crate) fn within<'a, T>(
    map: &'a BTreeMap<Key, T>,
    range: &'a Range,
) -> impl Iterator<Item = (&'a Key, &'a T)> {
    let name = range.start.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    map.range(Key { space: range.space, name: name.to_owned() }..)
        .take_while(|(key, _)| key.space == range.space && key.name.as_bytes() < &range.end[..])
        .filter(|(key, _)| range.contains(key.name.as_bytes()))
}

/// The next possible key: none lies between a key and itself with a NUL added.
fn successor(name: &[u8]) -> Vec<u8> {
    [name, &[0]].concat()
}
