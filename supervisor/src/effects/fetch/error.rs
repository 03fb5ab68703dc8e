//! Why an outbound request failed, in words that are safe to log.

use super::MAX_REDIRECTS;
use std::error::Error;
use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

#[derive(Debug)]
pub(crate) struct FetchError {
    /// Scheme, host and port. The rest of a URL may hold a password or a token.
    pub(super) origin: Option<String>,
    pub(super) cause: Cause,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Cause {
    #[error("the URL is not valid: {0}")]
    BadUrl(String),
    #[error("the request is not valid: {0}")]
    BadRequest(String),
    #[error(
        "refused, as {0} is not a public address; to allow it, add it to [fetch] allow_private"
    )]
    NotPublic(SocketAddr),
    #[error("timed out after {} ms", .0.as_millis())]
    TimedOut(Duration),
    #[error("more than {MAX_REDIRECTS} redirects")]
    TooManyRedirects,
    #[error("the response is over the limit of {0} bytes ([fetch] max_response_bytes)")]
    TooLarge(usize),
    #[error("{0}")]
    Failed(String),
}

impl FetchError {
    pub(crate) fn is_timeout(&self) -> bool {
        matches!(self.cause, Cause::TimedOut(_))
    }
}

impl Cause {
    /// The connector's own cause, if hyper wrapped one. Otherwise the whole chain of messages.
    pub(super) fn of(error: &(dyn Error + 'static)) -> Self {
        let chain = std::iter::successors(Some(error), |&error| error.source());
        if let Some(cause) = chain.clone().find_map(|error| error.downcast_ref::<Self>()) {
            return cause.clone();
        }
        Self::Failed(chain.map(ToString::to_string).collect::<Vec<_>>().join(": "))
    }
}

impl From<Cause> for FetchError {
    fn from(cause: Cause) -> Self {
        Self { origin: None, cause }
    }
}

impl fmt::Display for FetchError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.origin {
            Some(origin) => write!(f, "{origin}: {}", self.cause),
            None => self.cause.fmt(f),
        }
    }
}

impl Error for FetchError {}
