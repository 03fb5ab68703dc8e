//! Why a worker leaves the pool, and why a generation is refused.

use crate::pool::spawner::ExitStatus;
use rex_protocol::Diagnostic;
use std::fmt;

/// Why a worker left the pool. Decides the back-off, and whether its runs are blamed.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::pool) enum ExitReason {
    /// The pool had no more use for it.
    Drained,
    Stalled,
    Crashed(ExitStatus),
    BrokeProtocol(String),
    /// The supervisor could not go on using its socket. The worker did nothing wrong.
    LinkFailed(String),
    Rejected(Rejection),
    NotSpawned(String),
}

impl ExitReason {
    pub(in crate::pool) fn broke_protocol(how: impl ToString) -> Self {
        Self::BrokeProtocol(how.to_string())
    }

    pub(in crate::pool) fn link_failed(cause: impl ToString) -> Self {
        Self::LinkFailed(cause.to_string())
    }
}

impl fmt::Display for ExitReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Drained => write!(f, "drained"),
            Self::Stalled => write!(f, "silent while busy"),
            Self::Crashed(status) => write!(f, "ended by {status}"),
            Self::BrokeProtocol(how) => write!(f, "broke the protocol: {how}"),
            Self::LinkFailed(cause) => write!(f, "the link to it failed: {cause}"),
            Self::Rejected(rejection) => write!(f, "{rejection}"),
            Self::NotSpawned(cause) => write!(f, "{cause}"),
        }
    }
}

/// Why a new generation was not adopted.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Rejection {
    #[error("{}", with_excerpts(.0))]
    Compile(Vec<Diagnostic>),
    #[error("a worker could not enter its sandbox: {0}")]
    Sandbox(String),
    #[error("no worker could be started: {0}")]
    NoStart(String),
}

fn with_excerpts(errors: &[Diagnostic]) -> String {
    let texts: Vec<String> = errors.iter().map(|error| format!("{error:#}")).collect();
    texts.join("\n")
}
