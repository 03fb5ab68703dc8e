//! The name of a submission within its pool.

use rex_protocol::RunId;

/// A slot in the pool's table. It is reused once the submission is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::pool) struct SubmissionId(pub(super) usize);

impl SubmissionId {
    /// A run's id is a serial number above the slot, so finding its submission takes no search.
    pub(super) fn run(self, serial: u32) -> RunId {
        RunId(u64::from(serial) << 32 | self.0 as u64)
    }

    pub(super) fn of(run: RunId) -> Self {
        Self((run.0 & u64::from(u32::MAX)) as usize)
    }
}
