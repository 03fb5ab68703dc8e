//! How a call fails, and the wording that all backends share.

use crate::key::Key;
use std::fmt::Display;

/// The version of what SQLite and Redis hold. Additions that older servers can ignore, such as the
/// system keys, don't raise it.
pub(crate) const FORMAT_VERSION: i64 = 1;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// The database can't be reached or can't work now. A write may or may not have happened.
    #[error("{0}")]
    Unavailable(String),
    /// The caller or the data is at fault, so trying again won't help.
    #[error("{0}")]
    Refused(String),
    /// The result has this many bytes, which is more than the caller had room for. Nothing has
    /// changed, and the call may be made again with more room.
    #[error("the result needs room for {0} bytes")]
    NeedsRoom(usize),
    /// An earlier [`Transaction::add`](crate::Transaction::add) to this key can't be made, so
    /// nothing of its transaction can.
    #[error("{cause}")]
    BadAddition { key: Key, cause: String },
    /// A statement has failed, during this call or as one that was kept for it.
    #[error("{failure}")]
    Statement { label: SqlLabel, failure: SqlFailure },
}

pub(crate) const FULL_DISK: &str = "the disk is full";
/// Redis's own words.
const FULL_REDIS: &str = "OOM command not allowed";
pub(crate) const PERHAPS_FULL_DISK: &str = "the disk may be full";

/// The caller's mark for a statement, which its error repeats: one whose result is dropped fails during
/// some later call.
pub type SqlLabel = [u32; 3];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SqlFailure {
    /// It broke a unique or foreign key.
    #[error("{0}")]
    BrokenKey(String),
    #[error("the statement ran out of gas; give it an index or a `limit`")]
    OutOfGas,
    #[error("{0}")]
    Other(String),
}

impl StoreError {
    /// Whether the message of an [`Unavailable`](Self::Unavailable) says that the database works, and
    /// has no room.
    pub fn means_full(cause: &str) -> bool {
        cause.contains(FULL_DISK) || cause.contains(FULL_REDIS)
    }

    /// The same, or that it may have none: SQLite can't tell a file at its limit from other failures
    /// to write.
    pub fn may_mean_full(cause: &str) -> bool {
        Self::means_full(cause) || cause.contains(PERHAPS_FULL_DISK)
    }

    /// What would have stopped start-up, such as a wrong password, is an outage once serving.
    pub(crate) fn into_unavailable(self) -> Self {
        Self::Unavailable(self.to_string())
    }

    pub(crate) fn newer_format(store: impl Display, version: impl Display) -> Self {
        Self::Refused(format!(
            "{store}: the data has format version {version}, and this rex-supervisor reads \
             version {FORMAT_VERSION}; upgrade rex-supervisor"
        ))
    }

    pub(crate) fn thread_failed(cause: impl Display) -> Self {
        Self::Unavailable(format!("a database thread failed: {cause}"))
    }

    pub(crate) fn bad_addition(key: &Key, cause: &Self) -> Self {
        Self::BadAddition { key: key.clone(), cause: cause.to_string() }
    }

    pub(crate) fn not_an_integer(key: &Key) -> Self {
        Self::Refused(format!("the value of {key} is not a 64-bit integer"))
    }

    pub(crate) fn overflow(key: &Key) -> Self {
        Self::Refused(format!("the value of {key} would overflow a 64-bit integer"))
    }

    pub(crate) fn not_a_string(key: &Key) -> Self {
        Self::Refused(format!("in Redis, the value of {key} is not a string"))
    }
}
