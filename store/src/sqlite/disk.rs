//! Keeps the write-ahead log short, and the disk from filling so far that it can't be emptied.
//!
//! A write goes to the log first, and a checkpoint later copies it into the database. If the log
//! takes the last of the disk, the checkpoint has no room, and no write ever succeeds again. So the
//! free space must always be enough for the database to grow by the size of the log.

use super::file::{File, LOCK_WAIT, wait_for_locks};
use super::schema::scalar;
use crate::error::StoreError;
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use nix::sys::statvfs::statvfs;
use nix::unistd::{AccessFlags, eaccess, geteuid};
use rusqlite::Connection;
use std::time::{Duration, Instant};

/// SQLite empties the log by itself at about 4 MiB, but only at a moment when nobody reads.
const MAX_LOG_BYTES: u64 = 32 << 20;
/// SQLite's own limit.
const MAX_PAGES: u64 = 0xFFFF_FFFE;
/// Kept free for the pages that a write touches besides its data, and for deletes.
const RESERVE_BYTES: u64 = 64 << 10;
/// A checkpoint holds writes back while it waits for readers. It looks at them afresh in each try.
const CHECKPOINT_TRIES: u32 = 40;
const CHECKPOINT_WAIT: Duration = Duration::from_millis(50);
/// After a reader has outlasted a checkpoint, as a backup may, writes go on for this long.
const CHECKPOINT_PAUSE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Disk {
    no_checkpoint_until: Option<Instant>,
    had_size_limit: bool,
}

impl Disk {
    /// Empties the log if that is called for. Gives how many bytes may then be written.
    pub(super) fn make_room(&mut self, file: &File, db: &mut Connection, wanted: u64) -> u64 {
        if let Err(error) = self.follow_size_limit(db) {
            tracing::debug!(%error, "cannot limit the database's size");
        }
        let log = file.log_size();
        let room = room(file, log, 0);
        if log <= MAX_LOG_BYTES && room >= wanted.max(RESERVE_BYTES) {
            return room;
        }
        self.empty_log(file, db);
        let sql = "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size";
        let reusable = scalar::<i64>(db, sql).unwrap_or(0) as u64;
        self::room(file, file.log_size(), reusable)
    }

    /// A limit on file size could stop a checkpoint as a full disk does. So SQLite must refuse a
    /// write that would take the database past it. The limit may change while the process runs.
    fn follow_size_limit(&mut self, db: &Connection) -> rusqlite::Result<()> {
        let limit = getrlimit(Resource::RLIMIT_FSIZE).map_or(RLIM_INFINITY, |(soft, _)| soft);
        let has_limit = limit != RLIM_INFINITY;
        if has_limit || self.had_size_limit {
            let pages = limit / scalar::<i64>(db, "PRAGMA page_size")? as u64;
            db.pragma_update(None, "max_page_count", pages.clamp(1, MAX_PAGES) as i64)?;
        }
        self.had_size_limit = has_limit;
        Ok(())
    }

    pub(super) fn empty_log(&mut self, file: &File, db: &mut Connection) {
        if file.log_size() == 0 || self.no_checkpoint_until.is_some_and(|end| Instant::now() < end)
        {
            return;
        }
        match checkpoint(db) {
            Ok(true) => {}
            Ok(false) => {
                tracing::warn!(path = %file.path.display(), "a long read keeps SQLite's log growing");
                self.no_checkpoint_until = Some(Instant::now() + CHECKPOINT_PAUSE);
            }
            Err(error) => tracing::debug!(%error, "cannot empty SQLite's log"),
        }
        let _ = wait_for_locks(db, LOCK_WAIT);
    }
}

/// Gives false if readers were in the way.
fn checkpoint(db: &mut Connection) -> rusqlite::Result<bool> {
    wait_for_locks(db, CHECKPOINT_WAIT)?;
    for _ in 0..CHECKPOINT_TRIES {
        let was_blocked: bool = scalar(db, "PRAGMA wal_checkpoint(TRUNCATE)")?;
        if !was_blocked {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Data needs space twice: in the log, and in the database unless that has pages to reuse.
fn room(file: &File, log: u64, reusable: u64) -> u64 {
    let Some(free) = free_space(file) else { return u64::MAX };
    let free = free.saturating_sub(log);
    free.min(free.saturating_add(reusable) / 2).saturating_sub(RESERVE_BYTES)
}

/// `None` if the file system doesn't say.
fn free_space(file: &File) -> Option<u64> {
    let stats = statvfs(&file.path).or_else(|_| statvfs(file.folder())).ok()?;
    let blocks = if geteuid().is_root() { stats.blocks_free() } else { stats.blocks_available() };
    (stats.blocks() > 0).then(|| blocks.saturating_mul(stats.fragment_size()))
}

pub(super) fn is_full(file: &File) -> bool {
    room(file, 0, 0) == 0
}

pub(super) fn full(file: &File) -> StoreError {
    file.unavailable(crate::error::FULL_DISK)
}

pub(super) fn obstacle_to_writing(file: &File) -> Option<StoreError> {
    if let Err(error) = eaccess(file.folder(), AccessFlags::W_OK) {
        return Some(
            file.unavailable(format_args!("its folder is not writable: {}", error.desc())),
        );
    }
    if file.path.exists()
        && let Err(error) = eaccess(&file.path, AccessFlags::W_OK)
    {
        return Some(file.unavailable(format_args!("the file is not writable: {}", error.desc())));
    }
    is_full(file).then(|| full(file))
}

/// Opening the file to find out would be wrong: closing it drops all of this process's locks on it.
pub(super) fn only_writing_is_hindered(file: &File) -> bool {
    eaccess(&file.path, AccessFlags::R_OK).is_ok() && obstacle_to_writing(file).is_some()
}
