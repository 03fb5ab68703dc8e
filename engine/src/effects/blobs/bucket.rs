//! Content as objects in an S3 bucket.

use super::record::ContentId;
use super::signature::{Signed, Signer};
use crate::budget::{Need, Permit, Share};
use crate::effects::fetch::{Fetcher, Forwarded, Outbound, ResponseBody};
use bytes::Bytes;
use futures_util::FutureExt;
use hyper::header::{CONTENT_LENGTH, ETAG, HeaderMap, HeaderName, RANGE};
use hyper::{Method, Response, StatusCode};
use rex_config::{BucketUrl, PrivateTarget};
use rex_system::clock;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::time::{Duration, Instant};
use url::{Position, Url};

/// S3 takes parts of 5 MiB or more, and 10,000 of them.
const PART_BYTES: usize = 8 << 20;
const MAX_PARTS: usize = 10_000;
/// For sending a request, with up to one part, and getting its head. Also the longest silence after it.
const TIMEOUT: Duration = Duration::from_secs(30);
/// S3 expects a request to be repeated after a broken connection or a 5xx.
const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(400)];
/// Of an answer that is XML, and not content.
const MAX_XML_BYTES: usize = 1 << 20;

pub(super) struct Bucket {
    url: BucketUrl,
    /// Objects' names follow its path.
    base: Url,
    signer: Signer,
    fetcher: Fetcher,
}

/// An object that is being written. Until it is finished, the bucket doesn't have it.
pub(super) struct Upload<'a> {
    bucket: &'a Bucket,
    budget: &'a Share,
    name: String,
    began: Instant,
    /// What has not been sent yet, and its cost.
    part: Vec<u8>,
    permits: Vec<Permit>,
    /// `None` while all of it fits in one request.
    multipart: Option<Multipart>,
}

struct Multipart {
    id: String,
    etags: Vec<String>,
}

/// The body of an answer.
pub(super) enum Download {
    Whole(Bytes),
    Streamed(Box<ResponseBody>),
}

struct Request<'a> {
    method: Method,
    /// The object's, or empty for the bucket itself.
    name: &'a str,
    /// Sorted.
    query: &'a [(&'a str, &'a str)],
    range: Option<Range<u64>>,
    body: Bytes,
}

impl<'a> Request<'a> {
    fn new(method: Method, name: &'a str, query: &'a [(&'a str, &'a str)]) -> Self {
        Self { method, name, query, range: None, body: Bytes::new() }
    }
}

