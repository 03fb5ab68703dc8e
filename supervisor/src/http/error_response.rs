//! The server's own answer to a request that failed.

use super::body::Body;
use super::headers::typed;
use super::socket::add_upgrade_headers;
use hyper::header::{
    CONTENT_ENCODING, CONTENT_TYPE, HeaderMap, HeaderValue, RETRY_AFTER, SEC_WEBSOCKET_VERSION,
};
use hyper::{Response, Version};
use rex_engine::entropy::RequestId;
use rex_engine::failure::{ErrorCode, Failure};

/// The headers of a failure's answer, whoever writes its body. `kept` is what middleware set.
pub(super) fn headers_for(code: ErrorCode, version: Version, mut kept: HeaderMap) -> HeaderMap {
    // These described a body that isn't coming.
    kept.remove(CONTENT_TYPE);
    kept.remove(CONTENT_ENCODING);
    if matches!(
        code,
        ErrorCode::Overloaded | ErrorCode::DbUnavailable | ErrorCode::BlobsUnavailable
    ) {
        kept.insert(RETRY_AFTER, HeaderValue::from_static("1"));
    }
    if code == ErrorCode::UpgradeRequired {
        // HTTP/2 forbids these two.
        if version < Version::HTTP_2 {
            add_upgrade_headers(&mut kept);
        }
        kept.insert(SEC_WEBSOCKET_VERSION, HeaderValue::from_static("13"));
    }
    kept
}

/// A script's own value stays.
pub(super) fn add_request_id(headers: &mut HeaderMap, id: RequestId) {
    if let Ok(id) = HeaderValue::from_str(id.text(&mut [0; _])) {
        headers.entry("x-request-id").or_insert(id);
    }
}

pub(super) fn json(failure: &Failure, id: RequestId, show_cause: bool) -> Response<Body> {
    let (status, code) = failure.code.status_and_code();
    let cause = match show_cause {
        true => format!(r#","cause":{}"#, serde_json::Value::from(failure.cause.to_string())),
        false => String::new(),
    };
    let json = format!(r#"{{"ok":false,"error":"{code}","request_id":"{id}"{cause}}}"#);
    typed(status, "application/json", Body::whole(json))
}
