//! What a stored journal's rows hold. Another process and a later version must read them, so the
//! tests pin every byte, and nothing here depends on how calls and answers travel to a worker.
//!
//! | Part of a row | Bytes |
//! |---|---|
//! | its version | four zeros and the number. A row of version 1 has no such part |
//! | its entries | their length as a little-endian `u32`, and a MessagePack list of them |
//! | the result of a write | all that follows, if anything. The store added it in the same step, and it answers the last entry |
//!
//! One journal may have rows of both versions.

mod answers;
mod first;

pub(crate) use answers::StoredAnswer;

use crate::effects::database::answer_of;
use crate::queue::MadeCall;
use bytes::Bytes;
use rex_protocol::{Answer, Call, Identity, decode, encode_exactly};
use rex_store::Written;
use sha2::{Digest, Sha256};

const VERSION_2: &[u8] = &[0, 0, 0, 0, 2];

/// Stands for a call. Its arguments may be secrets and are never stored. The journal's seed is the
/// salt, so equal calls look different in each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fingerprint {
    /// Version 1: a hash of the call and all of its arguments.
    Whole(Identity),
    /// Version 2.
    Identity(Identity),
}

impl Fingerprint {
    pub(super) fn of(call: &Call, seed: &[u8; 32]) -> Self {
        Self::Identity(call.identity(seed))
    }

    fn whole(call: &Call, seed: &[u8; 32]) -> Option<Self> {
        Some(Self::Whole(hash(seed, &first::encode(call)?)))
    }

    /// Whether the entry with this fingerprint answers the call.
    pub(super) fn fits(self, call: &Call, seed: &[u8; 32]) -> bool {
        match self {
            Self::Whole(_) => Self::whole(call, seed) == Some(self),
            Self::Identity(identity) => call.fits(identity, seed),
        }
    }

    /// The call's fingerprint in the same version as this one.
    pub(super) fn in_its_version(self, call: &Call, seed: &[u8; 32]) -> Option<Self> {
        match self {
            Self::Whole(_) => Self::whole(call, seed),
            Self::Identity(_) => Some(Self::of(call, seed)),
        }
    }

    /// For one of the effects of a call that has several.
    pub(super) fn part(self, index: usize) -> Self {
        let part = |Identity(whole)| hash(&whole, &(index as u64).to_le_bytes());
        match self {
            Self::Whole(whole) => Self::Whole(part(whole)),
            Self::Identity(whole) => Self::Identity(part(whole)),
        }
    }
}

fn hash(first: &[u8], second: &[u8]) -> Identity {
    let hash = Sha256::new().chain_update(first).chain_update(second).finalize();
    Identity(std::array::from_fn(|index| hash[index]))
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::invocation) struct Entry {
    pub(super) call: Fingerprint,
    /// For people. Version 1 didn't keep it.
    pub(super) made: MadeCall,
    /// The call may have changed another system.
    pub(super) changes_outside: bool,
    /// The run's clock after the call, if the call moves it. For a sleep or a wait that is under way,
    /// the time at which it ends.
    pub(super) now_ms: Option<u64>,
    /// An encoded `Answer`. Empty for a wait that is under way, and where it would only repeat an
    /// argument of the call.
    pub(super) answer: Bytes,
}

/// The fields of [`Entry`], with those of `made` in its place.
type StoredEntry<Text> =
    (serde_bytes::ByteArray<16>, Text, Text, bool, Option<u64>, Option<StoredAnswer>);
/// The fingerprint, the clock, and a [`StoredAnswer`] as MessagePack or nothing.
type FirstEntry = (serde_bytes::ByteArray<16>, Option<u64>, Bytes);

impl Entry {
    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>() + self.made.place.len() + self.answer.len()
    }

    /// Such entries play no part in whether a replay makes the same calls.
    pub(super) fn is_log_line(&self) -> bool {
        self.made.name == "log"
    }

    fn stored(&self) -> StoredEntry<&str> {
        let (Fingerprint::Whole(Identity(call)) | Fingerprint::Identity(Identity(call))) =
            self.call;
        let answer = decode(&self.answer).ok().and_then(StoredAnswer::of);
        (call.into(), &self.made.name, &self.made.place, self.changes_outside, self.now_ms, answer)
    }

    fn of_stored(stored: StoredEntry<String>) -> Self {
        let (call, name, place, changes_outside, now_ms, answer) = stored;
        let call = Fingerprint::Identity(Identity(call.into_array()));
        Self { call, made: MadeCall { name, place }, changes_outside, now_ms, answer: sent(answer) }
    }

    fn of_first((call, now_ms, answer): FirstEntry) -> Option<Self> {
        let answer =
            if answer.is_empty() { None } else { Some(rmp_serde::from_slice(&answer).ok()?) };
        let call = Fingerprint::Whole(Identity(call.into_array()));
        let made = MadeCall { name: "(not recorded)".to_owned(), place: String::new() };
        Some(Self { call, made, changes_outside: false, now_ms, answer: sent(answer) })
    }
}

/// As a worker is sent it.
fn sent(answer: Option<StoredAnswer>) -> Bytes {
    answer.map(|answer| encode_exactly(&Answer::from(answer))).unwrap_or_default()
}

pub(super) fn encode_row<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Bytes {
    let entries: Vec<_> = entries.into_iter().map(Entry::stored).collect();
    let mut row = [VERSION_2, &[0; 4]].concat();
    let start = row.len();
    rmp_serde::encode::write(&mut row, &entries).expect("plain data always encodes");
    let length = u32::try_from(row.len() - start).unwrap_or(u32::MAX);
    row[VERSION_2.len()..start].copy_from_slice(&length.to_le_bytes());
    row.into()
}

pub(super) fn is_of_first_version(row: &[u8]) -> bool {
    !row.starts_with(&[0; 4])
}

/// `None` if the row is damaged, or of a later version.
pub(super) fn decode_row(row: &[u8]) -> Option<Vec<Entry>> {
    let (mut entries, result): (Vec<Entry>, _) = if is_of_first_version(row) {
        let (list, result) = split_counted(row)?;
        let entries: Vec<FirstEntry> = rmp_serde::from_slice(list).ok()?;
        (entries.into_iter().map(Entry::of_first).collect::<Option<_>>()?, result)
    } else {
        let (list, result) = split_counted(row.strip_prefix(VERSION_2)?)?;
        let entries: Vec<StoredEntry<String>> = rmp_serde::from_slice(list).ok()?;
        (entries.into_iter().map(Entry::of_stored).collect(), result)
    };
    let last = entries.last_mut()?;
    if !result.is_empty() {
        last.answer = encode_exactly(&answer_of(Written::decode(result)?));
    }
    Some(entries)
}

/// Splits off bytes that come after their length.
fn split_counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}

#[cfg(test)]
mod tests;
