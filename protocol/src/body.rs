//! A request's body that is too large to go to a worker with the request.
//!
//! Its run starts without it, and ends with a [`BodyNeed`] where it can go no further. The supervisor
//! meets the need, and replays the run with a [`Request`](crate::Request) that has more in it. So no
//! worker waits for a client.

use crate::headers::HeaderBlock;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A larger body is kept on disk.
pub const MAX_SMALL_BODY_BYTES: u64 = 1 << 20;

/// For a chain that began before its body had been read. It waits where a script first uses the
/// body, or else before its handler.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum BodyWait {
    Ahead,
    /// The run's clock moves on to this time there.
    Over {
        now_ms: u64,
    },
}

/// Names some bytes of a body that is on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum BodyPart {
    AsSent,
    /// Without its `content-encoding`.
    Decoded,
    /// The content of this one of [`StoredBody::form`].
    Form(u32),
}

/// What a run knows of a body that is on disk.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredBody {
    pub size: u64,
    /// `None` unless it has a `content-encoding` that is known.
    pub decoded_size: Option<u64>,
    pub form: Vec<FormPart>,
    /// The bytes that earlier runs of the chain have asked for.
    pub loaded: BTreeMap<BodyPart, Bytes>,
}

/// One part of a multipart body.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FormPart {
    pub field: String,
    /// Present if the part is a file.
    pub file_name: Option<String>,
    pub content_type: Option<String>,
    pub size: u64,
}

/// Why a run can't go on.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BodyNeed {
    /// What scripts have set on the answer, for the failure that the wait may end in.
    pub headers: HeaderBlock,
    /// The bytes that it has to have. With none, it only waits for the body to arrive.
    pub parts: Vec<BodyPart>,
}

impl StoredBody {
    /// The whole body, as scripts see it.
    pub fn content(&self) -> (BodyPart, u64) {
        self.decoded_size.map_or((BodyPart::AsSent, self.size), |size| (BodyPart::Decoded, size))
    }

    pub fn loaded_bytes(&self) -> usize {
        self.loaded.values().map(Bytes::len).sum()
    }
}
