//! How many workers have been replaced, by cause.

use rex_protocol::{FailureKind, Outcome};
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RestartCause {
    Crash,
    Gas,
    Timeout,
    Memory,
    Stall,
}

impl RestartCause {
    const ALL: [Self; 5] = [Self::Crash, Self::Gas, Self::Timeout, Self::Memory, Self::Stall];

    /// The limit that a run broke and where it broke it, if its worker is to be replaced for that.
    pub(super) fn after(outcome: &Outcome) -> Option<(Self, String)> {
        let (cause, place) = match outcome {
            Outcome::Failed { kind: FailureKind::Gas, cause } => (Self::Gas, cause),
            Outcome::Failed { kind: FailureKind::Memory, cause } => (Self::Memory, cause),
            Outcome::Failed { kind: FailureKind::Panic, cause } => (Self::Crash, cause),
            Outcome::Cancelled { computing: Some(place) } => (Self::Timeout, place),
            _ => return None,
        };
        Some((cause, format!("{}:{}:{}", place.file, place.line, place.column)))
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Crash => "crash",
            Self::Gas => "gas",
            Self::Timeout => "timeout",
            Self::Memory => "memory",
            Self::Stall => "stall",
        }
    }
}

#[derive(Default)]
pub(super) struct Restarts([u64; RestartCause::ALL.len()]);

impl Restarts {
    pub(super) fn record(&mut self, cause: RestartCause) {
        self.0[cause as usize] += 1;
    }

    pub(super) fn by_cause(&self) -> BTreeMap<String, u64> {
        let names = RestartCause::ALL.iter().map(|cause| cause.name().to_owned());
        names.zip(self.0).collect()
    }
}
