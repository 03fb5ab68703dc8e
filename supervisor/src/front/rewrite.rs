//! URLs as scripts write them, to be routed inside the server.

use crate::failure::{Failure, Fault};
use crate::routes::UrlPath;
use hyper::Uri;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

/// What a script may write in a URL, but a URL may not hold.
const NOT_IN_URLS: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

pub(crate) fn escape_url(url: &str) -> String {
    utf8_percent_encode(url, NOT_IN_URLS).to_string()
}

pub(super) fn target(url: &str) -> Result<Uri, Failure> {
    let parsed = escape_url(url).parse::<Uri>().ok();
    parsed.filter(|uri| url.starts_with('/') && UrlPath::parse(uri.path()).is_ok()).ok_or_else(
        || {
            Fault::Script
                .because(format!("res.rewrite: {url:?} is not a path such as \"/a/b?c=1\""))
        },
    )
}
