//! The names that a store uses in Redis.
//!
//! Bookkeeping names end in [`RESERVED`]. A user's key whose name would end the same way gets the
//! byte 0xFF added, which no text holds, so it can't meet the bookkeeping of any prefix.

/// The scripts' `name_of` states the same rule.
const RESERVED: &str = ".__rex__";

pub(super) struct Names {
    pub(super) prefix: String,
    /// A sorted set of the keys, all with score 0, so in byte order.
    pub(super) index: String,
    /// A sorted set of the keys that expire, by time, to keep the index from growing.
    pub(super) expiry: String,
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
            expiry: reserved("expiry"),
            format: reserved("format"),
            events: reserved(&format!("events.{database}")),
        }
    }

    /// Where a key's value is.
    pub(super) fn of(&self, key: &str) -> Vec<u8> {
        let mut name = [self.prefix.as_bytes(), key.as_bytes()].concat();
        if name.ends_with(RESERVED.as_bytes()) {
            name.push(0xFF);
        }
        name
    }

    /// The key whose value is at `name`, if a script could ask for it.
    pub(super) fn key_at<'a>(&self, name: &'a [u8]) -> Option<&'a str> {
        let text = str::from_utf8(name.strip_suffix(&[0xFF]).unwrap_or(name)).ok()?;
        text.strip_prefix(&self.prefix).filter(|key| self.of(key) == name)
    }

    /// The glob of all names under the prefix.
    pub(super) fn pattern(&self) -> String {
        self.prefix.chars().flat_map(|c| ['\\', c]).chain(['*']).collect()
    }
}
