//! Answers with a static file. Its bytes never pass through a worker.

mod cache;
mod conditions;

pub(crate) use cache::FileCache;

use super::body::Body;
use super::headers::set;
use crate::failure::{Failure, Fault};
use crate::routes::Route;
use crate::site::Release;
use bytes::Bytes;
use cache::{Content, StaticFile};
use conditions::{Validators, Verdict};
use futures_util::stream;
use hyper::header::{
    ACCEPT, ACCEPT_RANGES, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, ETAG, HeaderMap,
    HeaderValue, LAST_MODIFIED, VARY,
};
use hyper::http::request::Parts;
use hyper::{Method, Response, StatusCode};
use nix::errno::Errno;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

const CHUNK_BYTES: u64 = 128 << 10;

/// Picks among `report.html`, `report.json` and so on.
pub(super) fn negotiate<'a>(
    variants: &'a [Arc<Route>],
    request: &Parts,
    headers: &mut HeaderMap,
) -> Result<&'a Route, Failure> {
    headers.append(VARY, HeaderValue::from_static("accept"));
    let lines = request.headers.get_all(ACCEPT).into_iter().filter_map(|line| line.to_str().ok());
    let offers: Vec<&str> = variants.iter().map(|route| cache::media_type(&route.file)).collect();
    match rex_worker::preferred_type(&lines.collect::<Vec<_>>().join(","), &offers) {
        Some(index) => Ok(&variants[index]),
        None => Err(Fault::NotAcceptable.because(format!("there is only {}", offers.join(", ")))),
    }
}

/// `headers` has what middleware set, which is kept. On success it is moved into the answer.
pub(super) fn serve(
    release: &Release,
    path: &str,
    request: &Parts,
    headers: &mut HeaderMap,
    now: Instant,
) -> Result<Response<Body>, Failure> {
    let version = release.effects.files.snapshot(now).version;
    let file = release.static_files.get(&release.project, path, version).map_err(|cause| {
        let exhausted = [Errno::EMFILE, Errno::ENFILE, Errno::ENOMEM].map(|it| Some(it as i32));
        let fault = if exhausted.contains(&cause.raw_os_error()) {
            Fault::Overloaded
        } else {
            Fault::NotFound
        };
        fault.because(format!("{path}: {cause}"))
    })?;
    headers.reserve(4);
    let etag = headers.entry(ETAG).or_insert_with(|| file.etag.clone());
    let validators = Validators { etag, modified: file.modified, length: file.length };
    let (status, range) = match validators.judge(&request.headers, request.method == Method::GET) {
        Verdict::Whole => (StatusCode::OK, 0..file.length),
        Verdict::NotModified => (StatusCode::NOT_MODIFIED, 0..0),
        Verdict::Part(range) => {
            let span = format!("bytes {}-{}/{}", range.start, range.end - 1, file.length);
            set(headers, CONTENT_RANGE, span);
            (StatusCode::PARTIAL_CONTENT, range)
        }
        Verdict::Unsatisfiable => {
            set(headers, CONTENT_RANGE, format!("bytes */{}", file.length));
            return Err(Fault::RangeNotSatisfiable.because("the range is past the file's end"));
        }
        Verdict::PreconditionFailed => {
            return Err(Fault::PreconditionFailed.because("the file has changed"));
        }
    };
    headers.entry(LAST_MODIFIED).or_insert_with(|| file.last_modified.clone());
    if status != StatusCode::NOT_MODIFIED {
        headers.entry(CONTENT_TYPE).or_insert_with(|| file.content_type.clone());
        headers.insert(ACCEPT_RANGES, const { HeaderValue::from_static("bytes") });
    }
    let mut response = Response::new(match &file.content {
        Content::InMemory(bytes) => {
            Body::whole(bytes.slice(range.start as usize..range.end as usize))
        }
        Content::OnDisk(_) if range.is_empty() => Body::default(),
        Content::OnDisk(_) => {
            headers.insert(CONTENT_LENGTH, (range.end - range.start).into());
            streamed(file, range)
        }
    });
    (*response.status_mut(), *response.headers_mut()) = (status, std::mem::take(headers));
    Ok(response)
}

fn streamed(file: Arc<StaticFile>, range: Range<u64>) -> Body {
    Body::chunks(stream::try_unfold((file, range), async |(file, range)| {
        if range.is_empty() {
            return Ok(None);
        }
        let count = CHUNK_BYTES.min(range.end - range.start);
        let read = tokio::task::spawn_blocking(move || {
            let Content::OnDisk(open) = &file.content else { return Ok(None) };
            let chunk = Bytes::from(open.read(range.start, count)?);
            if chunk.len() as u64 != count {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            Ok(Some((chunk, (file, range.start + count..range.end))))
        });
        read.await?
    }))
}
