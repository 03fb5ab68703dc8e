//! What the database knows of a blob.

use crate::entropy::random_bytes;
use bytes::Bytes;
use rex_store::StoreError;
use serde::{Deserialize, Serialize};
use std::fmt;

/// Stands for a database, and not for its copies. See [`super::ownership`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Home(pub(super) [u8; 4]);

impl fmt::Display for Home {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

/// Names content in a folder or a bucket: the [`Home`] that made it, and then random bytes. Whatever
/// a row says, it is only ever 32 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(super) struct ContentId([u8; 16]);

impl ContentId {
    pub(super) fn random(home: Home) -> Self {
        Self::of(home, random_bytes())
    }

    /// No other of this home's sorts after it.
    pub(super) fn last_of(home: Home) -> Self {
        Self::of(home, [u8::MAX; 16])
    }

    fn of(Home(home): Home, mut bytes: [u8; 16]) -> Self {
        bytes[..home.len()].copy_from_slice(&home);
        Self(bytes)
    }

    pub(super) fn home(self) -> Home {
        Home(std::array::from_fn(|index| self.0[index]))
    }

    /// Such as `3f/…a93f`, so that no folder grows too large. A bucket has the same layout.
    pub(super) fn path(self) -> String {
        format!("{:02x}/{self}", self.0[15])
    }
}

impl fmt::Display for ContentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl From<ContentId> for String {
    fn from(id: ContentId) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for ContentId {
    type Error = hex::FromHexError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        hex::FromHex::from_hex(text).map(Self)
    }
}

/// Stored as JSON. A field may be added, but none renamed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    id: ContentId,
    size: u64,
    #[serde(rename = "type")]
    media_type: String,
    sha256: String,
}

/// A blob as scripts see it.
#[derive(Serialize)]
struct Description<'a> {
    key: &'a str,
    size: u64,
    r#type: &'a str,
    sha256: &'a str,
}

impl Record {
    pub(super) fn new(id: ContentId, size: u64, media_type: String, sha256: String) -> Self {
        Self { id, size, media_type, sha256 }
    }

    pub(in crate::effects) fn decode(value: &[u8]) -> Result<Self, StoreError> {
        serde_json::from_slice(value)
            .map_err(|error| StoreError::Refused(format!("a blob's record is damaged: {error}")))
    }

    pub(super) fn encode(&self) -> Bytes {
        json(self).into()
    }

    /// As JSON.
    pub(in crate::effects) fn describe(&self, key: &str) -> String {
        json(&Description { key, size: self.size, r#type: &self.media_type, sha256: &self.sha256 })
    }

    pub(super) fn id(&self) -> ContentId {
        self.id
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn media_type(&self) -> &str {
        &self.media_type
    }

    /// In hex.
    pub fn sha256(&self) -> &str {
        &self.sha256
    }
}

pub(super) fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("strings and integers can always be written as JSON")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_record_is_read_and_cannot_name_a_path() {
        let stored = |id| format!(r#"{{"id":"{id}","size":2,"type":"a/b","sha256":"00"}}"#);
        let id = "3fa90000000000000000000000000001";
        let record = Record::decode(stored(id).as_bytes()).unwrap();
        assert_eq!(record.id().path(), format!("01/{id}"));
        assert_eq!(record.encode(), stored(id));
        assert!(Record::decode(stored("../../../../../../../../data.db.").as_bytes()).is_err());
    }
}
