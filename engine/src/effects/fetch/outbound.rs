//! A request on its way out, and what a redirect does to it. No I/O.

use super::error::{Cause, FetchError};
use super::headers::{drop_hop_by_hop, join_cookies};
use crate::body::Extent;
use crate::budget::Share;
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use futures_util::TryStreamExt;
use futures_util::stream::{BoxStream, StreamExt};
use http_body_util::{Either, Full, StreamBody};
use hyper::body::Frame;
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::uri::PathAndQuery;
use hyper::{HeaderMap, Method, Request, StatusCode, Uri};
use percent_encoding::percent_decode_str;
use rex_protocol::HttpRequest;
use std::borrow::Cow;
use std::io;
use url::{Position, Url};

const USER_AGENT: &str = concat!("rex-supervisor/", env!("CARGO_PKG_VERSION"));

/// Far below where a `HeaderMap` would panic.
const MAX_HEADERS: usize = 1000;

const BODY_HEADERS: [HeaderName; 4] = [
    header::CONTENT_TYPE,
    header::CONTENT_ENCODING,
    header::CONTENT_LANGUAGE,
    header::CONTENT_LOCATION,
];

/// A request's body: whole, or read from disk as the upstream takes it.
pub(super) type Payload =
    Either<Full<Bytes>, StreamBody<BoxStream<'static, io::Result<Frame<Bytes>>>>>;

pub struct Outbound {
    url: Url,
    /// The path and query to send in place of the URL's normalised ones.
    verbatim_target: Option<PathAndQuery>,
    method: Method,
    headers: HeaderMap,
    body: Extent,
}

impl Outbound {
    pub(super) fn from_script(request: HttpRequest) -> Result<Self, Cause> {
        let method = Method::from_bytes(request.method.to_ascii_uppercase().as_bytes())
            .map_err(|_| Cause::BadRequest(format!("{:?} is not a method", request.method)))?;
        let mut headers = HeaderMap::new();
        for (name, value) in request.headers.iter().take(MAX_HEADERS + 1) {
            let field = HeaderName::from_bytes(name).ok().zip(HeaderValue::from_bytes(value).ok());
            let (name, value) = field.ok_or_else(|| {
                let name = String::from_utf8_lossy(name);
                Cause::BadRequest(format!("the header {name:?} has a character that HTTP forbids"))
            })?;
            headers.append(name, value);
        }
        drop_hop_by_hop(&mut headers);
        join_cookies(&mut headers);
        headers.remove(header::HOST);
        let mut outbound = Self::new(&request.url, method, headers, request.body.into())?;
        for (name, default) in [(header::USER_AGENT, USER_AGENT), (header::ACCEPT, "*/*")] {
            outbound.headers.entry(name).or_insert(HeaderValue::from_static(default));
        }
        Ok(outbound)
    }

    /// A request to proxy. Its path and query stay as they are written, unless they need escaping
    /// to be sent at all. Its headers are sent as they are, and `host` is the URL's if they have none.
    pub fn verbatim(
        url: &str,
        method: Method,
        headers: HeaderMap,
        body: impl Into<Extent>,
    ) -> Result<Self, FetchError> {
        let written = url.parse::<Uri>().ok().filter(|uri| url.is_ascii() && uri.host().is_some());
        let verbatim_target = written.and_then(|uri| uri.into_parts().path_and_query);
        let verbatim_target = verbatim_target.filter(|target| target.as_str().starts_with('/'));
        Ok(Self { verbatim_target, ..Self::new(url, method, headers, body.into())? })
    }

    fn new(url: &str, method: Method, mut headers: HeaderMap, body: Extent) -> Result<Self, Cause> {
        if method == Method::CONNECT {
            return Err(Cause::BadRequest("CONNECT is not supported".into()));
        }
        if headers.len() > MAX_HEADERS {
            return Err(Cause::BadRequest(format!("it has more than {MAX_HEADERS} headers")));
        }
        if climbs_out(url) {
            return Err(Cause::BadUrl("its path has a `..` segment".into()));
        }
        // The body is already here in full.
        headers.remove(header::CONTENT_LENGTH);
        headers.remove(header::EXPECT);
        Ok(Self { url: web_url(Url::parse(url))?, verbatim_target: None, method, headers, body })
    }

    pub(super) fn url(&self) -> &Url {
        &self.url
    }

    pub(super) fn method(&self) -> &Method {
        &self.method
    }

