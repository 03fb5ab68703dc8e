//! What each write means, stated once for the backends that run in this process.

use crate::StoreError;
use rex_protocol::Answer;
use std::time::{SystemTime, UNIX_EPOCH};

/// A thousand years. Longer lives are cut to this, which every backend can count exactly.
pub(crate) const MAX_TTL_MS: u64 = 1000 * 365 * 24 * 60 * 60 * 1000;

/// A moment, in Unix milliseconds.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub(crate) struct Moment(pub(crate) i64);

impl Moment {
    pub(crate) fn now() -> Self {
        Self(SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |t| t.as_millis() as i64))
    }

    pub(crate) fn after(self, ttl_ms: u64) -> Self {
        Self(self.0 + ttl_ms.min(MAX_TTL_MS) as i64)
    }
}

#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) value: String,
    pub(crate) expires: Option<Moment>,
}

impl Entry {
    pub(crate) fn is_live(&self, now: Moment) -> bool {
        self.expires.is_none_or(|end| now < end)
    }
}

/// Exclusive access to a backend's entries.
pub(crate) trait Table {
    /// The entry, unless it has expired.
    fn read(&mut self, key: &str, now: Moment) -> Result<Option<Entry>, StoreError>;
    fn write(&mut self, key: &str, entry: Entry) -> Result<(), StoreError>;
    fn remove(&mut self, key: &str) -> Result<(), StoreError>;

    fn set(&mut self, key: &str, value: String, ttl_ms: Option<u64>) -> Result<Answer, StoreError> {
        self.write(key, Entry { value, expires: ttl_ms.map(|ms| Moment::now().after(ms)) })?;
        Ok(Answer::True)
    }

    fn delete(&mut self, key: &str) -> Result<Answer, StoreError> {
        self.remove(key).map(|()| Answer::True)
    }

    fn incr(&mut self, key: &str, by: i64, ttl_ms: Option<u64>) -> Result<Answer, StoreError> {
        let now = Moment::now();
        let (sum, expires) = match self.read(key, now)? {
            None => (by, ttl_ms.map(|ms| now.after(ms))),
            Some(Entry { value, expires }) => {
                let old = integer(&value).ok_or_else(|| StoreError::not_an_integer(key))?;
                (old.checked_add(by).ok_or_else(|| StoreError::overflow(key))?, expires)
            }
        };
        self.write(key, Entry { value: sum.to_string(), expires })?;
        Ok(Answer::Integer(sum))
    }

    fn cas(&mut self, key: &str, old: Option<&str>, new: String) -> Result<Answer, StoreError> {
        let current = self.read(key, Moment::now())?;
        if current.as_ref().map(|entry| entry.value.as_str()) != old {
            return Ok(Answer::None);
        }
        self.write(key, Entry { value: new, expires: current.and_then(|entry| entry.expires) })?;
        Ok(Answer::True)
    }
}

/// As strict as Redis: no `+`, no leading zeros, no `-0`.
fn integer(text: &str) -> Option<i64> {
    text.parse().ok().filter(|number: &i64| number.to_string() == text)
}
