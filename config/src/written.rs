//! The keys that a file sets, as opposed to those left at their defaults.

use serde::de::DeserializeOwned;
use std::fmt;
use toml::{Table, Value};

/// A file's tables, once all their values have been found valid.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Written(pub(crate) Table);

impl Written {
    pub(crate) fn has_table(&self, table: &str) -> bool {
        self.0.contains_key(table)
    }

    pub(crate) fn has(&self, table: &str, key: &str) -> bool {
        self.table(table).is_some_and(|keys| keys.contains_key(key))
    }

    pub(crate) fn text(&self, table: &str, key: &str) -> Option<&str> {
        self.table(table)?.get(key)?.as_str()
    }

    /// Reads `table` with the keys of `self`, and those of `weaker` where `self` has none.
    pub(crate) fn over<T: DeserializeOwned>(&self, weaker: &Self, table: &str) -> T {
        let mut keys = weaker.table(table).cloned().unwrap_or_default();
        keys.extend(self.table(table).cloned().unwrap_or_default());
        keys.try_into().expect("each key was checked on its own when its file was read")
    }

    fn table(&self, name: &str) -> Option<&Table> {
        self.0.get(name).and_then(Value::as_table)
    }
}

/// Leaves the values out, since some are passwords.
impl fmt::Debug for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.keys()).finish()
    }
}
