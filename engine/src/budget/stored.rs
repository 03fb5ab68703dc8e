//! Answers that are kept for a replay: in memory while there is room, and otherwise on disk.

use super::memory::{Need, Permit};
use super::room::Room;
use super::share::Share;
use super::spill::Spilled;
use bytes::Bytes;
use std::io;

/// Anything smaller is not worth a page of the temporary file, or a permit of its own.
const SPILLABLE_BYTES: usize = 4096;
/// Small answers are paid for in steps of this size, and the first step is free.
const STEP_BYTES: usize = 4096;
/// What the record of one answer costs, roughly.
pub(crate) const ENTRY_BYTES: usize = 96;

pub enum Kept {
    /// A small answer has no permit, since its [`Storage`] pays for it.
    InMemory {
        bytes: Bytes,
        permit: Option<Permit>,
    },
    OnDisk(Spilled),
}

impl Kept {
    pub async fn load(&self, room: &Room<'_>) -> io::Result<Bytes> {
        match self {
            Self::InMemory { bytes, .. } => Ok(bytes.clone()),
            Self::OnDisk(spilled) => {
                room.reserve_encoded(spilled.len()).await;
                spilled.read(0..spilled.len()).await
            }
        }
    }
}

/// Decides where the answers of one journal or snapshot go, and pays for the small ones.
#[derive(Default)]
pub struct Storage {
    small_bytes: usize,
    large_bytes: usize,
    disk_bytes: usize,
    steps: Vec<Permit>,
    paid_bytes: usize,
}

impl Storage {
    /// The most memory that small answers may take, and the most that large ones may.
    pub(crate) const MAX_MEMORY_BYTES: usize = 16 << 20;

    /// Keeps an answer, with `key_bytes` that the caller keeps beside it. `None` if there is room
    /// neither in memory nor on disk.
    pub async fn keep(
        &mut self,
        answer: &Bytes,
        key_bytes: usize,
        room: &Room<'_>,
    ) -> Option<Kept> {
        let is_small = answer.len() < SPILLABLE_BYTES;
        let added = ENTRY_BYTES + key_bytes + if is_small { answer.len() } else { 0 };
        if self.small_bytes + added > Self::MAX_MEMORY_BYTES {
            return None;
        }
        self.small_bytes += added;
        let unpaid = self.small_bytes.saturating_sub(STEP_BYTES + self.paid_bytes);
        if unpaid > 0 {
            let step = unpaid.next_multiple_of(STEP_BYTES);
            self.steps.push(Box::pin(room.separate_permit(step)).await);
            self.paid_bytes += step;
        }
        if is_small {
            return Some(Kept::InMemory { bytes: answer.clone(), permit: None });
        }
        Box::pin(self.keep_large(answer, room.share())).await
    }

    /// For answers that are packed together, and that are to take no memory.
    pub(crate) async fn keep_on_disk(&mut self, bytes: Bytes, share: &Share) -> Option<Kept> {
        let kept = self.spill(bytes, share).await?;
        self.small_bytes += ENTRY_BYTES;
        Some(kept)
    }

    pub(crate) fn disk_bytes(&self) -> usize {
        self.disk_bytes
    }

    async fn spill(&mut self, bytes: Bytes, share: &Share) -> Option<Kept> {
        let spilled = share.spill(bytes).await?;
        self.disk_bytes += spilled.len();
        Some(Kept::OnDisk(spilled))
    }

    /// Makes room for other answers in place of one that was kept with no key.
    pub fn forget(&mut self, stored: Kept) {
        self.small_bytes -= ENTRY_BYTES;
        match stored {
            Kept::InMemory { bytes, permit: None } => self.small_bytes -= bytes.len(),
            Kept::InMemory { bytes, permit: Some(_) } => self.large_bytes -= bytes.len(),
            Kept::OnDisk(spilled) => self.disk_bytes -= spilled.len(),
        }
    }

    async fn keep_large(&mut self, answer: &Bytes, share: &Share) -> Option<Kept> {
        let fits = self.large_bytes + answer.len() <= Self::MAX_MEMORY_BYTES;
        if (!fits || share.is_short())
            && let Some(kept) = self.spill(answer.clone(), share).await
        {
            return Some(kept);
        }
        let permit = share.try_reserve(answer.len(), Need::Begun).filter(|_| fits)?;
        self.large_bytes += answer.len();
        Some(Kept::InMemory { bytes: answer.clone(), permit: Some(permit) })
    }
}
