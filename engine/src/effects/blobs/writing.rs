//! Moves a stream of bytes into new content. Reading, hashing and writing go on at the same time.

use super::contents::Contents;
use super::record::ContentId;
use crate::body::Extent;
use crate::budget::{Permit, Share};
use crate::failure::Failure;
use bytes::Bytes;
use futures_util::stream::{BoxStream, Stream, TryStreamExt};
use ring::digest::{Context, SHA256};
use std::pin::pin;
use std::sync::Arc;
use tokio::task::spawn_blocking;

/// The most that is read ahead while the last batch is hashed and written.
const BATCH_BYTES: usize = 2 << 20;
/// Bounds a batch of tiny pieces, each of which may keep a larger buffer alive.
const BATCH_PIECES: usize = 256;

/// What a put stores.
pub(in crate::effects) enum Source<'a> {
    /// An error says that they broke off.
    Pieces(BoxStream<'a, Result<Bytes, Failure>>),
    Body(Extent),
}

pub(super) struct Written {
    pub(super) size: u64,
    /// In hex.
    pub(super) sha256: String,
}

/// What has come while the batch before was written. So a slow source holds next to nothing.
#[derive(Default)]
struct Batch {
    pieces: Vec<Bytes>,
    bytes: usize,
    permits: Vec<Permit>,
}

impl Batch {
    fn push(&mut self, piece: Bytes, budget: &Share) {
        self.bytes += piece.len();
        self.permits.push(budget.charge(piece.len()));
        self.pieces.push(piece);
    }

    fn has_room(&self, budget: &Share) -> bool {
        self.bytes < BATCH_BYTES && self.pieces.len() < BATCH_PIECES && !budget.is_short()
    }
}

/// Returns once the content is durable. After an error, a part of it may be left to remove.
pub(super) async fn write(
    contents: &Contents,
    id: ContentId,
    source: Source<'_>,
    budget: &Share,
) -> Result<Written, Failure> {
    let body = match source {
        Source::Pieces(pieces) => return copy(contents, id, pieces, budget).await,
        Source::Body(body) => body,
    };
    // A large body has been written and hashed already, as it came.
    let failed = |error| contents.failure("write to", &error);
    if let (Contents::Folder(folder), Some(hash)) = (contents, body.sha256())
        && let Some(file) = folder.link(id, body.clone(), budget).await.map_err(failed)?
    {
        file.finish().await.map_err(failed)?;
        return Ok(Written { size: body.len(), sha256: hex::encode(hash) });
    }
    copy(contents, id, body.chunks(budget), budget).await
}

/// The same for any stream.
pub(super) async fn copy(
    contents: &Contents,
    id: ContentId,
    source: impl Stream<Item = Result<Bytes, Failure>>,
    budget: &Share,
) -> Result<Written, Failure> {
    let failed = |error| contents.failure("write to", &error);
    let mut source = pin!(source);
    let mut writer = contents.create(id, budget).await.map_err(failed)?;
    let (mut hash, mut size) = (Context::new(&SHA256), 0);
    let (mut next, mut has_ended) = (Batch::default(), false);
    loop {
        if next.pieces.is_empty() {
            let piece = if has_ended { None } else { source.try_next().await? };
            let Some(piece) = piece else { break };
            next.push(piece, budget);
        }
        let Batch { pieces, bytes, permits: _permits } = std::mem::take(&mut next);
        let pieces: Arc<[Bytes]> = pieces.into();
        let to_hash = pieces.clone();
        let hashing = spawn_blocking(move || {
            to_hash.iter().for_each(|piece| hash.update(piece));
            hash
        });
        let (writer, position) = (&mut writer, size);
        let mut storing = pin!(async move {
            writer.append(position, pieces).await?;
            Ok(hashing.await?)
        });
        hash = loop {
            tokio::select! {
                biased;
                stored = &mut storing => break stored.map_err(failed)?,
                piece = source.try_next(), if !has_ended && next.has_room(budget) => match piece? {
                    Some(piece) => next.push(piece, budget),
                    None => has_ended = true,
                },
            }
        };
        size += bytes as u64;
    }
    writer.finish().await.map_err(failed)?;
    Ok(Written { size, sha256: hex::encode(hash.finish()) })
}
