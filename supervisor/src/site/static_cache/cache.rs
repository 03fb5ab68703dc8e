//! Finds a static file by its path, in memory if it can, and keeps that memory bounded.

use super::file::{Content, FileHandle, LoadError, MAX_SMALL_BYTES, Representation, StaticFile};
use super::memory::MemoryUse;
use parking_lot::Mutex;
use rex_engine::budget::Share;
use rex_engine::compression::Coding;
use rex_project::{OpenFile, Project};
use rustc_hash::FxHashMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

/// Past this, the files that were used longest ago are evicted, down to the second figure.
const MAX_BYTES: usize = 16 << 20;
const BYTES_AFTER_EVICTION: usize = 12 << 20;

#[derive(Clone, Default)]
pub(crate) struct StaticCache {
    entries: Arc<Mutex<FxHashMap<String, Entry>>>,
    memory: MemoryUse,
}

struct Entry {
    file: Arc<StaticFile>,
    precompressed: [bool; 3],
    /// The files version in which it was last checked, which is about when it was last used.
    version: u64,
}

/// One request's use of the cache.
pub(crate) struct Lookup<'a> {
    pub(crate) cache: &'a StaticCache,
    pub(crate) project: &'a Arc<Project>,
    pub(crate) budget: &'a Share,
    /// The request's files version.
    pub(crate) version: u64,
}

impl Lookup<'_> {
    pub(crate) async fn find(&self, path: &str) -> Result<FileHandle, LoadError> {
        match self.cache.checked_in(self.version, path) {
            Some(handle) => Ok(handle),
            None => Box::pin(self.check(path)).await,
        }
    }

    async fn check(&self, path: &str) -> Result<FileHandle, LoadError> {
        let Some(known) = self.cache.last_known(path) else { return self.load(path).await };
        let _checking = known.checking.lock().await;
        match self.cache.checked_in(self.version, path) {
            Some(handle) => Ok(handle),
            None => self.load(path).await,
        }
    }

    /// The file as it is on disk. If it has to be opened again and has changed since, `handle`
    /// becomes the newer one.
    pub(crate) async fn plain(
        &self,
        path: &str,
        handle: &mut FileHandle,
    ) -> Result<Representation, LoadError> {
        let content = self.content(path, handle).await?;
        Ok(handle.plain(content).await)
    }

    /// The project's own copy in this coding, or else one that is made here. `None` if there is
    /// no room for that, or it would be no smaller.
    pub(crate) async fn compressed(
        &self,
        path: &str,
        handle: &mut FileHandle,
        coding: Coding,
    ) -> Result<Option<Representation>, LoadError> {
        if handle.precompressed[coding as usize] {
            let path = precompressed_path(path, coding);
            return match self.find(&path).await {
                Ok(mut copy) => Box::pin(self.plain(&path, &mut copy)).await.map(Some),
                Err(LoadError::Io(error)) if error.kind() == io::ErrorKind::NotFound => Ok(None),
                Err(error) => Err(error),
            };
        }
        if let Some(cached) = handle.file.cached_compressed(coding) {
            return Ok(cached);
        }
        if !self.cache.make_room() {
            return Ok(None);
        }
        let content = self.content(path, handle).await?;
        Ok(Box::pin(handle.compress(content, coding, &self.cache.memory, self.budget)).await?)
    }

    async fn content(&self, path: &str, handle: &mut FileHandle) -> Result<Content, LoadError> {
        loop {
            match handle.content() {
                Some(content) => return Ok(content),
                // What is loaded always has its content at hand.
                None => *handle = Box::pin(self.load(path)).await?,
            }
        }
    }

    async fn load(&self, path: &str) -> Result<FileHandle, LoadError> {
        let cache = self.cache.clone();
        let project = self.project.clone();
        let budget = self.budget.clone();
        let path = path.to_owned();
        let version = self.version;
        let load = move || cache.load(&project, &path, version, &budget);
        tokio::task::spawn_blocking(load).await.map_err(io::Error::other)?
    }
}

impl StaticCache {
    fn checked_in(&self, version: u64, path: &str) -> Option<FileHandle> {
        let entries = self.entries.lock();
        let entry = entries.get(path).filter(|entry| entry.version == version)?;
        Some(FileHandle {
            file: entry.file.clone(),
            precompressed: entry.precompressed,
            reader: None,
        })
    }

    fn last_known(&self, path: &str) -> Option<Arc<StaticFile>> {
        self.entries.lock().get(path).map(|entry| entry.file.clone())
    }

    /// Reads the disk.
    fn load(
        &self,
        project: &Project,
        path: &str,
        version: u64,
        budget: &Share,
    ) -> Result<FileHandle, LoadError> {
        let open = project.open_static(path)?;
        let mut file = self.file_for(path, &open)?;
        let has_copy = |coding| {
            let copy = project.open_static(&precompressed_path(path, coding));
            copy.is_ok_and(|copy| !is_outdated(&copy, &open))
        };
        let precompressed = Coding::ALL.map(|coding| file.is_compressible && has_copy(coding));
        if self.make_room() {
            let mut entries = self.entries.lock();
            // Another request may have read it meanwhile. They then share one hash and one reader.
            if let Some(other) = entries.get(path).filter(|it| it.file.identity == file.identity) {
                file = other.file.clone();
            }
            entries.insert(path.to_owned(), Entry { file: file.clone(), precompressed, version });
        }
        let reader = match open.len > MAX_SMALL_BYTES {
            true => Some(file.reader_from(open, budget)?),
            false => None,
        };
        Ok(FileHandle { file, precompressed, reader })
    }

    fn file_for(&self, path: &str, open: &OpenFile) -> io::Result<Arc<StaticFile>> {
        let previous = self.last_known(path);
        match previous {
            Some(file) if file.identity == open.identity && file.length == open.len => Ok(file),
            _ => StaticFile::read(path, open, previous.as_deref(), &self.memory).map(Arc::new),
        }
    }

    /// False if the cache is still full, because what it evicted is being sent to clients.
    fn make_room(&self) -> bool {
        if self.memory.bytes() <= MAX_BYTES {
            return true;
        }
        let mut entries = self.entries.lock();
        let mut by_age: Vec<_> =
            entries.iter().map(|(path, entry)| (entry.version, path.clone())).collect();
        by_age.sort_unstable();
        for (_, path) in by_age {
            if self.memory.bytes() <= BYTES_AFTER_EVICTION {
                break;
            }
            entries.remove(&path);
        }
        self.memory.bytes() <= MAX_BYTES
    }
}

/// Some tools give a copy the time of its original, less the fraction of a second.
fn is_outdated(copy: &OpenFile, original: &OpenFile) -> bool {
    let [copy, original] =
        [copy, original].map(|file| file.modified.duration_since(UNIX_EPOCH).unwrap_or_default());
    copy < original && copy != Duration::from_secs(original.as_secs())
}

fn precompressed_path(path: &str, coding: Coding) -> String {
    format!("{path}.{}", coding.extension())
}
