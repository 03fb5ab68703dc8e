//! Builds the answer of `res.blob`. A blob is often a stranger's file, so its headers keep a browser
//! from running it as a part of the site.

use super::body::{Body, Verbatim};
use super::headers::set;
use super::static_files::{Selection, Validators, keep_private};
use super::unread;
use futures_util::stream;
use hyper::header::{
    ACCEPT_RANGES, CONTENT_LENGTH, CONTENT_SECURITY_POLICY, CONTENT_TYPE, ETAG, HeaderMap,
    HeaderValue, LAST_MODIFIED, X_CONTENT_TYPE_OPTIONS,
};
use hyper::http::request::Parts;
use hyper::{Method, Response, StatusCode};
use rex_engine::effects::Services;
use rex_engine::effects::blobs::Record;
use rex_engine::failure::{ErrorCode, Failure};
use rex_http::media_type;
use std::ops::Range;

/// Besides pictures, sound and film, the types in which a browser runs no script of the site's
/// origin. A sandbox would keep some of them from being shown.
const INERT_TYPES: [&str; 4] =
    ["application/json", "application/octet-stream", "application/pdf", "text/plain"];

/// An answer whose status is known, and whose content has yet to be opened.
pub(super) struct BlobAnswer {
    record: Record,
    status: StatusCode,
    headers: HeaderMap,
    range: Range<u64>,
}

impl BlobAnswer {
    /// `status` and `headers` are the script's. On success the headers are moved into the answer.
    pub(super) fn new(
        record: Record,
        request: &Parts,
        status: StatusCode,
        headers: &mut HeaderMap,
    ) -> Result<Self, Failure> {
        let length = record.size();
        if !headers.contains_key(ETAG) {
            set(headers, ETAG, format!("\"{}\"", record.sha256()));
        }
        let validators = Validators {
            etag: headers.get(ETAG),
            last_modified: headers.get(LAST_MODIFIED),
            date_is_unique: true,
            length,
        };
        // With another status or method, the blob is not what the conditions speak of.
        let selection = match request.method {
            Method::GET | Method::HEAD if status == StatusCode::OK => {
                validators.select(&request.headers, request.method == Method::GET)
            }
            _ => Selection::Whole,
        };
        let (status, range) = selection.into_answer(status, length, headers)?;
        if !headers.contains_key(CONTENT_TYPE) {
            set(headers, CONTENT_TYPE, record.media_type());
        }
        if !headers.get_all(CONTENT_TYPE).iter().all(is_inert) {
            // Beside any policy of the site's own, which then can't lift it.
            headers.append(CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox"));
        }
        headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        headers.insert(ACCEPT_RANGES, HeaderValue::from_static("bytes"));
        headers.insert(CONTENT_LENGTH, (range.end - range.start).into());
        keep_private(&request.headers, headers);
        let range = if request.method == Method::HEAD { 0..0 } else { range };
        Ok(Self { record, status, headers: std::mem::take(headers), range })
    }

    pub(super) fn status(&self) -> StatusCode {
        self.status
    }

    pub(super) async fn open(self, services: &Services) -> Result<Response<Body>, Failure> {
        let budget = services.budget.clone();
        if !self.range.is_empty() && unread::is_excessive(budget.budget()) {
            let cause = "unread answers fill the budget (buffer_limit_mb)";
            return Err(ErrorCode::Overloaded.because(cause));
        }
        let reader = services.blobs.open(&self.record, self.range).await?;
        let chunks = stream::try_unfold((reader, budget), async |(mut reader, budget)| {
            let chunk = reader.next(unread::is_short(&budget)).await?;
            Ok(chunk.map(|chunk| (unread::hold(chunk, &budget), (reader, budget))))
        });
        let mut response = Response::new(Body::chunks(chunks));
        *response.status_mut() = self.status;
        *response.headers_mut() = self.headers;
        response.extensions_mut().insert(Verbatim);
        Ok(response)
    }
}

fn is_inert(content_type: &HeaderValue) -> bool {
    let Ok(whole) = content_type.to_str() else { return false };
    let essence = media_type::essence(whole).to_ascii_lowercase();
    let is_media = ["image/", "audio/", "video/"].iter().any(|kind| essence.starts_with(kind));
    // Of several types in one header, a browser takes the last.
    !whole.contains(',')
        && (INERT_TYPES.contains(&&*essence) || is_media && !essence.contains("xml"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_types_that_are_known_to_run_no_script_escape_the_sandbox() {
        for (content_type, expected) in [
            ("image/png", true),
            ("Application/PDF", true),
            ("text/plain; charset=utf-8", true),
            ("text/html", false),
            ("IMAGE/SVG+XML", false),
            ("application/xhtml+xml", false),
            ("text/xml", false),
            ("multipart/x-mixed-replace", false),
            ("image/png;a=b,text/html", false),
        ] {
            assert_eq!(
                is_inert(&HeaderValue::from_static(content_type)),
                expected,
                "{content_type}"
            );
        }
    }
}
