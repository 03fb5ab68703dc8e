//! The plain answer to a request that failed.

use super::body::{Body, UnreadInput};
use super::headers::typed;
use crate::entropy::RequestId;
use crate::failure::{Failure, Fault};
use hyper::Response;
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE, HeaderMap, HeaderValue, RETRY_AFTER};

/// The headers of a failure's answer, whoever writes its body. `kept` is what middleware set.
pub(super) fn headers_for(fault: Fault, mut kept: HeaderMap) -> HeaderMap {
    // These described a body that isn't coming.
    kept.remove(CONTENT_TYPE);
    kept.remove(CONTENT_ENCODING);
    if matches!(fault, Fault::Overloaded | Fault::DbUnavailable) {
        kept.insert(RETRY_AFTER, HeaderValue::from_static("1"));
    }
    kept
}

pub(super) fn plain(failure: &Failure, id: RequestId, show_cause: bool) -> Response<Body> {
    let (status, code) = failure.fault.status_and_code();
    let cause = match show_cause {
        true => format!(r#","cause":{}"#, serde_json::Value::from(failure.cause.to_string())),
        false => String::new(),
    };
    let json = format!(r#"{{"ok":false,"error":"{code}","request_id":"{id}"{cause}}}"#);
    let mut response = typed(status, "application/json", Body::whole(json));
    if matches!(failure.fault, Fault::BodyTooLarge | Fault::BodyTimeout) {
        response.extensions_mut().insert(UnreadInput);
    }
    response
}
