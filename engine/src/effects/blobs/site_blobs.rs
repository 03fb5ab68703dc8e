//! One site's blobs: where their content is, and what of it this process is using.

use super::contents::{Contents, Reader};
use super::in_use::{InUse, Purpose, Use};
use super::ownership::Ownership;
use super::record::{ContentId, Record};
use super::rows::{KEPT_FOR, Loose, kept_key, loose_key};
use super::sweep::Sweep;
use super::writing::{self, Source, Written};
use crate::budget::Share;
use crate::effects::database::outage;
use crate::failure::{ErrorCode, Failure};
use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use rex_project::Project;
use rex_store::{Batch, Store};
use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use tokio_util::sync::CancellationToken;

pub struct Blobs {
    /// Or why the site has no place for any.
    contents: Result<Contents, String>,
    store: Store,
    ownership: Ownership,
    budget: Share,
    in_use: Arc<InUse>,
    closed: CancellationToken,
}

impl Blobs {
    /// Touches neither the database nor the content.
    pub(in crate::effects) fn new(project: &Project, store: Store, budget: Share) -> Self {
        let contents = project.blob_place().and_then(Contents::at);
        let (ownership, closed) =
            (Ownership::new(project, store.clone()), CancellationToken::new());
        Self { contents, store, ownership, budget, in_use: Arc::default(), closed }
    }

    /// Why a site that starts with this project could keep no blobs, if so.
    pub fn problem_of(project: &Project) -> Option<String> {
        project.blob_place().and_then(Contents::at).err()
    }

    /// Why this one can keep none, if so.
    pub fn problem(&self) -> Option<String> {
        self.contents.as_ref().err().cloned()
    }

    /// The folder in which a large body should wait, so that a put has only to give it a name. This
    /// makes the folder, and blocks.
    pub fn local_folder(&self) -> Option<&Path> {
        let Ok(Contents::Folder(folder)) = &self.contents else { return None };
        folder.made().ok()
    }

    fn contents(&self) -> Result<&Contents, Failure> {
        self.contents.as_ref().map_err(|problem| ErrorCode::BlobsUnavailable.because(problem))
    }

    /// Gives an id for new content, once the database has it as loose. So a kill can't leave content
    /// that the sweep doesn't know of.
    pub(super) async fn announce(&self) -> Result<Use, Failure> {
        self.contents()?;
        let home = self.ownership.home().await.map_err(outage)?;
        let id = self.in_use.begin(ContentId::random(home), Purpose::Put);
        let mut batch = Batch::default();
        batch.set(loose_key(id.id()), Loose::Staged.encode(), None);
        batch.set(kept_key(id.id()), Bytes::new(), Some(KEPT_FOR));
        self.store.apply(batch).await.map_err(outage)?;
        Ok(id)
    }

    pub(super) async fn write(&self, id: &Use, source: Source<'_>) -> Result<Written, Failure> {
        writing::write(self.contents()?, id.id(), source, &self.budget).boxed().await
    }

    /// For a put that finds its content swept. What it has written since then has no row any more.
    pub(in crate::effects) async fn give_up(&self, record: &Record) -> Failure {
        if let Ok(contents) = &self.contents {
            contents.remove(record.id(), false, &self.budget).await.ok();
        }
        ErrorCode::BlobsUnavailable.because(format!(
            "blobs.put: the content was swept up, since this supervisor could not tell the database \
             for {} s that it was still writing",
            KEPT_FOR.as_secs()
        ))
    }

    /// The range is within the blob.
    pub async fn open(&self, record: &Record, range: Range<u64>) -> Result<Reader, Failure> {
        let (contents, id) = (self.contents()?, record.id());
        let in_use = self.in_use.begin(id, Purpose::Read);
        let opened = contents.open(id, range, &self.budget, Some(in_use)).await;
        opened.map_err(|error| match error.kind() {
            ErrorKind::NotFound => ErrorCode::BlobsUnavailable.because(format!(
                "a blob's content, {}, is missing from {contents}; if the database was moved or \
                 restored, put its blobs there too",
                id.path()
            )),
            _ => contents.failure("read from", &error),
        })
    }

    /// All of a range, for which the caller has made room.
    pub(in crate::effects) async fn read(
        &self,
        record: &Record,
        range: Range<u64>,
    ) -> Result<Bytes, Failure> {
        let contents = self.contents()?;
        let failed = |error| contents.failure("read from", &error);
        let mut all = Vec::with_capacity((range.end - range.start) as usize);
        let mut reader = self.open(record, range).await?;
        while let Some(chunk) = reader.next(false).await.map_err(failed)? {
            all.extend_from_slice(&chunk);
        }
        Ok(all.into())
    }

    /// Removes loose content, and keeps every sweep from what this process uses. It runs until the
    /// site is closed, since uploads and downloads go on while a server drains.
    pub fn keep_tidy(self: Arc<Self>, site: String) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            if let Ok(contents) = &self.contents {
                let Self { store, ownership, budget, in_use, .. } = &*self;
                let sweep = Sweep::new(&site, contents, store, ownership, budget, in_use);
                self.closed.run_until_cancelled(sweep.run()).await;
            }
        })
    }

    pub(crate) fn close(&self) {
        self.closed.cancel();
        if let Ok(Contents::Folder(folder)) = &self.contents {
            folder.close();
        }
    }
}
