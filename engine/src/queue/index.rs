//! The rows that list a waiting job.
//!
//! A job that is due is listed by its name, so that names can take turns. One that is not is listed
//! by its time alone, so that any number of those, of any names, cost the runner one read.

use super::keys::{self, escape, unescape};
use rex_store::Key;

/// The due time of a job that only a signal, or the end of another job, can start.
pub(super) const NEVER: u64 = u64::MAX;

/// Of a name's jobs, those that have begun go first, and can run when their script is gone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Lane {
    Begun = 0,
    New = 1,
}

#[derive(Clone, Debug, PartialEq)]
pub struct WaitingRow {
    pub(super) name: String,
    pub(super) lane: Lane,
    pub(super) due_ms: u64,
    pub(super) id: String,
}

impl WaitingRow {
    pub(super) fn parse(row: &str) -> Option<Self> {
        let (name, lane, due_ms, id) = match *row.split(':').collect::<Vec<_>>() {
            ["job-due", name, lane, due_ms, id] | ["job-later", due_ms, lane, id, name] => {
                (name, if lane == "0" { Lane::Begun } else { Lane::New }, due_ms, id)
            }
            ["job-waiting", name, due_ms, id] => (name, Lane::New, due_ms, id),
            _ => return None,
        };
        Some(Self { name: unescape(name), lane, due_ms: due_ms.parse().ok()?, id: id.to_owned() })
    }

    pub(super) fn can_run(&self, has_script: impl Fn(&str) -> bool) -> bool {
        self.lane == Lane::Begun || has_script(&self.name)
    }

    /// Where it is listed if it is written at this time.
    pub(super) fn key_at(&self, now_ms: u64) -> Key {
        if self.due_ms <= now_ms { self.due_key() } else { self.later_key() }
    }

    pub(super) fn due_key(&self) -> Key {
        let Self { name, lane, due_ms, id } = self;
        Key::system(format!("{}{}:{}:{due_ms:020}:{id}", keys::DUE, escape(name), *lane as u8))
    }

    pub(super) fn later_key(&self) -> Key {
        let Self { name, lane, due_ms, id } = self;
        Key::system(format!("{}{due_ms:020}:{}:{id}:{}", keys::LATER, *lane as u8, escape(name)))
    }

    pub(super) fn first_version_key(&self) -> Key {
        let Self { name, due_ms, id, .. } = self;
        Key::system(format!("{}{}:{due_ms:020}:{id}", keys::FIRST_WAITING, escape(name)))
    }

    /// Sorts after every due row of this name, and before those of the next.
    pub(super) fn end_of_name(&self) -> String {
        format!("{}{};", keys::DUE, escape(&self.name))
    }

    /// The same for its name and lane.
    pub(super) fn end_of_lane(&self) -> String {
        format!("{}{}:{};", keys::DUE, escape(&self.name), self.lane as u8)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn name_with_separators_in_it_is_read_back_whole() {
        let (name, id) = ("a:b%3A/é".to_owned(), "x".to_owned());
        let row = WaitingRow { name, lane: Lane::New, due_ms: 7, id };
        for (key, name) in [
            (row.key_at(7), "job-due:a%3Ab%253A/é:1:00000000000000000007:x"),
            (row.key_at(6), "job-later:00000000000000000007:1:x:a%3Ab%253A/é"),
            (row.first_version_key(), "job-waiting:a%3Ab%253A/é:00000000000000000007:x"),
        ] {
            assert_eq!(key, Key::system(name));
            assert_eq!(WaitingRow::parse(name).as_ref(), Some(&row));
        }
    }
}