impl Bucket {
    /// Sends nothing yet.
    pub(super) fn new(
        url: BucketUrl,
        endpoint: Option<String>,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, String> {
        let signer = Signer::new(&variable)?;
        let (bucket, region) = (&url.bucket, signer.region());
        let endpoint = endpoint.or_else(|| variable("AWS_ENDPOINT_URL_S3"));
        let base = match endpoint.or_else(|| variable("AWS_ENDPOINT_URL")) {
            Some(endpoint) => format!("{}/{bucket}/", endpoint.trim_end_matches('/')),
            // AWS's certificate covers only one label before its own name.
            None if bucket.contains('.') => format!("https://s3.{region}.amazonaws.com/{bucket}/"),
            None => format!("https://{bucket}.s3.{region}.amazonaws.com/"),
        };
        let bad_address = "the address of S3 is no http:// or https:// URL; check [blobs] endpoint, \
                           AWS_ENDPOINT_URL and AWS_REGION";
        let base = Url::parse(&base).ok().filter(|it| matches!(it.scheme(), "http" | "https"));
        let base = base.ok_or(bad_address)?;
        // The operator chose this host, so it may be private. Scripts' fetches have their own client.
        let name = base.host_str().unwrap_or_default().trim_matches(['[', ']', '.']).to_owned();
        let fetcher = Fetcher::new(&rex_config::Fetch {
            allow_private: vec![PrivateTarget::Host { name, port: None }],
            timeout: TIMEOUT,
            ..rex_config::Fetch::default()
        });
        Ok(Self { url, base, signer, fetcher })
    }

    pub(super) fn url(&self) -> &BucketUrl {
        &self.url
    }

    fn name_of(&self, id: ContentId) -> String {
        format!("{}{}", self.url.prefix, id.path())
    }

    pub(super) fn create<'a>(&'a self, id: ContentId, budget: &'a Share) -> Upload<'a> {
        Upload {
            bucket: self,
            budget,
            name: self.name_of(id),
            began: clock::now(),
            part: Vec::new(),
            permits: Vec::new(),
            multipart: None,
        }
    }

    /// The range is not empty.
    pub(super) async fn open(
        &self,
        id: ContentId,
        range: Range<u64>,
        budget: &Share,
    ) -> io::Result<Download> {
        let (name, wanted) = (self.name_of(id), range.end - range.start);
        let request = Request { range: Some(range), ..Request::new(Method::GET, &name, &[]) };
        let response = self.send(&request, budget).await?;
        if length_of(&response)? != wanted {
            return Err(io::Error::other("the object has another size than its record says"));
        }
        Ok(response.into_body())
    }

    pub(super) async fn size(&self, id: ContentId, budget: &Share) -> io::Result<u64> {
        length_of(&self.send(&Request::new(Method::HEAD, &self.name_of(id), &[]), budget).await?)
    }

    pub(super) async fn remove(&self, id: ContentId, budget: &Share) -> io::Result<()> {
        self.send(&Request::new(Method::DELETE, &self.name_of(id), &[]), budget).await.map(drop)
    }

    /// Frees the parts of an upload that was never finished.
    pub(super) async fn abort_upload(&self, id: ContentId, budget: &Share) -> io::Result<()> {
        let name = self.name_of(id);
        let query = [("prefix", &*name), ("uploads", "")];
        let uploads = self.ask(&Request::new(Method::GET, "", &query), budget).await?;
        for upload in elements(&uploads, "UploadId") {
            let query = [("uploadId", upload)];
            self.send(&Request::new(Method::DELETE, &name, &query), budget).await?;
        }
        Ok(())
    }

    /// For a request whose answer is XML. That can tell of an error in spite of a 200.
    async fn ask(&self, request: &Request<'_>, budget: &Share) -> io::Result<String> {
        let response = self.send(request, budget).await?;
        let (status, xml) = (response.status(), response.into_body().text().await?);
        if xml.contains("<Error>") { Err(refusal(status, &xml)) } else { Ok(xml) }
    }

    /// Gives only an answer that tells of success.
    async fn send(&self, request: &Request<'_>, budget: &Share) -> io::Result<Response<Download>> {
        let mut pauses = RETRY_PAUSES.into_iter();
        loop {
            let sent = self.fetcher.forward(&self.sign(request)?, budget, TIMEOUT).boxed().await;
            let (error, may_pass) = match sent.map(|response| response.map(Download::from)) {
                Ok(response) if response.status().is_success() => return Ok(response),
                Ok(response) => {
                    let status = response.status();
                    let xml = response.into_body().text().await.unwrap_or_default();
                    let is_busy = status == StatusCode::TOO_MANY_REQUESTS;
                    (refusal(status, &xml), is_busy || status.is_server_error())
                }
                Err(error) if error.is_timeout() => (io::Error::other(error), false),
                Err(error) => (io::Error::other(error), true),
            };
            match pauses.next().filter(|_| may_pass) {
                Some(pause) => tokio::time::sleep(pause).await,
                None => return Err(error),
            }
        }
    }

    fn sign(&self, request: &Request<'_>) -> io::Result<Outbound> {
        let Request { method, name, query, range, body } = request;
        let pair =
            |(name, value): &(&str, &str)| format!("{name}={}", rex_http::url::encode(value));
        let query = query.iter().map(pair).collect::<Vec<_>>().join("&");
        let path = format!("{}{name}", self.base.path());
        let host = &self.base[Position::BeforeHost..Position::AfterPort];
        let now = jiff::Timestamp::from_millisecond(clock::now_ms() as i64).unwrap_or_default();
        let signed = Signed { method: method.as_str(), host, path: &path, query: &query };
        let mut headers = HeaderMap::new();
        for (name, value) in self.signer.headers(&signed, now) {
            let unusable = |_| io::Error::other("an AWS_* variable has a line break or an accent");
            headers.insert(HeaderName::from_static(name), value.try_into().map_err(unusable)?);
        }
        if let Some(Range { start, end }) = range {
            let range = format!("bytes={start}-{}", end - 1);
            headers.insert(RANGE, range.try_into().map_err(io::Error::other)?);
        }
        let mark = if query.is_empty() { "" } else { "?" };
        let url = format!("{}://{host}{path}{mark}{query}", self.base.scheme());
        Outbound::verbatim(&url, method.clone(), headers, body.clone()).map_err(io::Error::other)
    }
}

impl Upload<'_> {
    /// It pays for bytes as they come, so a slow sender holds no more than it has sent.
    pub(super) async fn append(&mut self, pieces: &[Bytes]) -> io::Result<()> {
        for mut piece in pieces.iter().map(|piece| &piece[..]) {
            while !piece.is_empty() {
                if self.part.len() == PART_BYTES {
                    self.send_part().await?;
                }
                let fitting;
                (fitting, piece) = piece.split_at(piece.len().min(PART_BYTES - self.part.len()));
                let needed = self.part.len() + fitting.len();
                if needed > self.part.capacity() {
                    let capacity = needed.next_power_of_two();
                    let more = capacity - self.part.capacity();
                    self.permits.push(self.budget.reserve(more, Need::Begun, self.began).await);
                    self.part.reserve_exact(capacity - self.part.len());
                }
                self.part.extend_from_slice(fitting);
            }
        }
        Ok(())
    }

