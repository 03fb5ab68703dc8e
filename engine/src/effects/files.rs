//! The project's files as `fs.*` sees them: in snapshots, which remember what they have answered.
//!
//! An invocation keeps the snapshot from which it first read, so its replay reads what it read,
//! even if the file has changed. Workers cache answers under the snapshot's version.

use crate::budget::{Kept, Room, Storage};
use bytes::Bytes;
use parking_lot::Mutex;
use rex_project::Project;
use rex_protocol::{Answer, FileCall, encode_exactly};
use rex_system::clock;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};
use tokio::sync::OnceCell;

/// An edit shows within this time even where no watcher reports it, as on a network share.
const MAX_AGE: Duration = Duration::from_millis(100);

static LAST_VERSION: AtomicU64 = AtomicU64::new(0);

/// Hands out a release's latest snapshot.
pub struct FileSnapshots {
    project: Arc<Project>,
    latest: Mutex<Option<Arc<FileSnapshot>>>,
}

pub struct FileSnapshot {
    pub version: u64,
    project: Arc<Project>,
    taken: Instant,
    /// A cell holds `None` if there was no room to keep its answer.
    answers: Mutex<HashMap<FileCall, Arc<OnceCell<Option<Kept>>>>>,
    storage: tokio::sync::Mutex<Storage>,
    /// It has given an answer that it could not keep, so it may not give the same one again.
    is_incomplete: AtomicBool,
}

impl FileSnapshots {
    pub fn new(project: Arc<Project>) -> Self {
        Self { project, latest: Mutex::new(None) }
    }

    pub fn snapshot(&self, now: Instant) -> Arc<FileSnapshot> {
        let mut latest = self.latest.lock();
        latest.take_if(|snapshot| now > snapshot.taken + MAX_AGE || snapshot.is_incomplete());
        Arc::clone(latest.get_or_insert_with(|| {
            Arc::new(FileSnapshot {
                version: LAST_VERSION.fetch_add(1, Ordering::Relaxed) + 1,
                project: self.project.clone(),
                taken: now,
                answers: Mutex::default(),
                storage: tokio::sync::Mutex::default(),
                is_incomplete: AtomicBool::new(false),
            })
        }))
    }

    pub fn changed(&self) {
        *self.latest.lock() = None;
    }
}

impl FileSnapshot {
    fn is_incomplete(&self) -> bool {
        self.is_incomplete.load(Ordering::Relaxed)
    }

    /// Invocations that ask at once share one read.
    async fn answer(&self, call: FileCall, room: &Room<'_>) -> Bytes {
        if self.is_incomplete() && !self.answers.lock().contains_key(&call) {
            return self.read(call, room).await;
        }
        let cell = self.answers.lock().entry(call.clone()).or_default().clone();
        let mut fresh = None;
        // Memory is reserved outside the cell, whose other waiters may hold the overdraft.
        let bytes = if cell.initialized() { 0 } else { self.size(&call).await };
        if bytes > Room::FREE_BYTES {
            room.reserve(bytes).await;
        }
        let stored = cell.get_or_init(async || {
            let answer = fresh.insert(self.read_reserved(call.clone()).await);
            let stored = self.storage.lock().await.keep(answer, path(&call).len(), room).await;
            self.is_incomplete.fetch_or(stored.is_none(), Ordering::Relaxed);
            stored
        });
        match (stored.await, fresh) {
            (_, Some(answer)) => answer,
            (Some(stored), None) => {
                room.release();
                stored.load(room).await.unwrap_or_else(error)
            }
            (None, None) => self.read(call, room).await,
        }
    }

    /// How many bytes of a file the call would read.
    async fn size(&self, call: &FileCall) -> usize {
        let (FileCall::Read(path) | FileCall::ReadBytes(path)) = call else { return 0 };
        let limit = self.project.config.largest_memory_limit();
        match self.ask_project(FileCall::Meta(path.clone())).await {
            Answer::Meta { size, .. } if size <= limit => size as usize,
            _ => 0,
        }
    }

    async fn read(&self, call: FileCall, room: &Room<'_>) -> Bytes {
        room.release();
        room.reserve(self.size(&call).await).await;
        self.read_reserved(call).await
    }

    async fn read_reserved(&self, call: FileCall) -> Bytes {
        encode_exactly(&self.ask_project(call).await)
    }

    async fn ask_project(&self, call: FileCall) -> Answer {
        let project = self.project.clone();
        let ask = move || project.answer(&call, project.config.largest_memory_limit());
        let answer = tokio::task::spawn_blocking(ask).await;
        answer.unwrap_or_else(|cause| Answer::Error(cause.to_string()))
    }
}

fn path(call: &FileCall) -> &str {
    let (FileCall::Read(path)
    | FileCall::ReadBytes(path)
    | FileCall::Glob(path)
    | FileCall::Meta(path)) = call;
    path
}

fn error(cause: std::io::Error) -> Bytes {
    encode_exactly(&Answer::Error(format!("cannot read the temporary file: {cause}")))
}

/// One invocation's hold on a snapshot.
///
/// While a run computes, it may read from its worker's cache at any moment, so it must hold the
/// snapshot of its version. While it waits, it holds one only if it has read a file.
#[derive(Default)]
pub struct FileView {
    snapshot: Option<Arc<FileSnapshot>>,
    has_read: bool,
}

impl FileView {
    /// The version for a run that is about to compute.
    pub fn version(&mut self, snapshots: &FileSnapshots, now: Instant) -> u64 {
        self.snapshot.get_or_insert_with(|| snapshots.snapshot(now)).version
    }

    /// The run has stopped computing, and says whether it has read a file so far.
    pub(crate) fn on_wait(&mut self, has_read: bool) {
        self.has_read |= has_read;
        if !self.has_read {
            self.snapshot = None;
        }
    }

    /// Whether a replay would be given the files that the run was given.
    pub(crate) fn can_replay(&self) -> bool {
        !(self.has_read && self.snapshot.as_ref().is_some_and(|snapshot| snapshot.is_incomplete()))
    }

    pub(super) async fn answer(
        &mut self,
        call: FileCall,
        snapshots: &FileSnapshots,
        room: &Room<'_>,
    ) -> Bytes {
        self.has_read = true;
        let snapshot = self.snapshot.get_or_insert_with(|| snapshots.snapshot(clock::now()));
        snapshot.answer(call, room).await
    }
}
