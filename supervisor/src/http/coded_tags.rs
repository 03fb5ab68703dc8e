//! The entity tags of answers that are compressed under `compress = "all"`.
//!
//! A compressed answer has the script's tag with a mark of its coding. The mark is taken off when
//! the client sends the tag back, since the script knows only its own, and put on again in a 304.

use hyper::header::{ETAG, HeaderMap, HeaderName, HeaderValue, IF_MATCH, IF_NONE_MATCH};
use hyper::http::request::Parts;
use rex_engine::compression::Coding;

/// `if-none-match` as the client sent it.
#[derive(Clone)]
struct CachedTags(String);

pub(super) fn unmark_request(request: &mut Parts) {
    unmark(&mut request.headers, IF_MATCH, Coding::ALL);
    // A cache lists every copy that it has, and must not be told to use one that its client can't.
    let accepted = Coding::ALL.map(|coding| Coding::preferred(&request.headers, [coding]));
    if let Some(sent) = unmark(&mut request.headers, IF_NONE_MATCH, accepted.into_iter().flatten())
    {
        request.extensions.insert(CachedTags(sent));
    }
}

/// Gives the header as it was, if that had a mark.
fn unmark(
    headers: &mut HeaderMap,
    name: HeaderName,
    codings: impl IntoIterator<Item = Coding>,
) -> Option<String> {
    headers.get(&name)?;
    let lines: Vec<_> = headers.get_all(&name).iter().map(HeaderValue::as_bytes).collect();
    let sent = String::from_utf8(lines.join(&b", "[..])).ok()?;
    let unmarked = codings.into_iter().fold(sent.clone(), |tags, it| tags.replace(it.mark(), ""));
    headers.insert(name, HeaderValue::try_from(&unmarked).ok().filter(|_| unmarked != sent)?);
    Some(sent)
}

/// Gives a 304 the tag that the client's copy came with.
pub(super) fn mark_not_modified(answer: &mut HeaderMap, request: &Parts) {
    let Some(CachedTags(sent)) = request.extensions.get() else { return };
    let Some(own) = answer.get_mut(ETAG) else { return };
    let is_sent = |tag: &HeaderValue| {
        sent.contains(String::from_utf8_lossy(tag.as_bytes()).trim_start_matches("W/"))
    };
    let held = Coding::ALL.into_iter().filter(|coding| is_sent(&coding.tag(own)));
    if let Some(coding) = Coding::preferred(&request.headers, held) {
        *own = coding.tag(own);
    }
}
