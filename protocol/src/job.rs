//! What scripts can do to jobs, and what a job is told as it passes a checkpoint.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum JobCall {
    /// `data` is JSON. Gives `True` or `None`.
    Signal { id: String, name: String, data: String },
    /// Gives `Json` or `None`.
    Get { id: String },
    /// Gives `True` or `None`.
    Cancel { id: String },
    /// Gives `Checkpoint`.
    Wait { name: String, timeout_ms: Option<u64> },
    /// Gives `Checkpoint`.
    Checkpoint,
}

impl JobCall {
    pub const MAX_SIGNAL_NAME_BYTES: usize = 256;
}

/// The run goes on as this attempt, with new random values and all of its gas.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checkpoint {
    pub attempt: u32,
    pub attempts: u32,
    #[serde(with = "serde_bytes")]
    pub seed: [u8; 32],
    /// What the call gives, as JSON.
    pub signal: Option<String>,
}
