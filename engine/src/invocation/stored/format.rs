//! What a stored journal's rows hold. Another process and a later version must read them, so the
//! tests pin every byte.
//!
//! A row is a frame that holds a list of entries. If bytes follow the frame, they are the result of
//! a database write, which the store added in the same step, and which answers the last entry.

use crate::effects::database::answer_of;
use bytes::Bytes;
use rex_protocol::{Call, decode, encode, encode_exactly, write_frame};
use rex_store::Written;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// Stands for a call and its arguments, which may be secrets and are never stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Fingerprint(#[serde(with = "serde_bytes")] [u8; 16]);

impl Fingerprint {
    /// The attempt's seed is the salt, so equal arguments look different in each journal.
    pub(super) fn of(call: &Call, seed: &[u8; 32]) -> Self {
        let hash = Sha256::new().chain_update(seed).chain_update(encode(call)).finalize();
        Self::start_of(&hash)
    }

    /// For one of the effects of a call that has several.
    pub(super) fn part(self, index: usize) -> Self {
        let index = (index as u64).to_le_bytes();
        Self::start_of(&Sha256::new().chain_update(self.0).chain_update(index).finalize())
    }

    fn start_of(hash: &[u8]) -> Self {
        Self(std::array::from_fn(|index| hash[index]))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Entry {
    pub(super) call: Fingerprint,
    /// The run's clock after the call, if the call moves it.
    pub(super) now_ms: Option<u64>,
    /// An encoded `Answer`. Empty where that would only repeat an argument of the call.
    pub(super) answer: Bytes,
}

impl Entry {
    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>() + self.answer.len()
    }
}

pub(super) fn encode_row<'a>(entries: impl Iterator<Item = &'a Entry>) -> Bytes {
    let mut row = Vec::new();
    write_frame(&mut row, &entries.collect::<Vec<_>>());
    row.into()
}

/// `None` if the row is damaged.
pub(super) fn decode_row(row: &[u8]) -> Option<Vec<Entry>> {
    let (length, rest) = row.split_first_chunk()?;
    let (frame, result) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    let mut entries: Vec<Entry> = decode(frame).ok()?;
    if !result.is_empty() {
        entries.last_mut()?.answer = encode_exactly(&answer_of(Written::decode(result)?));
    }
    Some(entries)
}

#[cfg(test)]
mod tests;
