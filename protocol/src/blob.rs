//! The calls of `blobs.*`.

use crate::body::BodyPart;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// A blob's description is `{key, size, type, sha256}`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum BlobCall {
    /// Gives the description, as `Json`.
    Put { key: String, source: BlobSource, media_type: String },
    /// Gives the description as `Json`, or `None`.
    Meta { key: String },
    /// Gives `True`.
    Delete { key: String },
    /// Gives an array of descriptions, as `Json`.
    List { prefix: String, after: Option<String>, limit: Option<u64>, reverse: bool },
    /// Gives the bytes from `from` up to, but without, `to`, as `Bytes`. Or `None`.
    Read { key: String, from: u64, to: u64 },
}

/// Where a put gets its content.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum BlobSource {
    Bytes(Bytes),
    /// The body or an upload, which is on disk.
    Body(BodyPart),
    /// What the worker has got of a stream and the script has not read, and then the stream's rest.
    Upstream {
        number: u32,
        unread: Bytes,
        /// The script's last line ended in a CR, so an LF at the start of the rest is left out.
        is_in_line_end: bool,
    },
}

impl BlobCall {
    /// Its key, or its prefix.
    pub(crate) fn key(&self) -> &String {
        match self {
            Self::Put { key, .. }
            | Self::Meta { key }
            | Self::Delete { key }
            | Self::List { prefix: key, .. }
            | Self::Read { key, .. } => key,
        }
    }
}