    async fn send_part(&mut self) -> io::Result<()> {
        let Self { bucket, budget, name, .. } = self;
        let multipart = match &mut self.multipart {
            Some(multipart) => multipart,
            absent => {
                let start = Request::new(Method::POST, name, &[("uploads", "")]);
                let xml = bucket.ask(&start, budget).await?;
                let id = elements(&xml, "UploadId").next().ok_or_else(|| lacks("an UploadId"))?;
                absent.insert(Multipart { id: id.to_owned(), etags: Vec::new() })
            }
        };
        if multipart.etags.len() == MAX_PARTS {
            let most = (MAX_PARTS * PART_BYTES) >> 20;
            return Err(io::Error::other(format!("a blob in S3 may have at most {most} MiB")));
        }
        let number = (multipart.etags.len() + 1).to_string();
        let query = [("partNumber", &*number), ("uploadId", &*multipart.id)];
        let body = std::mem::take(&mut self.part).into();
        let request = Request { body, ..Request::new(Method::PUT, name, &query) };
        let response = bucket.send(&request, budget).await?;
        let etag = response.headers().get(ETAG).and_then(|etag| etag.to_str().ok());
        multipart.etags.push(etag.ok_or_else(|| lacks("an ETag"))?.to_owned());
        self.permits.clear();
        Ok(())
    }

    pub(super) async fn finish(mut self) -> io::Result<()> {
        if self.multipart.is_some() {
            self.send_part().await?;
        }
        let Some(Multipart { id, etags }) = &self.multipart else {
            let request =
                Request { body: self.part.into(), ..Request::new(Method::PUT, &self.name, &[]) };
            return self.bucket.send(&request, self.budget).await.map(drop);
        };
        let part = |(number, etag): (usize, &String)| {
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>")
        };
        let parts: String = (1..).zip(etags).map(part).collect();
        let body = format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>").into();
        let query = [("uploadId", id.as_str())];
        let request = Request { body, ..Request::new(Method::POST, &self.name, &query) };
        self.bucket.ask(&request, self.budget).await.map(drop)
    }
}

