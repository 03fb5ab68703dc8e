//! Builds the answer for a static file: its coding, its conditions, and its range.

use super::conditions::Validators;
use crate::http::body::Body;
use crate::http::headers::add_vary;
use crate::http::unread;
use crate::site::static_cache::{
    Content, FileHandle, LoadError, Lookup, Representation, StaticCache,
};
use hyper::header::{
    ACCEPT_ENCODING, ACCEPT_RANGES, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE,
    ETAG, HeaderMap, HeaderValue, IF_RANGE, LAST_MODIFIED, RANGE, VARY,
};
use hyper::http::request::Parts;
use hyper::{Method, Response, StatusCode};
use nix::errno::Errno;
use rex_config::Compress;
use rex_engine::Release;
use rex_engine::compression::{self, Coding};
use rex_engine::failure::{ErrorCode, Failure};
use std::ops::Range;
use std::time::Instant;

pub(in crate::http) struct FileRequest<'a> {
    pub(in crate::http) release: &'a Release,
    pub(in crate::http) cache: &'a StaticCache,
    /// Relative to the routes folder.
    pub(in crate::http) path: &'a str,
    pub(in crate::http) request: &'a Parts,
    pub(in crate::http) now: Instant,
    pub(in crate::http) is_dev: bool,
}

impl FileRequest<'_> {
    /// `headers` has what middleware set, which is kept. On success it is moved into the answer.
    pub(in crate::http) async fn serve(
        &self,
        headers: &mut HeaderMap,
    ) -> Result<Response<Body>, Failure> {
        let (handle, coding, representation) =
            self.select(headers).await.map_err(|cause| self.failure_of(cause))?;
        let Representation { content, length, etag } = representation;
        let file = &handle.file;
        headers.reserve(6);
        // Under `compress = "all"`, the request's tags have lost the mark of their coding.
        let compresses_all = self.release.config().server.compress == Compress::All;
        let unmarked_etag = headers.get(ETAG).filter(|_| compresses_all).cloned();
        if let Some(etag) = etag_to_send(headers, coding, etag) {
            headers.insert(ETAG, etag);
        }
        if let Some(date) = &file.last_modified {
            headers.entry(LAST_MODIFIED).or_insert_with(|| date.clone());
        }
        let validators = Validators {
            etag: unmarked_etag.as_ref().or(headers.get(ETAG)),
            last_modified: headers.get(LAST_MODIFIED),
            date_is_unique: !file.shares_its_date,
            length,
        };
        let takes_ranges = self.request.method == Method::GET;
        let selection = validators.select(&self.request.headers, takes_ranges);
        let (status, range) = selection.into_answer(StatusCode::OK, length, headers)?;
        let body = self
            .body_of(content, range, headers)
            .inspect_err(|_| _ = headers.remove(CONTENT_RANGE))?;
        if status != StatusCode::NOT_MODIFIED {
            headers.entry(CONTENT_TYPE).or_insert_with(|| file.content_type.clone());
            headers.insert(ACCEPT_RANGES, const { HeaderValue::from_static("bytes") });
            if let Some(coding) = coding {
                headers.insert(CONTENT_ENCODING, HeaderValue::from_static(coding.name()));
            }
        }
        let mut response = Response::new(body);
        *response.status_mut() = status;
        *response.headers_mut() = std::mem::take(headers);
        Ok(response)
    }

    /// Finds the file in the best coding that the client takes, and adds `vary` if there is a choice.
    async fn select(
        &self,
        headers: &mut HeaderMap,
    ) -> Result<(FileHandle, Option<Coding>, Representation), LoadError> {
        let services = &self.release.services;
        let lookup = Lookup {
            cache: self.cache,
            project: &self.release.project,
            budget: &services.budget,
            version: services.files.snapshot(self.now).version,
        };
        let mut handle = lookup.find(self.path).await?;
        if self.has_codings(&handle, headers) {
            add_vary_by_coding(headers);
            if let Some(coding) = self.preferred_coding(&handle)
                && let Some(encoded) = lookup.compressed(self.path, &mut handle, coding).await?
                && self.wants_coding(etag_to_send(headers, Some(coding), encoded.etag.clone()))
            {
                return Ok((handle, Some(coding), encoded));
            }
        }
        let plain = lookup.plain(self.path, &mut handle).await?;
        Ok((handle, None, plain))
    }

    fn has_codings(&self, handle: &FileHandle, headers: &HeaderMap) -> bool {
        let FileHandle { file, precompressed, .. } = handle;
        let has_compressible_type =
            || headers.get(CONTENT_TYPE).map_or(file.is_compressible, compression::is_compressible);
        // Under `--dev`, a page must stay as it is for the refresh script to be added.
        let is_dev_page = || self.is_dev && file.content_type.as_bytes().starts_with(b"text/html");
        (file.has_compressible_size() || precompressed.contains(&true))
            && self.release.config().server.compress != Compress::Off
            && has_compressible_type()
            && compression::may_compress(headers)
            && !is_dev_page()
    }

    /// The project's own compressed copies come first.
    fn preferred_coding(&self, handle: &FileHandle) -> Option<Coding> {
        let request = &self.request.headers;
        if request.contains_key(RANGE) && !request.contains_key(IF_RANGE) {
            return None;
        }
        let copies =
            Coding::ALL.into_iter().filter(|&coding| handle.precompressed[coding as usize]);
        let others = Coding::ALL.into_iter().filter(|_| handle.file.has_compressible_size());
        Coding::preferred(request, copies.chain(others))
    }

    /// A part of a compressed file is of use only to a client that has the rest, and says so by
    /// its tag. Any other range is of the plain file.
    fn wants_coding(&self, etag: Option<HeaderValue>) -> bool {
        let request = &self.request.headers;
        !request.contains_key(RANGE) || etag.is_some_and(|it| request.get(IF_RANGE) == Some(&it))
    }

    fn body_of(
        &self,
        content: Content,
        range: Range<u64>,
        headers: &mut HeaderMap,
    ) -> Result<Body, Failure> {
        let budget = &self.release.services.budget;
        match content {
            Content::InMemory(bytes) => {
                Ok(Body::whole(bytes.slice(range.start as usize..range.end as usize)))
            }
            Content::OnDisk(_) if range.is_empty() => Ok(Body::default()),
            Content::OnDisk(_) if unread::is_excessive(budget.budget()) => {
                Err(ErrorCode::Overloaded
                    .because("unread answers fill the budget (buffer_limit_mb)"))
            }
            Content::OnDisk(reader) => {
                headers.insert(CONTENT_LENGTH, (range.end - range.start).into());
                let read = move |position, count| reader.clone().read(position, count);
                Ok(Body::chunks(unread::read_in_chunks(range, budget.clone(), read)))
            }
        }
    }

    fn failure_of(&self, cause: LoadError) -> Failure {
        let code = match &cause {
            LoadError::NoDescriptor => ErrorCode::Overloaded,
            LoadError::Io(error) => match error.raw_os_error().map(Errno::from_raw) {
                Some(Errno::EMFILE | Errno::ENFILE | Errno::ENOMEM) => ErrorCode::Overloaded,
                _ => ErrorCode::NotFound,
            },
        };
        code.because(format!("{}: {cause}", self.path))
    }
}

fn add_vary_by_coding(headers: &mut HeaderMap) {
    if headers.contains_key(VARY) {
        add_vary(headers, ACCEPT_ENCODING.as_str());
    } else {
        headers.insert(VARY, const { HeaderValue::from_static("accept-encoding") });
    }
}

/// A tag that middleware has set comes first, and is marked with the coding.
fn etag_to_send(
    headers: &HeaderMap,
    coding: Option<Coding>,
    of_content: Option<HeaderValue>,
) -> Option<HeaderValue> {
    match (headers.get(ETAG), coding) {
        (Some(own), Some(coding)) => Some(coding.tag(own)),
        (Some(own), None) => Some(own.clone()),
        (None, _) => of_content,
    }
}
