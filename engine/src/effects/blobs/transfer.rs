//! Copies content between a site and a folder, for exports, backups and imports.

use super::contents::Contents;
use super::folder::Folder;
use super::ownership::Ownership;
use super::record::{ContentId, Record};
use super::rows::{self, KEPT_FOR, Loose, RENEWAL, all_kept_key, kept_key, loose_key, record_key};
use super::writing;
use crate::budget::{Budget, Share};
use anyhow::{Result, anyhow};
use bytes::Bytes;
use futures_util::stream;
use rex_project::Project;
use rex_store::{ANY_SIZE, Batch, Store, Write};
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};

/// Far more than one copy at a time takes.
const MEMORY_BYTES: u64 = 256 << 20;
const DESCRIPTORS: usize = 16;

pub struct Transfer<'a> {
    /// Or why the site has no place for any.
    site: Result<Contents, String>,
    store: &'a Store,
    ownership: Ownership,
    budget: Share,
}

impl<'a> Transfer<'a> {
    pub fn new(project: &Project, store: &'a Store) -> Self {
        let site = project.blob_place().and_then(Contents::at);
        let ownership = Ownership::new(project, store.clone());
        Self { site, store, ownership, budget: Budget::new(MEMORY_BYTES, DESCRIPTORS, 1).share() }
    }

    /// Where the site keeps its content.
    pub fn place(&self) -> Result<String> {
        self.site().map(Contents::to_string)
    }

    fn site(&self) -> Result<&Contents> {
        self.site.as_ref().map_err(|problem| anyhow!("{problem}"))
    }

    pub async fn has_blobs(&self) -> Result<bool> {
        Ok(self.store.count(&[record_key("")]).await? != [0])
    }

