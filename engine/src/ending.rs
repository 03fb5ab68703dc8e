//! How an invocation ends. An effect or a journal that has no answer for the script gives one too.

use crate::failure::{ErrorCode, Failure};
use rex_protocol::Outcome;

#[derive(Debug)]
pub enum Ending {
    Done(Outcome),
    /// The transaction has conflicted, and the script goes back to where that began. A caller sees
    /// this only if that was in an earlier chain, which it must then ask for again.
    Repeat,
    /// The job holds nothing until then, in Unix milliseconds, and any supervisor may resume it.
    Suspended {
        until_ms: u64,
    },
    /// The job was taken over by another supervisor, or deleted.
    LostLease,
    Failed(Failure),
}

impl From<Failure> for Ending {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

impl Ending {
    pub fn into_outcome(self) -> Result<Outcome, Self> {
        match self {
            Self::Done(outcome) => Ok(outcome),
            other => Err(other),
        }
    }

    /// For a caller that has dealt with every other ending that it can get.
    pub fn into_failure(self) -> Failure {
        match self {
            Self::Failed(failure) => failure,
            Self::Done(_) | Self::Repeat | Self::Suspended { .. } | Self::LostLease => {
                ErrorCode::WorkerCrashed.because("the run ended in a way that it could not have")
            }
        }
    }
}
