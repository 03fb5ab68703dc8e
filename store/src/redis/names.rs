//! The names that a store uses in Redis. `scripts/prelude.lua` states the same rules.
//!
//! Bookkeeping names and system keys end in [`RESERVED`]. A user's key whose name would end the same
//! way gets the byte 0xFF added, which no text holds, so it can't meet those of any prefix.

use crate::key::{Key, Space};

const RESERVED: &str = ".__rex__";
const SYSTEM: &str = "system:";

pub(super) struct Names {
    pub(super) prefix: String,
    /// A sorted set of the user keys, all with score 0, so in byte order.
    pub(super) index: String,
    /// A key that never exists.
    pub(super) absent: String,
    pub(super) format: String,
    /// The pub/sub channel. It has the database number because pub/sub ignores databases.
    pub(super) events: String,
}

impl Names {
    pub(super) fn new(prefix: &str, database: i64) -> Self {
        let reserved = |name: &str| format!("{prefix}{name}{RESERVED}");
        Self {
            prefix: prefix.to_owned(),
            index: reserved("index"),
            absent: reserved("absent"),
            format: reserved("format"),
            events: reserved(&format!("events.{database}")),
        }
    }

    /// Whether Redis Cluster keeps all the names in one slot, as it does if they start with a tag.
    pub(super) fn share_a_slot(&self) -> bool {
        let tag = self.prefix.split_once('{').and_then(|(_, rest)| rest.split_once('}'));
        tag.is_some_and(|(tag, _)| !tag.is_empty())
    }

    /// Where a new writer keeps the id and the results of its last group.
    pub(super) fn new_writer(&self) -> String {
        format!("{}writer.{:032x}{RESERVED}", self.prefix, fastrand::u128(..))
    }

    /// Where a key's value is.
    pub(super) fn of(&self, key: &Key) -> Vec<u8> {
        if key.space == Space::System {
            return [&self.prefix, SYSTEM, &key.name, RESERVED].concat().into_bytes();
        }
        let mut name = [self.prefix.as_bytes(), key.name.as_bytes()].concat();
        if name.ends_with(RESERVED.as_bytes()) {
            name.push(0xFF);
        }
        name
    }

    /// The key whose value is at `name`, if there can be one.
    pub(super) fn key_at(&self, name: &[u8]) -> Option<Key> {
        let text = str::from_utf8(name.strip_suffix(&[0xFF]).unwrap_or(name)).ok()?;
        let rest = text.strip_prefix(&self.prefix)?;
        let system = rest.strip_prefix(SYSTEM).and_then(|rest| rest.strip_suffix(RESERVED));
        let candidates = [Some(Key::user(rest)), system.map(Key::system)];
        candidates.into_iter().flatten().find(|key| self.of(key) == name)
    }

    /// The glob of all names under the prefix.
    pub(super) fn pattern(&self) -> String {
        self.prefix.chars().flat_map(|c| ['\\', c]).chain(['*']).collect()
    }
}