    /// Keeps every sweep from removing what a blob has named, until `work` is done. A database that
    /// takes no writes has no sweep either, and one that has no blobs is left as it is.
    pub async fn without_sweeps<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        if !self.has_blobs().await? && rows::page_of_loose(self.store, None).await?.is_empty() {
            return work.await;
        }
        let store = self.store.clone();
        let keep = async move |store: &Store| {
            let (key, value) = (all_kept_key(), Bytes::new());
            store.write(Write::Set { key, value, ttl: Some(KEPT_FOR) }, 0).await.ok();
        };
        keep(&store).await;
        // On a thread of its own, since an export or a backup blocks this one.
        let (_stop, stopped) = mpsc::channel::<()>();
        std::thread::spawn(move || {
            let Ok(runtime) = crate::threads::runtime() else { return };
            while stopped.recv_timeout(RENEWAL) == Err(RecvTimeoutError::Timeout) {
                runtime.block_on(keep(&store));
            }
        });
        work.await
    }

    /// Copies all that a blob has named since the sweeps were stopped, unless the folder has it.
    /// Gives the keys of the blobs whose content is in neither place.
    pub async fn copy_to(&self, folder: &Path) -> Result<Vec<String>> {
        let (site, folder) = (self.site()?, Contents::Folder(Folder::at(folder.into())));
        let missing = self.copy_named(site, &folder).await?;
        // These come second, so a blob that is replaced meanwhile is met in one of the two.
        let mut after = None;
        while let page = rows::page_of_loose(self.store, after).await?
            && let Some(&(last, _)) = page.last()
        {
            for (id, _) in page.iter().filter(|(_, loose)| matches!(loose, Loose::Replaced(_))) {
                if let Some(size) = site.size(*id, &self.budget).await? {
                    self.copy(*id, size, site, &folder).await?;
                }
            }
            after = Some(last);
        }
        Ok(missing)
    }

    /// Copies what blobs name and the site lacks. Gives the keys of those that the folder lacks too.
    pub async fn copy_from(&self, folder: Option<&Path>) -> Result<Vec<String>> {
        let folder = folder.map_or_else(Folder::temporary, |path| Folder::at(path.into()));
        self.adopt_what_is_not_here().await?;
        self.copy_named(&Contents::Folder(folder), self.site()?).await
    }

    /// A database that has none of its content in the site's place doesn't use that place. So the
    /// content that is now copied there is the site's alone.
    async fn adopt_what_is_not_here(&self) -> Result<()> {
        let (site, mut makers) = (self.site()?, BTreeMap::new());
        self.each_blob(async |_, record| {
            let is_here = makers.entry(record.id().home()).or_insert(false);
            if !*is_here {
                let size = site.size(record.id(), &self.budget).await;
                *is_here = size.map_err(|it| site.failure("read from", &it).cause)?.is_some();
            }
            Ok(())
        })
        .await?;
        for (maker, _) in makers.into_iter().filter(|(_, is_here)| !is_here) {
            self.ownership.adopt(maker, site).await?;
        }
        Ok(())
    }

    /// Lets the sweep remove any content that the database knows of, whoever has stored it.
    pub async fn adopt_all(&self) -> Result<()> {
        let mut makers = BTreeSet::new();
        self.each_blob(async |_, record| {
            makers.insert(record.id().home());
            Ok(())
        })
        .await?;
        let mut after = None;
        while let Some((id, _)) = rows::page_of_loose(self.store, after).await?.first() {
            makers.insert(id.home());
            after = Some(ContentId::last_of(id.home()));
        }
        for maker in makers {
            self.ownership.adopt(maker, self.site()?).await?;
        }
        Ok(())
    }

    async fn copy_named(&self, from: &Contents, to: &Contents) -> Result<Vec<String>> {
        let mut missing = Vec::new();
        self.each_blob(async |key, record| {
            if !self.copy(record.id(), record.size(), from, to).await? {
                missing.push(key);
            }
            Ok(())
        })
        .await?;
        Ok(missing)
    }

    /// False if neither has it whole. Content never changes, so its size shows that.
    async fn copy(&self, id: ContentId, size: u64, from: &Contents, to: &Contents) -> Result<bool> {
        let has_it = async |place: &Contents| {
            let found = place.size(id, &self.budget).await;
            found.map(|it| it == Some(size)).map_err(|it| place.failure("read from", &it).cause)
        };
        if has_it(to).await? {
            return Ok(true);
        }
        if !has_it(from).await? {
            return Ok(false);
        }
        let unreadable = |error| from.failure("read from", &error);
        let reader = from.open(id, 0..size, &self.budget, None).await;
        let reader = reader.map_err(|error| unreadable(error).cause)?;
        let chunks = stream::try_unfold(reader, async |mut reader| {
            Ok(reader.next(false).await.map_err(unreadable)?.map(|chunk| (chunk, reader)))
        });
        writing::copy(to, id, chunks, &self.budget).await.map_err(|failure| failure.cause)?;
        Ok(true)
    }

    /// Runs an import, and hands the content of the blobs that it replaces to the sweep.
    pub async fn noting_replaced<T>(&self, import: impl Future<Output = Result<T>>) -> Result<T> {
        let mut before = Vec::new();
        self.each_blob(async |key, record| {
            before.push((key, record.id()));
            Ok(())
        })
        .await?;
        let imported = import.await?;
        for (key, id) in before {
            let now = self.store.get(&record_key(&key), ANY_SIZE).await?;
            if now.is_some_and(|it| Record::decode(&it).is_ok_and(|it| it.id() != id)) {
                let mut batch = Batch::default();
                batch.set(loose_key(id), Loose::Replaced(key).encode(), None);
                batch.set(kept_key(id), Bytes::new(), Some(KEPT_FOR));
                self.store.apply(batch).await?;
            }
        }
        Ok(imported)
    }

    async fn each_blob(
        &self,
        mut visit: impl AsyncFnMut(String, Record) -> Result<()>,
    ) -> Result<()> {
        let mut after = None;
        while let page = rows::page_of_records(self.store, after.as_deref()).await?
            && let Some((last, _)) = page.last()
        {
            after = Some(last.clone());
            for (key, record) in page {
                visit(key, record).await?;
            }
        }
        Ok(())
    }
}
