//! What happens to a script's or an upstream's answer before it is sent: compression under
//! `compress = "all"`, and for a large one a move to the temporary file.

use super::body::{Body, SMALL_BODY_BYTES};
use super::headers::{add_vary, body_length};
use super::{coded_tags, origin, unread};
use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt};
use hyper::header::{
    ACCEPT_ENCODING, ACCEPT_RANGES, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, ETAG,
    HeaderValue, LAST_MODIFIED,
};
use hyper::http::request::Parts;
use hyper::{Response, StatusCode};
use rex_engine::budget::{Need, Permit, Share};
use rex_engine::compression::{self, Coding, MIN_COMPRESSED_BYTES, StreamEncoder};
use std::io;
use std::sync::Arc;

/// The quickest first, since each reply is compressed anew.
const REPLY_CODINGS: [Coding; 3] = [Coding::Zstd, Coding::Brotli, Coding::Gzip];
/// A smaller reply would take as much memory to stream as it does whole.
pub(super) const MIN_SPILLED_BYTES: usize = 4 * SMALL_BODY_BYTES;

/// Compresses the answer if its type, size and client allow. A whole body must be held already.
pub(super) async fn compress(response: &mut Response<Body>, request: &Parts, budget: &Share) {
    let is_compressible = is_compressible(response);
    let is_not_modified = response.status() == StatusCode::NOT_MODIFIED;
    let headers = response.headers_mut();
    // A 304 must have the `vary` of its 200, whose type and size it doesn't know. So every answer
    // that can lead to a 304 has it.
    let has_validator = headers.contains_key(ETAG) || headers.contains_key(LAST_MODIFIED);
    if is_compressible || ((has_validator || is_not_modified) && compression::may_compress(headers))
    {
        add_vary(headers, ACCEPT_ENCODING.as_str());
    }
    if is_not_modified {
        coded_tags::mark_not_modified(headers, request);
    }
    let request = &request.headers;
    // Another site could guess at a secret in the answer, by how well each guess compresses.
    if !is_compressible || origin::borrows_credentials(request) {
        return;
    }
    let coding = match response.body().as_whole().cloned() {
        Some(whole) => {
            let Some(coding) = Coding::preferred(request, REPLY_CODINGS) else { return };
            let Ok(compressed) = compression::compress_reply(coding, whole, budget).await else {
                return;
            };
            *response.body_mut() = Body::whole(unread::hold(compressed.into(), budget));
            coding
        }
        None => {
            let Some(coding) = Coding::preferred(request, [Coding::Gzip]) else { return };
            let Some(body) = compress_stream(response.body_mut(), budget) else { return };
            *response.body_mut() = body;
            coding
        }
    };
    let headers = response.headers_mut();
    headers.insert(CONTENT_ENCODING, HeaderValue::from_static(coding.name()));
    headers.remove(CONTENT_LENGTH);
    headers.remove(ACCEPT_RANGES);
    if let Some(etag) = headers.get_mut(ETAG) {
        *etag = coding.tag(etag);
    }
}

fn is_compressible(response: &Response<Body>) -> bool {
    let headers = response.headers();
    body_length(response).is_none_or(|length| length >= MIN_COMPRESSED_BYTES as u64)
        && !matches!(
            response.status(),
            StatusCode::NO_CONTENT | StatusCode::PARTIAL_CONTENT | StatusCode::NOT_MODIFIED
        )
        && headers.get(CONTENT_TYPE).is_some_and(compression::is_compressible)
        && compression::may_compress(headers)
}

/// `None`, with the body untouched, if there is no room for an encoder.
fn compress_stream(body: &mut Body, budget: &Share) -> Option<Body> {
    if unread::is_short(budget) {
        return None;
    }
    let permit = budget.try_reserve(StreamEncoder::STATE_BYTES, Need::New)?;
    let stream = CompressedStream {
        chunks: body.take_chunks()?,
        encoder: StreamEncoder::gzip(),
        budget: budget.clone(),
        _permit: permit,
    };
    Some(Body::chunks(stream::try_unfold(Some(stream), CompressedStream::next)))
}

struct CompressedStream {
    chunks: BoxStream<'static, io::Result<Bytes>>,
    encoder: StreamEncoder,
    budget: Share,
    _permit: Permit,
}

impl CompressedStream {
    /// Gives the next chunk, and the stream if it has more.
    async fn next(stream: Option<Self>) -> io::Result<Option<(Bytes, Option<Self>)>> {
        let Some(mut stream) = stream else { return Ok(None) };
        let Some(chunk) = stream.chunks.next().await.transpose()? else {
            return Ok(Some((stream.encoder.finish()?, None)));
        };
        let encoded = unread::hold(stream.encoder.encode(&chunk)?, &stream.budget);
        Ok(Some((encoded, Some(stream))))
    }
}

/// Moves a large whole body to the temporary file if memory is short. If that fails, the body stays
/// where it is, and its client is cut if it stalls.
pub(super) async fn spill_if_short(response: &mut Response<Body>, budget: &Share) {
    let Some(whole) = response.body().as_whole() else { return };
    let length = whole.len();
    if let Some(chunks) = spilled_if_short(whole.clone(), budget).await {
        response.headers_mut().insert(CONTENT_LENGTH, length.into());
        *response.body_mut() = Body::chunks(chunks);
    }
}

/// The bytes as they are read back from the temporary file. `None` if they are to stay in memory.
pub(super) async fn spilled_if_short(
    bytes: Bytes,
    budget: &Share,
) -> Option<BoxStream<'static, io::Result<Bytes>>> {
    if bytes.len() < MIN_SPILLED_BYTES || !unread::is_short(budget) {
        return None;
    }
    let spilled = Arc::new(budget.spill(bytes).await?);
    let length = spilled.len() as u64;
    let read = move |position: u64, count: u64| {
        let spilled = spilled.clone();
        async move { spilled.read(position as usize..(position + count) as usize).await }
    };
    Some(unread::read_in_chunks(0..length, budget.clone(), read).boxed())
}
