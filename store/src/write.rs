//! The writes that a script can ask for, what each one means, and their results.
//!
//! `redis/scripts/apply.lua` states the same meanings for Redis.

use crate::error::StoreError;
use crate::key::Key;
use crate::moment::Expiry;
use bytes::Bytes;
use std::time::Duration;

#[derive(Clone, Debug)]
pub enum Write {
    /// Replaces the key's ttl too.
    Set {
        key: Key,
        value: Bytes,
        ttl: Option<Duration>,
    },
    Delete {
        key: Key,
    },
    /// The ttl is only for a key that this makes.
    Incr {
        key: Key,
        by: i64,
        ttl: Option<Duration>,
    },
    /// Sets the key if its value is `old`. Without a ttl, it keeps the key's.
    Cas {
        key: Key,
        old: Option<Bytes>,
        new: Bytes,
        ttl: Option<Duration>,
    },
    /// Removes the key, and gives its value.
    Take {
        key: Key,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Written {
    Done,
    Sum(i64),
    Swapped(bool),
    Taken(Option<Bytes>),
}

/// What becomes of one key.
#[derive(Clone, Debug)]
pub(crate) enum Change {
    Put(Bytes, Expiry),
    Remove,
}

impl Change {
    pub(crate) fn value(&self) -> Option<&Bytes> {
        match self {
            Self::Put(value, _) => Some(value),
            Self::Remove => None,
        }
    }

    pub(crate) fn size(&self) -> usize {
        self.value().map_or(0, Bytes::len)
    }
}

impl Write {
    pub(crate) fn key(&self) -> &Key {
        match self {
            Self::Set { key, .. }
            | Self::Delete { key }
            | Self::Incr { key, .. }
            | Self::Cas { key, .. }
            | Self::Take { key } => key,
        }
    }

    /// The bytes of its key and values.
    pub fn size(&self) -> usize {
        let values = match self {
            Self::Set { value, .. } => value.len(),
            Self::Cas { old, new, .. } => old.as_ref().map_or(0, Bytes::len) + new.len(),
            Self::Delete { .. } | Self::Incr { .. } | Self::Take { .. } => 0,
        };
        self.key().name.len() + values
    }

    /// Whether its result depends on the key's present value.
    pub(crate) fn reads(&self) -> bool {
        !matches!(self, Self::Set { .. } | Self::Delete { .. })
    }

    pub(crate) fn only_removes(&self) -> bool {
        matches!(self, Self::Delete { .. } | Self::Take { .. })
    }

    /// What it does to a key whose value is `present`, and what it gives.
    pub(crate) fn decide(
        &self,
        present: Option<Bytes>,
    ) -> Result<(Option<Change>, Written), StoreError> {
        let put = |value: Bytes, ttl: &Option<Duration>, otherwise| {
            Some(Change::Put(value, Expiry::from_ttl(*ttl, otherwise)))
        };
        Ok(match (self, present) {
            (Self::Set { value, ttl, .. }, _) => {
                (put(value.clone(), ttl, Expiry::Never), Written::Done)
            }
            (Self::Delete { .. }, _) => (Some(Change::Remove), Written::Done),
            (Self::Incr { by, ttl, .. }, None) => {
                (put(by.to_string().into(), ttl, Expiry::Never), Written::Sum(*by))
            }
            (Self::Incr { key, by, .. }, Some(value)) => {
                let old = integer(&value).ok_or_else(|| StoreError::not_an_integer(key))?;
                let sum = old.checked_add(*by).ok_or_else(|| StoreError::overflow(key))?;
                (put(sum.to_string().into(), &None, Expiry::Keep), Written::Sum(sum))
            }
            (Self::Cas { old, new, ttl, .. }, present) if *old == present => {
                let otherwise = if present.is_some() { Expiry::Keep } else { Expiry::Never };
                (put(new.clone(), ttl, otherwise), Written::Swapped(true))
            }
            (Self::Cas { .. }, _) => (None, Written::Swapped(false)),
            (Self::Take { .. }, None) => (None, Written::Taken(None)),
            (Self::Take { .. }, value) => (Some(Change::Remove), Written::Taken(value)),
        })
    }
}

/// A result is stored as a letter and its data. Receipts keep it, so the letters must not change.
impl Written {
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Done => out.push(b'D'),
            Self::Sum(sum) => out.extend(format!("S{sum}").bytes()),
            Self::Swapped(true) => out.push(b'Y'),
            Self::Swapped(false) => out.push(b'N'),
            Self::Taken(None) => out.push(b'A'),
            Self::Taken(Some(value)) => {
                out.push(b'T');
                out.extend_from_slice(value);
            }
        }
    }

    /// Reads what follows the header in a [receipt](crate::Batch::receipt).
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        match bytes {
            b"D" => Some(Self::Done),
            [b'S', digits @ ..] => integer(digits).map(Self::Sum),
            b"Y" => Some(Self::Swapped(true)),
            b"N" => Some(Self::Swapped(false)),
            b"A" => Some(Self::Taken(None)),
            [b'T', value @ ..] => Some(Self::Taken(Some(Bytes::copy_from_slice(value)))),
            _ => None,
        }
    }
}

/// As strict as Redis: no `+`, no leading zeros, no `-0`.
fn integer(bytes: &[u8]) -> Option<i64> {
    let text = str::from_utf8(bytes).ok()?;
    text.parse().ok().filter(|number: &i64| number.to_string() == text)
}
