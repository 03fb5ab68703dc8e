//! How a call fails, and the wording that all backends share.

use crate::FORMAT_VERSION;
use std::fmt::Display;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// The database can't be reached or can't work now. A write may or may not have happened.
    #[error("{0}")]
    Unavailable(String),
    /// The caller or the data is at fault, so trying again won't help.
    #[error("{0}")]
    Refused(String),
}

impl StoreError {
    /// What would have stopped start-up, such as a wrong password, is an outage once serving.
    pub(crate) fn into_unavailable(self) -> Self {
        let (Self::Unavailable(message) | Self::Refused(message)) = self;
        Self::Unavailable(message)
    }

    pub(crate) fn newer_format(store: impl Display, version: impl Display) -> Self {
        Self::Refused(format!(
            "{store}: the data has format version {version}, and this rex-supervisor reads \
             version {FORMAT_VERSION}; upgrade rex-supervisor"
        ))
    }

    pub(crate) fn not_an_integer(key: &str) -> Self {
        Self::Refused(format!("the value of {} is not a 64-bit integer", quoted(key)))
    }

    pub(crate) fn overflow(key: &str) -> Self {
        Self::Refused(format!("the value of {} would overflow a 64-bit integer", quoted(key)))
    }
}

/// Users choose keys, so a message shows one escaped and cut short.
pub(crate) fn quoted(key: &str) -> String {
    match key.char_indices().nth(80) {
        Some((end, _)) => format!("{:?}…", &key[..end]),
        None => format!("{key:?}"),
    }
}
