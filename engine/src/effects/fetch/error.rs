//! Why an outbound request failed, in words that are safe to log.

use std::error::Error;
use std::fmt;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

#[derive(Debug)]
pub struct FetchError {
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
    #[error("more than {0} redirects")]
    TooManyRedirects(usize),
    #[error("the response is over the limit of {0} bytes ([fetch] max_response_bytes)")]
    TooLarge(usize),
    #[error("cannot resolve the host: {0}")]
    Unresolved(String),
    #[error("the response is broken: {0}")]
    Undecodable(String),
    #[error("a test has no stub for it")]
    NotStubbed,
    #[error("the server switched protocols unasked")]
    UnaskedUpgrade,
    #[error("{0}; to trust it, name it or its authority's certificate in SSL_CERT_FILE")]
    UnknownIssuer(String),
    #[error(
        "the server's certificate is marked as an authority's (CA:TRUE), and is not a trusted one; \
         to trust it, name that very certificate in SSL_CERT_FILE"
    )]
    UntrustedAuthority,
    /// Any other failure of the connection, with the messages of all its causes.
    #[error("{0}")]
    Failed(String),
}

impl FetchError {
    pub fn is_timeout(&self) -> bool {
        matches!(self.cause, Cause::TimedOut(_))
    }
}

impl Cause {
    /// The messages of the error and of all its causes.
    pub(super) fn of(error: &(dyn Error + 'static)) -> Self {
        let chain = std::iter::successors(Some(error), |&error| error.source());
        Self::Failed(chain.map(ToString::to_string).collect::<Vec<_>>().join(": "))
    }
}

/// The first error of type `T` among `error` and its causes. hyper and rustls give their causes
/// only as boxed errors.
pub(super) fn find_source<'a, T: Error + 'static>(
    error: &'a (dyn Error + 'static),
) -> Option<&'a T> {
    let cause_of = |&error: &&'a (dyn Error + 'static)| match error.downcast_ref::<io::Error>() {
        // `io::Error::source` skips the error that it wraps.
        Some(wrapper) => wrapper.get_ref().map(|inner| inner as &(dyn Error + 'static)),
        None => error.source(),
    };
    std::iter::successors(Some(error), cause_of).find_map(|error| error.downcast_ref())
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
