//! The names of the queue's rows. They are stored, so they must not change.
//!
//! | Row | Value |
//! |---|---|
//! | `job:ID` | the record, as JSON |
//! | `job-data:ID` | its data, if it has any |
//! | `job-waiting:NAME:DUE:ID` | empty. Each name's jobs sort by the time that they are due |
//! | `job-running:ID` | when its lease runs out, and how long its attempt has run |
//! | `job-failed:ID` | empty |
//! | `job-key:NAME:HASH` | the id of the job that waits or runs under a `key` |
//! | `job-journal:ID:ATTEMPT:NUMBER` | some entries of an attempt's journal |
//! | `job-discarded:ID:ATTEMPT` | empty. That journal is long, and is being deleted in steps |
//! | `job-tick:NAME:HASH` | the time up to which a schedule's ticks have been made |

use rex_store::Key;
use sha2::{Digest, Sha256};

pub(super) const JOB: &str = "job:";
pub(super) const WAITING: &str = "job-waiting:";
pub(super) const RUNNING: &str = "job-running:";
pub(super) const FAILED: &str = "job-failed:";
pub(super) const JOURNAL: &str = "job-journal:";
pub(super) const DISCARDED: &str = "job-discarded:";

pub(super) fn under(prefix: &str, rest: &str) -> Key {
    Key::system(format!("{prefix}{rest}"))
}

pub(super) fn data(id: &str) -> Key {
    under("job-data:", id)
}

pub(super) fn unique(name: &str, key_hash: &str) -> Key {
    Key::system(format!("job-key:{}:{key_hash}", escape(name)))
}

pub(super) fn tick(name: &str, timing: &str) -> Key {
    Key::system(format!("job-tick:{}:{}", escape(name), hash(timing)))
}

/// Of a fixed length, whatever a script passes.
pub(super) fn hash(text: &str) -> String {
    hex::encode(&Sha256::digest(text)[..16])
}

/// What the name of a waiting job's row says.
#[derive(Debug, PartialEq)]
pub struct WaitingRow {
    pub(super) name: String,
    pub(super) due_ms: u64,
    pub(super) id: String,
}

impl WaitingRow {
    pub(super) fn parse(row: &str) -> Option<Self> {
        let (name, rest) = row.strip_prefix(WAITING)?.split_once(':')?;
        let (due_ms, id) = rest.split_once(':')?;
        let name = name.replace("%3A", ":").replace("%25", "%");
        Some(Self { name, due_ms: due_ms.parse().ok()?, id: id.to_owned() })
    }

    pub(super) fn key(&self) -> Key {
        Key::system(format!("{WAITING}{}:{:020}:{}", escape(&self.name), self.due_ms, self.id))
    }

    /// Sorts after every row of this name, and before those of the next.
    pub(super) fn end_of_name(&self) -> String {
        format!("{WAITING}{};", escape(&self.name))
    }
}

/// A name comes from a file's, so it may hold the colon that ends it here.
fn escape(name: &str) -> String {
    name.replace('%', "%25").replace(':', "%3A")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn name_with_separators_in_it_is_read_back_whole() {
        let row = WaitingRow { name: "a:b%3A/é".to_owned(), due_ms: 7, id: "x".to_owned() };
        let name = "job-waiting:a%3Ab%253A/é:00000000000000000007:x";
        assert_eq!(row.key(), Key::system(name));
        assert_eq!(WaitingRow::parse(name), Some(row));
    }
}
