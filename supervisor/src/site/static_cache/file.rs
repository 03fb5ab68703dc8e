//! One version of one static file, and what is worked out from its content.

use super::media_type::content_type;
use super::memory::{Counted, MemoryUse};
use bytes::Bytes;
use httpdate::HttpDate;
use hyper::header::HeaderValue;
use parking_lot::Mutex;
use rex_engine::budget::{Share, Slot, SlotKind};
use rex_engine::compression::{self, Coding, MIN_COMPRESSED_BYTES};
use rex_project::OpenFile;
use std::io;
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::sync::{OnceCell, SetOnce};
use tokio::time::{Instant, timeout_at};
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

/// A larger file is streamed from the disk each time.
pub(super) const MAX_SMALL_BYTES: u64 = 64 << 10;
/// A larger file is sent compressed only if the project has a compressed copy of it.
const MAX_COMPRESSED_BYTES: u64 = 16 << 20;
/// A larger file is served without an ETag, if need be, until it has been hashed.
const MAX_ALWAYS_TAGGED_BYTES: u64 = 16 << 20;
const HASH_WAIT: Duration = Duration::from_secs(1);
const HASH_CHUNK_BYTES: u64 = 256 << 10;
/// 1990. Builds that drop file times write 1970 (Nix), 1980 (zip) or 1985 (npm) instead.
const FIRST_REAL_TIME: Duration = Duration::from_secs(631_152_000);
/// What a file costs the cache besides its content, roughly.
const OVERHEAD_BYTES: usize = 1 << 10;

#[derive(Debug, thiserror::Error)]
pub(crate) enum LoadError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("no descriptor is free for another download; raise the limit on open files")]
    NoDescriptor,
}

pub(crate) struct StaticFile {
    pub(super) identity: u64,
    pub(crate) length: u64,
    pub(crate) content_type: HeaderValue,
    /// Whether files of its type are worth compressing.
    pub(crate) is_compressible: bool,
    /// `None` if the file's time is a placeholder.
    pub(crate) last_modified: Option<HeaderValue>,
    /// An earlier content had the same date, so the date can't show that a client's copy is fresh.
    pub(crate) shares_its_date: bool,
    /// All of it, if it is small.
    small: Option<Bytes>,
    /// Holds `None` if the file could not be read to its end.
    etag: SetOnce<Option<HeaderValue>>,
    hashing_began: OnceLock<Instant>,
    /// Downloads of one file share one descriptor.
    reader: Mutex<Weak<Reader>>,
    /// Indexed by [`Coding`]. Holds `None` if compressing gained nothing.
    compressed: [OnceCell<Option<Representation>>; 3],
    /// Held while the path is checked against the disk, so that one request does it for all.
    pub(super) checking: tokio::sync::Mutex<()>,
    _overhead: Counted,
}

/// A file and, if it is large, maybe the means to read it.
pub(crate) struct FileHandle {
    pub(crate) file: Arc<StaticFile>,
    /// The codings in which the project has a copy beside it, indexed by [`Coding`].
    pub(crate) precompressed: [bool; 3],
    pub(super) reader: Option<Arc<Reader>>,
}

/// A file's bytes in one coding.
#[derive(Clone)]
pub(crate) struct Representation {
    pub(crate) content: Content,
    pub(crate) length: u64,
    pub(crate) etag: Option<HeaderValue>,
}

#[derive(Clone)]
pub(crate) enum Content {
    InMemory(Bytes),
    OnDisk(Arc<Reader>),
}

pub(crate) struct Reader {
    file: OpenFile,
    _descriptor: Slot,
}

impl Reader {
    /// Fails if the file has shrunk.
    pub(crate) async fn read(self: Arc<Self>, position: u64, count: u64) -> io::Result<Bytes> {
        tokio::task::spawn_blocking(move || self.read_blocking(position, count)).await?
    }

    fn read_blocking(&self, position: u64, count: u64) -> io::Result<Bytes> {
        let bytes = self.file.read(position, count)?;
        if bytes.len() as u64 != count {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the file has shrunk"));
        }
        Ok(bytes.into())
    }
}

impl StaticFile {
    /// Reads the disk. `previous` is what the path held before.
    pub(super) fn read(
        path: &str,
        open: &OpenFile,
        previous: Option<&Self>,
        memory: &MemoryUse,
    ) -> io::Result<Self> {
        let mut small = None;
        if open.len <= MAX_SMALL_BYTES {
            small = Some(memory.keep(open.read_all()?));
        }
        let last_modified = (open.modified >= UNIX_EPOCH + FIRST_REAL_TIME)
            .then(|| HttpDate::from(open.modified.min(SystemTime::now())))
            .and_then(|date| HeaderValue::try_from(date.to_string()).ok());
        let shares_its_date = previous.is_some_and(|previous| {
            let is_same_content = small.is_some() && small == previous.small;
            previous.last_modified == last_modified
                && (previous.shares_its_date || !is_same_content)
        });
        let content_type = content_type(path);
        Ok(Self {
            identity: open.identity,
            length: small.as_ref().map_or(open.len, |bytes| bytes.len() as u64),
            is_compressible: compression::is_compressible(&content_type),
            content_type,
            last_modified,
            shares_its_date,
            etag: SetOnce::new_with(small.as_ref().map(|bytes| etag_of(xxh3_128(bytes)))),
            small,
            hashing_began: OnceLock::new(),
            reader: Mutex::default(),
            compressed: Default::default(),
            checking: tokio::sync::Mutex::default(),
            _overhead: memory.count(OVERHEAD_BYTES),
        })
    }

