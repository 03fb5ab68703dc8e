//! The project's files as `fs.*` sees them: in snapshots, which remember what they have answered.
//!
//! A request keeps the snapshot that it began with, so its replay reads what it read, even if the
//! file has changed. Workers cache answers under the snapshot's version.

use crate::project::Project;
use parking_lot::Mutex;
use rex_protocol::{Answer, FileCall, encode};
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};
use tokio::sync::OnceCell;

/// An edit shows within this time even where no watcher reports it, as on a network share.
const MAX_AGE: Duration = Duration::from_millis(100);
/// New requests start a new snapshot once the present one holds this much.
const MAX_BYTES: usize = 16 << 20;

static LAST_VERSION: AtomicU64 = AtomicU64::new(0);

type EncodedAnswer = Arc<[u8]>;

pub(crate) struct Files {
    project: Arc<Project>,
    latest: Mutex<Option<Arc<FileSnapshot>>>,
}

pub(crate) struct FileSnapshot {
    pub(crate) version: u64,
    project: Arc<Project>,
    taken: Instant,
    bytes: AtomicUsize,
    answers: Mutex<HashMap<FileCall, Arc<OnceCell<EncodedAnswer>>>>,
}

impl Files {
    pub(crate) fn new(project: Arc<Project>) -> Self {
        Self { project, latest: Mutex::new(None) }
    }

    pub(crate) fn snapshot(&self, now: Instant) -> Arc<FileSnapshot> {
        let mut latest = self.latest.lock();
        latest
            .take_if(|it| now > it.taken + MAX_AGE || it.bytes.load(Ordering::Relaxed) > MAX_BYTES);
        Arc::clone(latest.get_or_insert_with(|| {
            Arc::new(FileSnapshot {
                version: LAST_VERSION.fetch_add(1, Ordering::Relaxed) + 1,
                project: self.project.clone(),
                taken: now,
                bytes: AtomicUsize::new(0),
                answers: Mutex::default(),
            })
        }))
    }

    pub(crate) fn changed(&self) {
        *self.latest.lock() = None;
    }
}

impl FileSnapshot {
    /// Requests that ask at once share one read.
    pub(crate) async fn answer(&self, call: FileCall) -> EncodedAnswer {
        // One request can ask for any number of files, or for one under any number of names.
        let max_bytes = MAX_BYTES.saturating_add(self.project.config.server.memory_limit as usize);
        if self.bytes.load(Ordering::Relaxed) > max_bytes
            && !self.answers.lock().contains_key(&call)
        {
            return self.read(call).await;
        }
        let cell = self.answers.lock().entry(call.clone()).or_default().clone();
        cell.get_or_init(|| self.read(call)).await.clone()
    }

    async fn read(&self, call: FileCall) -> EncodedAnswer {
        let (FileCall::Read(path) | FileCall::Glob(path) | FileCall::Meta(path)) = &call;
        let (project, path_bytes) = (self.project.clone(), path.len());
        let max_bytes = project.config.server.memory_limit;
        let read = tokio::task::spawn_blocking(move || project.answer(&call, max_bytes)).await;
        let answer = encode(&read.unwrap_or_else(|cause| Answer::Error(cause.to_string())));
        self.bytes.fetch_add(path_bytes + answer.len(), Ordering::Relaxed);
        answer.into()
    }
}
