//! URLs as scripts write them, to be routed inside the server.

use hyper::Uri;
use rex_engine::failure::{ErrorCode, Failure};
use rex_project::routes::UrlPath;

pub(super) fn target(url: &str) -> Result<Uri, Failure> {
    match rex_http::url::encode_whole(url).parse::<Uri>() {
        Ok(uri) if url.starts_with('/') && UrlPath::parse(uri.path()).is_ok() => Ok(uri),
        _ => {
            let cause = format!("res.rewrite: {url:?} is not a path such as \"/a/b?c=1\"");
            Err(ErrorCode::Script.because(cause))
        }
    }
}
