//! Every reason for a transaction to end, and whether it then commits.

use crate::failure::{ErrorCode, Failure};
use rex_protocol::{FailureKind, Outcome};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// `db.commit()`, or something follows that can't be taken back.
    Commit,
    /// An implicit transaction is at a limit.
    Full,
    /// A job, a socket's script or a test has come to its end.
    Finished,
    /// The request is answered with this status.
    Answer(u16),
    /// The scripts are done, and the front has yet to find the status.
    Passed,
    /// The chain waits for its body to arrive, which may take any time.
    Wait,
    /// `jobs.fail`.
    GaveUp,
    Rollback,
    /// An error or a limit, which stale reads may have caused.
    Error,
    /// The run is cut off by something that has nothing to do with what it read.
    Outage,
    Deadline,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Implicit,
    Explicit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Decision {
    Commit,
    /// Drops the writes. The decision to do so may rest on what was read, so that is checked.
    Discard,
    /// Drops the writes, and checks nothing.
    Abandon,
    StayOpen,
}

impl End {
    /// `None` for a rewrite, which takes its transaction along, and for a blob, which is looked up in it.
    pub fn after(outcome: &Outcome) -> Option<Self> {
        Some(match outcome {
            Outcome::Reply { head, .. } | Outcome::Subscribe { head, .. } => {
                Self::Answer(head.status)
            }
            Outcome::Streamed { status } => Self::Answer(*status),
            Outcome::Finished { .. } => Self::Finished,
            Outcome::Proxy(_) => Self::Commit,
            Outcome::NeedsBody(need) => return need.parts.is_empty().then_some(Self::Wait),
            // The front may yet refuse an upgrade, or find no file to serve.
            Outcome::Passed(_) | Outcome::WebSocket(_) => Self::Passed,
            Outcome::Rewrite { .. } | Outcome::Blob { .. } => return None,
            Outcome::Failed { kind: FailureKind::GaveUp, .. } => Self::GaveUp,
            Outcome::Failed { .. } | Outcome::Cancelled { .. } | Outcome::Shed => Self::Error,
        })
    }

    pub fn after_failure(failure: &Failure) -> Self {
        use ErrorCode::*;
        match failure.code {
            NotFound | MethodNotAllowed | NotAcceptable | RangeNotSatisfiable
            | PreconditionFailed => Self::Answer(failure.code.status_and_code().0),
            Timeout => Self::Deadline,
            DbUnavailable | BlobsUnavailable | Overloaded | WorkerCrashed => Self::Outage,
            _ => Self::Error,
        }
    }

    /// Whether the scripts did what they were asked to.
    pub fn is_success(self) -> bool {
        matches!(self, Self::Commit | Self::Finished | Self::Answer(..400))
    }

    pub(super) fn decide(self, kind: Kind, has_changed_outside: bool) -> Decision {
        use Decision::*;
        let is_implicit = kind == Kind::Implicit;
        match self {
            Self::Full | Self::Passed | Self::Wait | Self::Answer(_) | Self::GaveUp
                if is_implicit =>
            {
                Commit
            }
            Self::Error | Self::Outage if is_implicit && has_changed_outside => Commit,
            Self::Full | Self::Passed | Self::Wait => StayOpen,
            Self::Commit | Self::Finished => Commit,
            Self::Answer(_) if self.is_success() => Commit,
            Self::Answer(_) | Self::GaveUp | Self::Rollback | Self::Error => Discard,
            Self::Outage | Self::Deadline => Abandon,
        }
    }
}
