//! A site's unhandled changes on disk, and the wait until they have settled.

use parking_lot::Mutex;
use std::time::{Duration, Instant};
use tokio::sync::Notify;

/// So that half a save doesn't go live.
const QUIET: Duration = Duration::from_millis(20);
/// How long other files that never stop changing, such as a log, can hold a reload up.
const MAX_WAIT_FOR_FILES: Duration = Duration::from_millis(100);
/// The same for scripts, which a long checkout may take a while to write.
const MAX_WAIT_FOR_CODE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Change {
    /// In a file that is only served or read.
    Content,
    /// A file came or went.
    Names,
    /// A whole folder came, went or was swapped, with any scripts in it.
    Folders,
    /// In a script or the config.
    Code,
}

#[derive(Clone, Copy)]
struct Pending {
    greatest: Change,
    first: Instant,
    last: Instant,
    last_code: Option<Instant>,
}

impl Pending {
    fn settles_at(&self) -> Instant {
        let files = (self.last + QUIET).min(self.first + MAX_WAIT_FOR_FILES);
        let code = self.last_code.map(|last| (last + QUIET).min(self.first + MAX_WAIT_FOR_CODE));
        code.map_or(files, |code| code.max(files))
    }
}

#[derive(Default)]
pub(super) struct Changes {
    pending: Mutex<Option<Pending>>,
    /// Of the latest [`Change::Code`], handled or not.
    last_code_change: Mutex<Option<Instant>>,
    noted: Notify,
}

impl Changes {
    pub(super) fn note(&self, change: Change) {
        let now = Instant::now();
        let mut pending = self.pending.lock();
        let pending = pending.get_or_insert(Pending {
            greatest: change,
            first: now,
            last: now,
            last_code: None,
        });
        pending.greatest = pending.greatest.max(change);
        pending.last = now;
        if change >= Change::Folders {
            pending.last_code = Some(now);
        }
        if change == Change::Code {
            *self.last_code_change.lock() = Some(now);
        }
        self.noted.notify_one();
    }

    pub(super) async fn any(&self) {
        while self.pending.lock().is_none() {
            self.noted.notified().await;
        }
    }

    pub(super) fn code_is_changing(&self) -> bool {
        self.pending.lock().is_some_and(|pending| pending.greatest >= Change::Folders)
    }

    pub(super) fn last_code_change(&self) -> Option<Instant> {
        *self.last_code_change.lock()
    }

    /// Takes what is pending, once the files have been quiet.
    pub(super) async fn settle(&self) -> Option<Change> {
        loop {
            let settles_at = {
                let mut pending = self.pending.lock();
                let settles_at = pending.as_ref()?.settles_at();
                if settles_at <= Instant::now() {
                    return pending.take().map(|pending| pending.greatest);
                }
                settles_at
            };
            tokio::time::sleep_until(settles_at.into()).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// All in milliseconds after the first change.
    fn settles_at(last: u64, last_code: Option<u64>) -> u128 {
        let first = Instant::now();
        let at = |ms| first + Duration::from_millis(ms);
        let pending = Pending {
            greatest: Change::Names,
            first,
            last: at(last),
            last_code: last_code.map(at),
        };
        (pending.settles_at() - first).as_millis()
    }

    #[test]
    fn reload_waits_until_the_files_are_quiet() {
        assert_eq!(settles_at(0, Some(0)), 20);
        assert_eq!(settles_at(50, Some(0)), 70);
        assert_eq!(settles_at(900, Some(900)), 920);
    }

    #[test]
    fn files_that_never_rest_cannot_hold_a_reload_up_for_ever() {
        assert_eq!(settles_at(900, Some(0)), 100);
        assert_eq!(settles_at(9000, Some(9000)), 5000);
    }
}
