//! Why a call has no result, sorted by what can be done about it.

use crate::error::StoreError;
use crate::patience::Setback;
use std::error::Error as _;
use std::fmt;
use tokio_postgres::Error;
use tokio_postgres::error::{DbError, Severity, SqlState};

#[derive(Clone, Debug)]
pub(super) enum Failure {
    /// The connection ended. A commit may have happened.
    Broken(String),
    /// No answer came in time. A commit may have happened, or may still happen.
    TimedOut,
    /// No connection could be made.
    Unreachable(String),
    /// No connection could be made, and waiting won't help.
    Misconfigured(String),
    /// The transaction was in another's way. It changed nothing, and may be tried again.
    Conflict,
    /// Any other error of the server's. The transaction changed nothing.
    Rejected(Box<DbError>),
    /// The store's own reason.
    Store(StoreError),
}

impl Failure {
    /// For an error while connecting. The client's own errors have no code, only words.
    pub(super) fn of_connecting(error: Error) -> Self {
        let text = describe(&error);
        let code = error.code().map_or("", SqlState::code);
        let advice = match code {
            _ if text.contains("client_connection_check") => "; PostgreSQL 14 or later is needed",
            // A wrong login, a database that doesn't exist, a missing right. PgBouncer has no codes.
            _ if code.starts_with("28") || text.contains("authentication failed") => "",
            "3D000" | "42501" => "",
            _ if text.contains("password missing") => "; write postgres://USER:PASSWORD@HOST",
            _ if text.contains("invalid peer certificate") => {
                "; to trust a private authority, name its file in [db] tls_ca"
            }
            _ if text.contains("support TLS") || text.contains("channel binding") => "",
            _ if text.contains("received fatal alert") => "; check [db] tls_cert and tls_key",
            "57P01" => return Self::Broken(text),
            _ if error.is_closed() => return Self::Broken(text),
            _ => return Self::Unreachable(text),
        };
        Self::Misconfigured(text + advice)
    }

    /// `None` if trying again later won't help.
    pub(super) fn setback(&self) -> Option<Setback> {
        match self {
            Self::Broken(_) => Some(Setback::Broken),
            Self::TimedOut => Some(Setback::TimedOut),
            Self::Unreachable(_) | Self::Misconfigured(_) => Some(Setback::Down),
            Self::Conflict | Self::Rejected(_) | Self::Store(_) => None,
        }
    }

    pub(super) fn has_lost_connection(&self) -> bool {
        self.setback().is_some()
    }
}

/// The client's errors keep their causes out of their own text.
fn describe(error: &Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(error), _) => error.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        const CONFLICTS: [SqlState; 3] = [
            SqlState::T_R_SERIALIZATION_FAILURE,
            SqlState::T_R_DEADLOCK_DETECTED,
            SqlState::LOCK_NOT_AVAILABLE,
        ];
        // Anything worse than an error ends the connection.
        match error.as_db_error().filter(|it| it.parsed_severity() == Some(Severity::Error)) {
            Some(error) if CONFLICTS.contains(error.code()) => Self::Conflict,
            Some(error) => Self::Rejected(Box::new(error.clone())),
            None => Self::Broken(describe(&error)),
        }
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Broken(cause) | Self::Unreachable(cause) | Self::Misconfigured(cause) => {
                f.write_str(cause)
            }
            Self::TimedOut => f.write_str("no answer came in time"),
            Self::Conflict => f.write_str("the transaction conflicts with another"),
            Self::Rejected(error) => f.write_str(error.message()),
            Self::Store(error) => error.fmt(f),
        }
    }
}