impl Download {
    /// `None` at the end.
    pub(super) async fn next(&mut self, small_chunks: bool) -> io::Result<Option<Bytes>> {
        match self {
            Self::Whole(bytes) => Ok(Some(std::mem::take(bytes)).filter(|it| !it.is_empty())),
            Self::Streamed(body) => {
                body.set_small_chunks(small_chunks);
                body.next_within(TIMEOUT).await
            }
        }
    }

    async fn text(mut self) -> io::Result<String> {
        let mut all = Vec::new();
        while all.len() < MAX_XML_BYTES
            && let Some(chunk) = self.next(true).await?
        {
            all.extend_from_slice(&chunk);
        }
        Ok(String::from_utf8_lossy(&all).into_owned())
    }
}

impl From<Forwarded> for Download {
    fn from(body: Forwarded) -> Self {
        match body {
            Forwarded::Whole(bytes) => Self::Whole(bytes),
            Forwarded::Streamed(body) => Self::Streamed(body),
            // No request here asks for one.
            Forwarded::WebSocket(_) => Self::Whole(Bytes::new()),
        }
    }
}

fn length_of(response: &Response<Download>) -> io::Result<u64> {
    let length = response.headers().get(CONTENT_LENGTH);
    length.and_then(|it| it.to_str().ok()?.parse().ok()).ok_or_else(|| lacks("a content-length"))
}

fn lacks(what: &str) -> io::Error {
    io::Error::other(format!("the server's answer lacks {what}; is the endpoint S3's?"))
}

/// Only a missing object or upload is `NotFound`. The answer to a HEAD has no XML.
fn refusal(status: StatusCode, xml: &str) -> io::Error {
    let [code, message] = ["Code", "Message"].map(|name| elements(xml, name).next().unwrap_or(""));
    let is_missing = status == StatusCode::NOT_FOUND && code != "NoSuchBucket";
    let kind = if is_missing { ErrorKind::NotFound } else { ErrorKind::Other };
    let text = format!("S3 answered {}: {code:.64}: {message:.200}", status.as_u16());
    io::Error::new(kind, text.trim_end_matches([':', ' ']))
}

/// The text of each element of this name. Those that are read here have no markup in them.
fn elements<'a>(xml: &'a str, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let start = format!("{name}>");
    xml.split('<').filter_map(move |tag| tag.strip_prefix(&start))
}

/// These look at addresses as values. Nothing here opens a socket.
#[cfg(test)]
mod tests {
    use super::*;

    fn base(
        url: &str,
        endpoint: Option<&str>,
        variables: &[(&str, &str)],
    ) -> Result<String, String> {
        let keys = [("AWS_ACCESS_KEY_ID", "a"), ("AWS_SECRET_ACCESS_KEY", "b")];
        let variable = |name: &str| {
            keys.iter().chain(variables).find(|it| it.0 == name).map(|it| it.1.to_owned())
        };
        Bucket::new(url.parse()?, endpoint.map(str::to_owned), variable).map(|it| it.base.into())
    }

    #[test]
    fn address_comes_from_the_endpoint_or_the_region() {
        let (region, other) = (("AWS_REGION", "eu-west-1"), ("AWS_ENDPOINT_URL", "http://b.test"));
        for (found, expected) in [
            (base("s3://files/a", None, &[]), "https://files.s3.us-east-1.amazonaws.com/"),
            (base("s3://a.b", None, &[region]), "https://s3.eu-west-1.amazonaws.com/a.b/"),
            (base("s3://files", None, &[other]), "http://b.test/files/"),
            (base("s3://files", Some("https://a.test/s3/"), &[other]), "https://a.test/s3/files/"),
        ] {
            assert_eq!(found.as_deref(), Ok(expected));
        }
        assert!(base("s3://files", None, &[("AWS_ENDPOINT_URL", "b.test:9000")]).is_err());
    }
}
