//! Small static files, kept in memory and checked against the disk once for each files version.

use crate::project::{OpenFile, Project};
use bytes::Bytes;
use httpdate::HttpDate;
use hyper::header::HeaderValue;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use std::io;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

/// A larger file is streamed from the disk each time.
const MAX_FILE_BYTES: u64 = 64 << 10;
const MAX_TOTAL_BYTES: usize = 16 << 20;
/// What an entry costs besides its content, roughly.
const ENTRY_BYTES: usize = 512;

pub(super) struct StaticFile {
    pub(super) content: Content,
    pub(super) length: u64,
    pub(super) content_type: HeaderValue,
    pub(super) etag: HeaderValue,
    pub(super) modified: HttpDate,
    pub(super) last_modified: HeaderValue,
}

pub(super) enum Content {
    InMemory(Bytes),
    OnDisk(OpenFile),
}

#[derive(Default)]
pub(crate) struct FileCache(Mutex<Entries>);

#[derive(Default)]
struct Entries {
    version: u64,
    by_path: FxHashMap<String, Arc<StaticFile>>,
    bytes: usize,
}

impl FileCache {
    /// A miss opens the file on this thread, as nginx does: handing so little work to another
    /// costs more than doing it.
    pub(super) fn get(
        &self,
        project: &Project,
        path: &str,
        version: u64,
    ) -> io::Result<Arc<StaticFile>> {
        {
            let mut entries = self.0.lock();
            if version > entries.version {
                *entries = Entries { version, ..Entries::default() };
            } else if let Some(file) = entries.by_path.get(path) {
                return Ok(file.clone());
            }
        }
        let file = Arc::new(load(project, path)?);
        let mut entries = self.0.lock();
        if let Content::InMemory(bytes) = &file.content
            && entries.bytes < MAX_TOTAL_BYTES
            && entries.version == version
        {
            entries.bytes += ENTRY_BYTES + bytes.len();
            entries.by_path.insert(path.to_owned(), file.clone());
        }
        Ok(file)
    }
}

pub(super) fn media_type(path: &str) -> &'static str {
    mime_guess::from_path(path).first_raw().unwrap_or("application/octet-stream")
}

fn load(project: &Project, path: &str) -> io::Result<StaticFile> {
    let open = project.open_static(path)?;
    let value = |text: String| HeaderValue::try_from(text).map_err(io::Error::other);
    let modified = HttpDate::from(open.modified.min(SystemTime::now()).max(UNIX_EPOCH));
    let content_type = match media_type(path) {
        text if text.starts_with("text/") => value(format!("{text}; charset=utf-8"))?,
        other => HeaderValue::from_static(other),
    };
    let etag = value(format!("\"{:016x}\"", open.identity))?;
    let (length, content) = if open.len > MAX_FILE_BYTES {
        (open.len, Content::OnDisk(open))
    } else {
        let bytes = Bytes::from(open.read_all()?);
        (bytes.len() as u64, Content::InMemory(bytes))
    };
    let last_modified = value(modified.to_string())?;
    Ok(StaticFile { content, length, content_type, etag, modified, last_modified })
}
