//! Points in time, and when a key expires.

use rex_system::clock::since_epoch;
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// A thousand years. Longer lives are cut to this, which every backend can count exactly.
pub(crate) const MAX_TTL_MS: i64 = 1000 * 365 * 24 * 60 * 60 * 1000;

/// Unix milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Moment(pub(crate) i64);

impl Moment {
    pub(crate) fn now() -> Self {
        Self(since_epoch().as_millis() as i64)
    }
}

pub(crate) fn is_live(expires: Option<Moment>, now: Moment) -> bool {
    expires.is_none_or(|end| now < end)
}

/// What a write does to its key's expiry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Expiry {
    Never,
    Keep,
    /// Milliseconds from the write, by the database's clock.
    After(i64),
    At(Moment),
}

impl Expiry {
    pub(crate) fn from_ttl(ttl: Option<Duration>, otherwise: Self) -> Self {
        match ttl {
            Some(ttl) => Self::After(ttl.as_millis().min(MAX_TTL_MS as u128) as i64),
            None => otherwise,
        }
    }

    /// When a key expires that is written `now`, and was to expire at `before`.
    pub(crate) fn resolve(self, now: Moment, before: Option<Moment>) -> Option<Moment> {
        match self {
            Self::Never => None,
            Self::Keep => before,
            Self::After(ms) => Some(Moment(now.0 + ms)),
            Self::At(end) => Some(end),
        }
    }
}
