//! The `[trace]` table.

use crate::values::{boolean, integer, millis};
use serde::Deserialize;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default)]
pub struct Trace {
    /// A request that takes longer leaves a trace.
    #[serde(rename = "slow_ms", deserialize_with = "millis::<0, _>")]
    pub slow: Duration,
    /// Whether a failure's trace has what it takes to run it again.
    #[serde(deserialize_with = "boolean")]
    pub record: bool,
    /// How many traces a site keeps. 0 makes none.
    #[serde(deserialize_with = "integer::<0, 10_000, _, _>")]
    pub keep: usize,
    #[serde(rename = "keep_ms", deserialize_with = "millis::<1, _>")]
    pub max_age: Duration,
}

impl Trace {
    pub fn is_recording(&self) -> bool {
        self.record && self.keep > 0
    }
}

impl Default for Trace {
    fn default() -> Self {
        Self {
            slow: Duration::from_secs(1),
            record: false,
            keep: 1000,
            max_age: Duration::from_secs(7 * 24 * 60 * 60),
        }
    }
}
