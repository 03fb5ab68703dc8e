//! Some bytes of a request's body, wherever they are.

use super::file::{BodyFile, Findings, blocking, unreadable};
use crate::budget::Share;
use crate::failure::Failure;
use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt};
use rex_http::multipart::{FormError, PartPlace};
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

const CHUNK_BYTES: u64 = 128 << 10;
const CHUNK_BYTES_WHEN_SHORT: u64 = 16 << 10;

/// A clone shares the bytes. A file lasts as long as any extent of it.
#[derive(Clone)]
pub struct Extent(Place);

#[derive(Clone)]
enum Place {
    Memory(Bytes),
    /// All of the file, which has this size.
    File(Arc<BodyFile>, u64),
    InFile(Arc<BodyFile>, Range<u64>),
}

impl Default for Extent {
    fn default() -> Self {
        Bytes::new().into()
    }
}

impl From<Bytes> for Extent {
    fn from(bytes: Bytes) -> Self {
        Self(Place::Memory(bytes))
    }
}

impl Extent {
    pub(super) fn of_file(file: Arc<BodyFile>, size: u64) -> Self {
        Self(Place::File(file, size))
    }

    pub fn len(&self) -> u64 {
        match &self.0 {
            Place::Memory(bytes) => bytes.len() as u64,
            Place::File(_, size) => *size,
            Place::InFile(_, range) => range.end - range.start,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// `None` if they are on disk.
    pub fn in_memory(&self) -> Option<&Bytes> {
        if let Place::Memory(bytes) = &self.0 { Some(bytes) } else { None }
    }

    /// The range is within it.
    pub(super) fn slice(&self, Range { start, end }: Range<u64>) -> Self {
        Self(match &self.0 {
            Place::Memory(bytes) => Place::Memory(bytes.slice(start as usize..end as usize)),
            Place::File(file, _) => Place::InFile(file.clone(), start..end),
            Place::InFile(file, own) => {
                Place::InFile(file.clone(), own.start + start..own.start + end)
            }
        })
    }

    fn findings(&self) -> Option<&Findings> {
        if let Place::File(file, _) = &self.0 { file.findings.get() } else { None }
    }

    /// `None` unless they were hashed as they came.
    pub fn sha256(&self) -> Option<[u8; 32]> {
        if let Findings::Sha256(hash) = self.findings()? { Some(*hash) } else { None }
    }

    /// Empty unless they are a multipart form that is on disk.
    pub fn form(&self) -> Result<&[PartPlace], FormError> {
        let Some(Findings::Form(parts)) = self.findings() else { return Ok(&[]) };
        parts.as_deref().map_err(|error| *error)
    }

    /// Gives their file this name, which saves writing them again. It blocks on the disk, and doesn't
    /// sync. Gives false unless they are all of a file, and that can be linked there.
    pub fn link_to(&self, path: &Path) -> bool {
        matches!(&self.0, Place::File(file, _) if file.link_to(path).is_ok())
    }

    /// Blocks on the disk.
    pub(super) fn read_now(&self) -> io::Result<Bytes> {
        match &self.0 {
            Place::Memory(bytes) => Ok(bytes.clone()),
            Place::File(file, size) => file.read(0..*size).map(Bytes::from),
            Place::InFile(file, range) => file.read(range.clone()).map(Bytes::from),
        }
    }

    /// All at once. The caller has made room.
    pub(crate) async fn read(self) -> Result<Bytes, Failure> {
        match self.0 {
            Place::Memory(bytes) => Ok(bytes),
            _ => blocking(move || self.read_now()).await?.map_err(unreadable),
        }
    }

    /// Each chunk counts against the budget until it is dropped.
    pub fn chunks(self, budget: &Share) -> BoxStream<'static, Result<Bytes, Failure>> {
        let next = async |(rest, budget): (Self, Share)| {
            if rest.is_empty() {
                return Ok(None);
            }
            let most = if budget.is_short() { CHUNK_BYTES_WHEN_SHORT } else { CHUNK_BYTES };
            let count = most.min(rest.len());
            let permit = budget.charge(count as usize);
            let chunk = permit.attach(rest.slice(0..count).read().await?);
            Ok(Some((chunk, (rest.slice(count..rest.len()), budget))))
        };
        stream::try_unfold((self, budget.clone()), next).boxed()
    }
}
