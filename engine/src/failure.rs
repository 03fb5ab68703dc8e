//! Every way that a request or an invocation can fail, mapped to its status and error code in one place.

use rex_protocol::Diagnostic;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorCode {
    Script,
    Gas,
    Memory,
    Timeout,
    WorkerCrashed,
    Overloaded,
    DbUnavailable,
    BlobsUnavailable,
    BodyTooLarge,
    BodyTimeout,
    BodyNotStored,
    UpstreamFailed,
    UpstreamTimeout,
    NotFound,
    BadRequest,
    Forbidden,
    Conflict,
    CrossOrigin,
    UpgradeRequired,
    MethodNotAllowed,
    NotAcceptable,
    RangeNotSatisfiable,
    PreconditionFailed,
}

impl ErrorCode {
    pub fn status_and_code(self) -> (u16, &'static str) {
        match self {
            Self::Script => (500, "script_error"),
            Self::Gas => (500, "gas_exhausted"),
            Self::Memory => (500, "memory_exhausted"),
            Self::Timeout => (504, "timeout"),
            Self::WorkerCrashed => (502, "worker_crashed"),
            Self::Overloaded => (503, "overloaded"),
            Self::DbUnavailable => (503, "db_unavailable"),
            Self::BlobsUnavailable => (503, "blobs_unavailable"),
            Self::BodyTooLarge => (413, "body_too_large"),
            Self::BodyTimeout => (408, "timeout"),
            Self::BodyNotStored => (503, "body_not_stored"),
            Self::UpstreamFailed => (502, "upstream_failed"),
            Self::UpstreamTimeout => (504, "upstream_failed"),
            Self::NotFound => (404, "not_found"),
            Self::BadRequest => (400, "bad_request"),
            Self::Conflict => (409, "conflict"),
            Self::Forbidden => (403, "forbidden"),
            Self::CrossOrigin => (403, "cross_origin"),
            Self::UpgradeRequired => (426, "upgrade_required"),
            Self::MethodNotAllowed => (405, "method_not_allowed"),
            Self::NotAcceptable => (406, "not_acceptable"),
            Self::RangeNotSatisfiable => (416, "range_not_satisfiable"),
            Self::PreconditionFailed => (412, "precondition_failed"),
        }
    }

    pub fn because(self, cause: impl ToString) -> Failure {
        Failure { code: self, cause: Cause::Text(cause.to_string()) }
    }

    pub fn at(self, place: Diagnostic) -> Failure {
        Failure { code: self, cause: Cause::Script(Box::new(place)) }
    }
}

#[derive(Debug)]
pub struct Failure {
    pub code: ErrorCode,
    /// For the log. Only `--dev` shows it to the client.
    pub cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("{0}")]
    Text(String),
    #[error("{0}")]
    Script(Box<Diagnostic>),
}