    pub(crate) fn has_compressible_size(&self) -> bool {
        (MIN_COMPRESSED_BYTES as u64..=MAX_COMPRESSED_BYTES).contains(&self.length)
    }

    /// The reader that other downloads are using, if there is one.
    pub(super) fn shared_reader(&self) -> Option<Arc<Reader>> {
        self.reader.lock().upgrade()
    }

    /// `open` must be this version of the file.
    pub(super) fn reader_from(
        &self,
        open: OpenFile,
        budget: &Share,
    ) -> Result<Arc<Reader>, LoadError> {
        if let Some(reader) = self.shared_reader() {
            return Ok(reader);
        }
        // The file is open already, so a wait here would hold a descriptor that is not counted.
        let descriptor =
            budget.try_slots(SlotKind::Descriptor, 1).ok_or(LoadError::NoDescriptor)?;
        let reader = Arc::new(Reader { file: open, _descriptor: descriptor });
        *self.reader.lock() = Arc::downgrade(&reader);
        Ok(reader)
    }

    /// The copy in this coding, if it has been made.
    pub(super) fn cached_compressed(&self, coding: Coding) -> Option<Option<Representation>> {
        self.compressed[coding as usize].get().cloned()
    }
}

impl FileHandle {
    /// `None` for a large file that is not open.
    pub(super) fn content(&self) -> Option<Content> {
        match &self.file.small {
            Some(bytes) => Some(Content::InMemory(bytes.clone())),
            None => self.reader.clone().or_else(|| self.file.shared_reader()).map(Content::OnDisk),
        }
    }

    pub(super) async fn plain(&self, content: Content) -> Representation {
        let file = &self.file;
        let etag = match (file.etag.get(), &content) {
            (Some(etag), _) => etag.clone(),
            (None, Content::OnDisk(reader)) => Box::pin(self.wait_for_etag(reader)).await,
            (None, Content::InMemory(_)) => None,
        };
        Representation { content, length: file.length, etag }
    }

    async fn wait_for_etag(&self, reader: &Arc<Reader>) -> Option<HeaderValue> {
        let file = &self.file;
        let began = *file.hashing_began.get_or_init(|| {
            tokio::spawn(hash_large_file(Arc::downgrade(file), reader.clone()));
            Instant::now()
        });
        if file.length <= MAX_ALWAYS_TAGGED_BYTES {
            return file.etag.wait().await.clone();
        }
        timeout_at(began + HASH_WAIT, file.etag.wait()).await.ok()?.clone()
    }

    /// Requests that ask at once share one compression. `None` if it gains nothing.
    pub(super) async fn compress(
        &self,
        content: Content,
        coding: Coding,
        memory: &MemoryUse,
        budget: &Share,
    ) -> io::Result<Option<Representation>> {
        let length = self.file.length;
        let read = move || match content {
            Content::InMemory(bytes) => Ok(bytes),
            Content::OnDisk(reader) => reader.read_blocking(0, length),
        };
        let compress = async || {
            let compressed = compression::compress_file(coding, read, budget).await?;
            let is_smaller = (compressed.len() as u64) < length - length / 20;
            io::Result::Ok(is_smaller.then(|| Representation {
                length: compressed.len() as u64,
                etag: etag_of(xxh3_128(&compressed)),
                content: Content::InMemory(memory.keep(compressed)),
            }))
        };
        self.file.compressed[coding as usize].get_or_try_init(compress).await.cloned()
    }
}

/// Gives up once the file has been replaced, and no request is waiting for its tag.
async fn hash_large_file(file: Weak<StaticFile>, reader: Arc<Reader>) {
    let length = reader.file.len;
    let mut hasher = Some(Box::new(Xxh3::new()));
    for position in (0..length).step_by(HASH_CHUNK_BYTES as usize) {
        let Some(mut state) = hasher.take().filter(|_| file.strong_count() > 0) else { break };
        let reader = reader.clone();
        let update = move || {
            let count = HASH_CHUNK_BYTES.min(length - position);
            state.update(&reader.read_blocking(position, count).ok()?);
            Some(state)
        };
        hasher = tokio::task::spawn_blocking(update).await.ok().flatten();
    }
    if let Some(file) = file.upgrade() {
        file.etag.set(hasher.and_then(|hasher| etag_of(hasher.digest128()))).ok();
    }
}

fn etag_of(hash: u128) -> Option<HeaderValue> {
    HeaderValue::try_from(format!("\"{hash:032x}\"")).ok()
}
