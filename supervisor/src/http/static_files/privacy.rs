//! Keeps a file that was let through for one user out of the caches that users share.

use crate::http::headers::set;
use hyper::header::{CACHE_CONTROL, HeaderMap};
use rex_engine::compression::list_items;

/// A header with one of these in its name says who the client is.
const CREDENTIAL_WORDS: [&str; 6] = ["cookie", "auth", "token", "key", "session", "secret"];

/// For a file that scripts have let through. `answer` has the headers that they set.
pub(in crate::http) fn keep_private(request: &HeaderMap, answer: &mut HeaderMap) {
    let is_credential = |name: &str| CREDENTIAL_WORDS.iter().any(|word| name.contains(word));
    if !request.keys().any(|name| is_credential(name.as_str())) {
        return;
    }
    let mut directives: Vec<_> = list_items(answer, &CACHE_CONTROL).collect();
    let speaks_of_sharing = |directive: &&str| {
        let name = directive.split('=').next().unwrap_or_default();
        ["public", "private", "s-maxage", "no-store"].iter().any(|it| it.eq_ignore_ascii_case(name))
    };
    if !directives.iter().any(speaks_of_sharing) {
        directives.insert(0, "private");
        let line = directives.join(", ");
        set(answer, CACHE_CONTROL, line);
    }
}