    /// The scheme, host and port.
    pub(super) fn origin(&self) -> Cow<'_, str> {
        match has_credentials(&self.url) {
            true => Cow::Owned(self.url.origin().ascii_serialization()),
            false => Cow::Borrowed(&self.url[..Position::AfterPort]),
        }
    }

    /// Only the proxy leaves an `upgrade` header in a request, and only for a WebSocket.
    pub(super) fn is_websocket(&self) -> bool {
        self.headers.contains_key(header::UPGRADE)
    }

    pub(super) fn to_request(&self, budget: &Share) -> Result<Request<Payload>, Cause> {
        let url = &self.url;
        let bad_url = |error: &dyn ToString| Cause::BadUrl(error.to_string());
        let target = match &self.verbatim_target {
            Some(target) => target.clone(),
            None => url[Position::BeforePath..Position::AfterQuery]
                .parse::<PathAndQuery>()
                .map_err(|error| bad_url(&error))?,
        };
        let mut headers = self.headers.clone();
        if let header::Entry::Vacant(host) = headers.entry(header::HOST) {
            let authority = HeaderValue::from_str(&url[Position::BeforeHost..Position::AfterPort]);
            host.insert(authority.map_err(|error| bad_url(&error))?);
        }
        if let Some(credentials) = basic_credentials(url) {
            headers.insert(header::AUTHORIZATION, credentials);
        }
        // Some servers answer 411 without it, even when the body is empty.
        if !self.body.is_empty()
            || matches!(self.method, Method::POST | Method::PUT | Method::PATCH)
        {
            headers.insert(header::CONTENT_LENGTH, self.body.len().into());
        }
        let mut request = Request::new(self.payload(budget));
        *request.uri_mut() = target.into();
        *request.method_mut() = self.method.clone();
        *request.headers_mut() = headers;
        Ok(request)
    }

    fn payload(&self, budget: &Share) -> Payload {
        if let Some(bytes) = self.body.in_memory() {
            return Either::Left(Full::new(bytes.clone()));
        }
        let frames = self.body.clone().chunks(budget).map_ok(Frame::data);
        Either::Right(StreamBody::new(frames.map_err(|it| io::Error::other(it.cause)).boxed()))
    }

    /// For a test's stubs, which get even a large body whole.
    pub(super) async fn to_script_request(&self) -> Result<HttpRequest, Cause> {
        let body = self.body.clone().read().await.map_err(|failure| Cause::of(&failure.cause))?;
        let fields = self.headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes()));
        Ok(HttpRequest {
            method: self.method.to_string(),
            url: self.url.to_string(),
            headers: fields.collect(),
            body,
        })
    }

    /// Becomes the request that this response asks for, if it is a redirect.
    pub(super) fn redirect(
        &mut self,
        status: StatusCode,
        reply: &HeaderMap,
    ) -> Result<bool, Cause> {
        let becomes_get = match status.as_u16() {
            // The POST was not carried out, and the 200 of a GET would say that it was.
            301 if self.method == Method::POST => return Ok(false),
            301 | 302 => self.method == Method::POST,
            303 => self.method != Method::HEAD,
            307 | 308 => false,
            _ => return Ok(false),
        };
        let Some(location) = reply.get(header::LOCATION) else { return Ok(false) };
        let next = web_url(self.url.join(&String::from_utf8_lossy(location.as_bytes())))?;
        if next.origin() != self.url.origin() {
            let kept = self.headers.iter().filter(|(name, _)| goes_to_any_origin(name));
            self.headers = kept.map(|(name, value)| (name.clone(), value.clone())).collect();
        }
        if becomes_get {
            self.method = Method::GET;
            self.body = Extent::default();
            for name in BODY_HEADERS {
                self.headers.remove(name);
            }
        }
        self.url = next;
        Ok(true)
    }

    pub(super) fn failed(&self, cause: Cause) -> FetchError {
        FetchError { origin: Some(self.origin().into_owned()), cause }
    }
}

/// Any other header may be a key, which was meant for the first origin alone.
fn goes_to_any_origin(name: &HeaderName) -> bool {
    matches!(*name, header::USER_AGENT | header::CONTENT_TYPE | header::RANGE)
        || name.as_str().starts_with("accept")
}

/// Whether a URL's parser or the upstream could find `..` in the path. A script that puts a
/// visitor's text after a prefix means the request to stay below it.
fn climbs_out(url: &str) -> bool {
    if !url.contains("..") && !url.bytes().any(|byte| byte == b'%' || byte < b' ') {
        return false;
    }
    let path = url.split(['?', '#']).next().unwrap_or_default().trim_end_matches(|it| it <= ' ');
    // The parser drops these wherever they are.
    let path = path.replace(['\t', '\n', '\r'], "");
    let path = percent_decode_str(&path).decode_utf8_lossy();
    path.split(['/', '\\']).any(|segment| segment.split(';').next() == Some(".."))
}

fn web_url(parsed: Result<Url, url::ParseError>) -> Result<Url, Cause> {
    match parsed {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(url),
        Ok(_) | Err(url::ParseError::RelativeUrlWithoutBase) => {
            Err(Cause::BadUrl("it must start with http:// or https://".into()))
        }
        Err(error) => Err(Cause::BadUrl(error.to_string())),
    }
}

fn has_credentials(url: &Url) -> bool {
    !url.username().is_empty() || url.password().is_some()
}

fn basic_credentials(url: &Url) -> Option<HeaderValue> {
    if !has_credentials(url) {
        return None;
    }
    let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    let pair: Vec<u8> = percent_decode_str(&pair).collect();
    format!("Basic {}", BASE64_STANDARD.encode(pair)).try_into().ok()
}
