//! Moves a body to a file as it comes. One batch is written, and hashed or searched for a form's parts,
//! while the next is received.

use super::extent::Extent;
use super::file::{BodyFile, Findings, blocking};
use crate::budget::{Permit, Share};
use crate::failure::Failure;
use bytes::Bytes;
use futures_util::future::try_join;
use futures_util::stream::{BoxStream, Fuse, StreamExt, TryStreamExt};
use rex_http::multipart::{self, Scanner};
use rex_protocol::MAX_SMALL_BODY_BYTES;
use ring::digest::{Context, SHA256};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// A batch grows past its least size only with what comes at once, so a slow client holds little.
const MIN_BATCH_BYTES: usize = 32 << 10;
const MAX_BATCH_BYTES: usize = 512 << 10;
/// Room that a batch keeps for its last piece, so that this need not move it.
const LAST_PIECE_BYTES: usize = 128 << 10;
const AT_ONCE: Duration = Duration::from_millis(5);

/// The bytes of a body. An error says why there are no more.
pub type Pieces<'a> = BoxStream<'a, Result<Bytes, Failure>>;

/// It may block on the disk.
pub type FindFolder = Arc<dyn Fn() -> Option<PathBuf> + Send + Sync>;

/// How one body is to be taken in.
pub struct Spool<'a> {
    pub budget: &'a Share,
    /// How long a descriptor is waited for.
    pub wait: Duration,
    /// `None` if the bytes have yet to be decoded, and so mean nothing as they are.
    pub content_type: Option<&'a str>,
    /// The blobs' folder, if the body may become one there. Its file is then made in that folder and
    /// hashed as it comes, so that a put only has to name it.
    pub blob_folder: Option<&'a FindFolder>,
}

/// What is learned of the bytes on their way.
enum Study {
    Nothing,
    Sha256(Box<Context>),
    Form(Box<Scanner>),
}

#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    /// For a batch that has grown past its least size.
    _permit: Option<Permit>,
}

impl Spool<'_> {
    /// What the caller reserves in the budget. More is taken only while memory is plentiful.
    pub const MEMORY_BYTES: usize = 2 * MIN_BATCH_BYTES;

    /// `declared` is the size that the client has announced, or else 0. A body that turns out to be
    /// small is given in memory, and the caller counts it.
    pub async fn receive(&self, pieces: Pieces<'_>, declared: u64) -> Result<Extent, Failure> {
        let mut pieces = pieces.fuse();
        if declared > MAX_SMALL_BODY_BYTES {
            // Before the first read, which is what asks the client to send.
            let file = self.create(declared).await?;
            return self.fill(file, Batch::default(), pieces).await;
        }
        let first = self.gather(&mut pieces).await?;
        if pieces.is_done() && first.bytes.len() as u64 <= MAX_SMALL_BODY_BYTES {
            return Ok(Bytes::copy_from_slice(&first.bytes).into());
        }
        let whole = self.fill(self.create(0).await?, first, pieces).await?;
        match whole.len() {
            ..=MAX_SMALL_BODY_BYTES => whole.read().await.map(Extent::from),
            _ => Ok(whole),
        }
    }

    /// Gives a file, however few the bytes are.
    pub(super) async fn write(&self, pieces: Pieces<'_>) -> Result<Extent, Failure> {
        self.fill(self.create(0).await?, Batch::default(), pieces.fuse()).await
    }

    async fn create(&self, expected: u64) -> Result<(BodyFile, Study), Failure> {
        let find = self.blob_folder.cloned();
        let blob_folder = blocking(move || find?()).await?;
        let study = match self.content_type {
            Some(it) if multipart::is_form(it) => Study::Form(Box::new(Scanner::new(it))),
            Some(_) if blob_folder.is_some() => Study::Sha256(Box::new(Context::new(&SHA256))),
            _ => Study::Nothing,
        };
        let folder = blob_folder.unwrap_or_else(std::env::temp_dir);
        Ok((BodyFile::create(folder, expected, self.wait, self.budget).await?, study))
    }

    async fn fill(
        &self,
        (file, mut study): (BodyFile, Study),
        mut batch: Batch,
        mut pieces: Fuse<Pieces<'_>>,
    ) -> Result<Extent, Failure> {
        let (file, mut size) = (Arc::new(file), 0);
        while !(batch.bytes.is_empty() && pieces.is_done()) {
            let position = size;
            size += batch.bytes.len() as u64;
            let stored = store(batch, position, file.clone(), study);
            (study, batch) = try_join(stored, self.gather(&mut pieces)).await?;
        }
        file.findings.get_or_init(|| study.finish());
        Ok(Extent::of_file(file, size))
    }

    /// The pieces are copied, since a tiny one may keep a large buffer alive.
    async fn gather(&self, pieces: &mut Fuse<Pieces<'_>>) -> Result<Batch, Failure> {
        let mut bytes = Vec::new();
        gather_until(MIN_BATCH_BYTES, &mut bytes, pieces).await?;
        if pieces.is_done() || self.budget.is_short() {
            return Ok(Batch { bytes, _permit: None });
        }
        let _permit = Some(self.budget.charge(MAX_BATCH_BYTES));
        bytes.reserve_exact(MAX_BATCH_BYTES.saturating_sub(bytes.len()));
        let more = gather_until(MAX_BATCH_BYTES - LAST_PIECE_BYTES, &mut bytes, pieces);
        tokio::time::timeout(AT_ONCE, more).await.unwrap_or(Ok(()))?;
        Ok(Batch { bytes, _permit })
    }
}

async fn gather_until(
    size: usize,
    bytes: &mut Vec<u8>,
    pieces: &mut Fuse<Pieces<'_>>,
) -> Result<(), Failure> {
    while bytes.len() < size
        && let Some(piece) = pieces.try_next().await?
    {
        bytes.extend_from_slice(&piece);
    }
    Ok(())
}

async fn store(
    batch: Batch,
    position: u64,
    file: Arc<BodyFile>,
    mut study: Study,
) -> Result<Study, Failure> {
    let (to_write, may_become_blob) = (Arc::new(batch), matches!(study, Study::Sha256(_)));
    let to_study = to_write.clone();
    let write = move || {
        file.write(position, &to_write.bytes)?;
        if may_become_blob {
            file.start_flushing(position);
        }
        Ok::<_, Failure>(())
    };
    let studied = async move {
        if matches!(study, Study::Nothing) {
            return Ok(study);
        }
        blocking(move || {
            study.push(&to_study.bytes);
            study
        })
        .await
    };
    let ((), study) = try_join(async { blocking(write).await? }, studied).await?;
    Ok(study)
}

impl Study {
    fn push(&mut self, bytes: &[u8]) {
        match self {
            Self::Nothing => {}
            Self::Sha256(hash) => hash.update(bytes),
            Self::Form(scanner) => scanner.push(bytes),
        }
    }

    fn finish(self) -> Findings {
        match self {
            Self::Nothing => Findings::Nothing,
            Self::Sha256(hash) => {
                hash.finish().as_ref().try_into().map_or(Findings::Nothing, Findings::Sha256)
            }
            Self::Form(scanner) => Findings::Form(scanner.finish()),
        }
    }
}
