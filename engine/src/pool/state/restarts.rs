//! How many workers have been replaced, by cause.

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
pub(in crate::pool) struct Restarts([u64; RestartCause::ALL.len()]);

impl Restarts {
    pub(super) fn record(&mut self, cause: RestartCause) {
        self.0[cause as usize] += 1;
    }

    pub(in crate::pool) fn by_cause(&self) -> BTreeMap<String, u64> {
        let names = RestartCause::ALL.iter().map(|cause| cause.name().to_owned());
        names.zip(self.0).collect()
    }
}
