//! The place that holds a site's content, whichever kind it is.

use super::bucket::{Bucket, Download, Upload};
use super::folder::{Folder, OpenFile};
use super::in_use::Use;
use super::record::ContentId;
use crate::budget::{Share, Slot, SlotKind};
use crate::failure::{ErrorCode, Failure};
use bytes::Bytes;
use rex_project::BlobPlace;
use std::fmt;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;

/// A file is read in chunks of one of these sizes. The larger still fits the processor's cache.
const LARGE_CHUNK_BYTES: u64 = 256 << 10;
const SMALL_CHUNK_BYTES: u64 = 16 << 10;

pub(super) enum Contents {
    Folder(Folder),
    Bucket(Box<Bucket>),
}

pub(super) enum Writer<'a> {
    File(Arc<OpenFile>),
    Object(Upload<'a>),
}

/// A range of some content. While it lives, the sweep leaves that content alone.
pub struct Reader {
    source: Source,
    /// What is still to come.
    range: Range<u64>,
    budget: Share,
    _use: Option<Use>,
}

enum Source {
    File(Arc<OpenFile>),
    /// With the right to read ahead in large chunks, if it has that.
    Object(Download, Option<Slot>),
}

impl Contents {
    /// Touches nothing yet.
    pub(super) fn at(place: BlobPlace) -> Result<Self, String> {
        let variable = |name: &str| {
            let value = std::env::var(name).ok()?;
            Some(value.trim().to_owned()).filter(|it| !it.is_empty())
        };
        Ok(match place {
            BlobPlace::Folder(path) => Self::Folder(Folder::at(path)),
            BlobPlace::Temporary => Self::Folder(Folder::temporary()),
            BlobPlace::Bucket { url, endpoint } => {
                Self::Bucket(Box::new(Bucket::new(url, endpoint, variable)?))
            }
        })
    }

    pub(super) async fn create<'a>(
        &'a self,
        id: ContentId,
        budget: &'a Share,
    ) -> io::Result<Writer<'a>> {
        Ok(match self {
            Self::Folder(folder) => Writer::File(folder.create(id, budget).await?),
            Self::Bucket(bucket) => Writer::Object(bucket.create(id, budget)),
        })
    }

    pub(super) async fn open(
        &self,
        id: ContentId,
        range: Range<u64>,
        budget: &Share,
        in_use: Option<Use>,
    ) -> io::Result<Reader> {
        let source = match self {
            _ if range.is_empty() => Source::Object(Download::Whole(Bytes::new()), None),
            Self::Folder(folder) => Source::File(folder.open(id, budget).await?),
            Self::Bucket(it) => Source::Object(it.open(id, range.clone(), budget).await?, None),
        };
        Ok(Reader { source, range, budget: budget.clone(), _use: in_use })
    }

    /// `None` if it is not there.
    pub(super) async fn size(&self, id: ContentId, budget: &Share) -> io::Result<Option<u64>> {
        unless_missing(match self {
            Self::Folder(folder) => folder.size(id).await,
            Self::Bucket(bucket) => bucket.size(id, budget).await,
        })
    }

    /// It need not be there.
    pub(super) async fn remove(
        &self,
        id: ContentId,
        may_be_unfinished: bool,
        budget: &Share,
    ) -> io::Result<()> {
        match self {
            Self::Folder(folder) => unless_missing(folder.remove(id).await).map(drop),
            Self::Bucket(bucket) => {
                unless_missing(bucket.remove(id, budget).await)?;
                if may_be_unfinished {
                    unless_missing(bucket.abort_upload(id, budget).await)?;
                }
                Ok(())
            }
        }
    }

    /// `doing` is such as "write to".
    pub(super) fn failure(&self, doing: &str, error: &io::Error) -> Failure {
        ErrorCode::BlobsUnavailable.because(match error.kind() {
            ErrorKind::StorageFull => format!("cannot {doing} {self}: the disk is full"),
            _ => format!("cannot {doing} {self}: {error}"),
        })
    }
}

impl fmt::Display for Contents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.root().display().fmt(f),
            Self::Bucket(bucket) => bucket.url().fmt(f),
        }
    }
}

fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

impl Writer<'_> {
    /// `position` is the size so far.
    pub(super) async fn append(&mut self, position: u64, pieces: Arc<[Bytes]>) -> io::Result<()> {
        match self {
            Self::File(file) => file.clone().append(position, pieces).await,
            Self::Object(upload) => upload.append(&pieces).await,
        }
    }

    /// Returns once the content is durable.
    pub(super) async fn finish(self) -> io::Result<()> {
        match self {
            Self::File(file) => file.finish().await,
            Self::Object(upload) => upload.finish().await,
        }
    }
}

impl Reader {
    /// `None` at the end. Content that ends early is an error. `sparing` keeps the chunk small.
    pub async fn next(&mut self, sparing: bool) -> io::Result<Option<Bytes>> {
        if self.range.is_empty() {
            return Ok(None);
        }
        let chunk = match &mut self.source {
            Source::File(file) => {
                let most = if sparing { SMALL_CHUNK_BYTES } else { LARGE_CHUNK_BYTES };
                let most = most.min(self.range.end - self.range.start) as usize;
                // A read from memory never waits, and a quick client would keep the thread for good.
                tokio::task::coop::consume_budget().await;
                file.clone().read(self.range.start, most).await?
            }
            Source::Object(download, slot) => {
                let take_slot = || self.budget.try_slots(SlotKind::LargeChunks, 1);
                *slot = if sparing { None } else { slot.take().or_else(take_slot) };
                download.next(slot.is_none()).await?.ok_or(ErrorKind::UnexpectedEof)?
            }
        };
        self.range.start += chunk.len() as u64;
        Ok(Some(chunk))
    }
}
