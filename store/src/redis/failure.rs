//! Why a command has no result, sorted by what can be done about it.

use crate::error::StoreError;
use crate::patience::Setback;
use redis::{ErrorKind, RedisError, ServerError};
use std::fmt::Display;
use std::time::Duration;

#[derive(Clone, Debug)]
pub(super) enum Failure {
    /// The connection ended. The command may have run.
    Broken(String),
    /// No answer came within this time. The command may have run, or may still run.
    TimedOut(Duration),
    /// The node refused the command whole, since it is not a working primary for the site now.
    NotServing { is_replica: bool, cause: String },
    /// The command ran, but too few replicas have it, or its node is the primary no more.
    Unconfirmed(String),
    /// No connection could be made.
    Unreachable(String),
    /// No connection could be made, and waiting won't help.
    Misconfigured(String),
    /// The data has this format version, which is not ours.
    Format(String),
    /// The index has been lost, or is not known to be complete.
    NoIndex,
    /// Any other error reply. Sending the command again won't change it.
    Rejected { code: String, cause: String },
}

impl Failure {
    pub(super) fn not_serving(cause: impl Display) -> Self {
        Self::NotServing { is_replica: false, cause: cause.to_string() }
    }

    fn of_reply(code: &str, detail: &str) -> Self {
        let cause = format!("{code} {detail}");
        match code {
            "FORMAT" => Self::Format(detail.to_owned()),
            "NOINDEX" => Self::NoIndex,
            "READONLY" => Self::NotServing { is_replica: true, cause },
            "ASK" | "TRYAGAIN" => {
                Self::not_serving(format_args!("the site's slot is being moved ({cause})"))
            }
            "MOVED" | "CLUSTERDOWN" | "MASTERDOWN" | "LOADING" | "BUSY" | "NOREPLICAS"
            | "EXPIRED" => Self::not_serving(cause),
            _ => Self::Rejected { code: code.to_owned(), cause },
        }
    }

    /// For an error while connecting. A refused handshake often has no code, only Redis's words.
    pub(super) fn of_connecting(error: &RedisError) -> Self {
        let text = error.to_string();
        let cause = match error.code() {
            Some("WRONGPASS") => WRONG_PASSWORD,
            Some("NOAUTH") => NO_PASSWORD,
            // Redis quotes the arguments of an unknown command, and here they hold the password.
            _ if text.contains("HELLO") => "Redis 6 or later is needed, with HELLO enabled",
            Some("NOPERM") => &text,
            _ if text.contains("DB index") => "there is no database with this number",
            _ if text.contains("not allowed in cluster mode") => USE_CLUSTER_URL,
            _ if text.contains("CaUsedAsEndEntity") => {
                "the server's certificate is marked as an authority's (CA:TRUE); make it again, \
                 giving openssl req the option -addext basicConstraints=critical,CA:FALSE"
            }
            _ if text.contains("invalid peer certificate") => &format!(
                "{text}; to trust a private authority, name its file in [db] tls_ca, or end the \
                 URL with #insecure to accept any certificate"
            ),
            _ if text.contains("received fatal alert") => &format!(
                "{text}; if Redis asks clients for a certificate, as it does by default, name one \
                 that it trusts in [db] tls_cert and tls_key"
            ),
            _ if text.contains("protected mode") => {
                "Redis is in protected mode, and takes only local clients; give it a password"
            }
            _ if error.kind() == ErrorKind::InvalidClientConfig => &text,
            _ if error.is_connection_dropped() && !error.is_connection_refusal() => {
                return Self::Broken(text);
            }
            _ => return Self::Unreachable(text),
        };
        Self::Misconfigured(cause.to_owned())
    }

    /// `None` if sending the command again won't help.
    pub(super) fn setback(&self) -> Option<Setback> {
        match self {
            Self::Broken(_) => Some(Setback::Broken),
            Self::TimedOut(_) | Self::Unconfirmed(_) => Some(Setback::TimedOut),
            Self::NotServing { .. } => Some(Setback::Refused),
            Self::Unreachable(_) | Self::Misconfigured(_) => Some(Setback::Down),
            Self::Format(_) | Self::NoIndex | Self::Rejected { .. } => None,
        }
    }

    pub(super) fn has_code(&self, wanted: &str) -> bool {
        matches!(self, Self::Rejected { code, .. } if code == wanted)
    }

    /// Whether the server should refuse to start.
    pub(super) fn is_lasting(&self) -> bool {
        matches!(self, Self::Misconfigured(_) | Self::Format(_))
    }

    /// As the error of a call to the server named `label`.
    pub(super) fn into_error(self, label: &str) -> StoreError {
        let cause = match self {
            Self::Format(version) => {
                return StoreError::newer_format(label, version.escape_debug()).into_unavailable();
            }
            Self::TimedOut(limit) => no_answer(limit),
            Self::NoIndex => "the index of keys keeps being lost; set maxmemory-policy to \
                              noeviction"
                .to_owned(),
            Self::Broken(cause)
            | Self::NotServing { cause, .. }
            | Self::Unconfirmed(cause)
            | Self::Unreachable(cause)
            | Self::Misconfigured(cause)
            | Self::Rejected { cause, .. } => cause,
        };
        StoreError::Unavailable(format!("{label}: {cause}"))
    }
}

pub(super) const WRONG_PASSWORD: &str = "the user name or password is wrong";
pub(super) const NO_PASSWORD: &str = "a password is needed, as in redis://:PASSWORD@HOST";
pub(super) const USE_CLUSTER_URL: &str =
    "this node is part of a Redis Cluster; write the URL as redis+cluster://HOST:PORT";

pub(super) fn no_answer(limit: Duration) -> String {
    format!("no answer within {} s", limit.as_secs())
}

impl From<ServerError> for Failure {
    fn from(error: ServerError) -> Self {
        Self::of_reply(error.code(), error.details().unwrap_or_default())
    }
}

impl From<RedisError> for Failure {
    fn from(error: RedisError) -> Self {
        match error.code() {
            Some(code) => Self::of_reply(code, error.detail().unwrap_or_default()),
            None => Self::Broken(error.to_string()),
        }
    }
}

impl From<redis::ParsingError> for Failure {
    fn from(error: redis::ParsingError) -> Self {
        Self::Rejected { code: String::new(), cause: format!("an unexpected reply: {error}") }
    }
}
