//! Bounds the memory of requests that a connection's own allowance doesn't cover: those with a
//! large head, and the many streams that an HTTP/2 connection may have.

use crate::http::body::Body;
use crate::http::counts::REFUSED_BODIES;
use hyper::header::{HeaderValue, RETRY_AFTER};
use hyper::{Request, Response, StatusCode};
use rex_engine::budget::{Budget, InPortion, Portion, SetAside};

/// A request's task and state.
const REQUEST_BYTES: usize = 8 << 10;
/// A head is held as it was received, and as it is sent to a worker.
const COPIES_OF_HEAD: usize = 2;
/// A connection's own allowance covers this many requests, if their heads are no larger than this.
const FREE_REQUESTS: u32 = 4;
const FREE_HEAD_BYTES: usize = 4 << 10;
/// The other requests may together take three eighths of the budget, and at least this.
const MIN_TOTAL_BYTES: usize = 16 << 20;

/// Keep it for as long as the request. The default is for one that is not counted.
#[derive(Default)]
pub(super) struct RequestRoom {
    _counted: Option<(SetAside, InPortion)>,
}

impl RequestRoom {
    /// `open` counts the connection's other requests. `None` if there is no room.
    pub(super) fn take<B>(
        request: &Request<B>,
        open: u32,
        budget: Option<&Budget>,
    ) -> Option<Self> {
        let fields =
            request.headers().iter().map(|(name, value)| name.as_str().len() + value.len());
        let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
        let head_bytes = target + fields.sum::<usize>();
        let is_free = open < FREE_REQUESTS && head_bytes <= FREE_HEAD_BYTES;
        let Some(budget) = budget.filter(|_| !is_free) else { return Some(Self::default()) };

        let bytes = REQUEST_BYTES + COPIES_OF_HEAD * head_bytes;
        let limit = (budget.status().buffer_limit / 8 * 3).max(MIN_TOTAL_BYTES);
        let fits = budget.portion(Portion::ExtraRequests) + bytes <= limit;
        fits.then(|| Self {
            _counted: Some((budget.set_aside(bytes), budget.add_to(Portion::ExtraRequests, bytes))),
        })
    }
}

/// The answer to a request that got no room. It has no body, which HTTP/2's flow control could hold
/// back along with the stream.
pub(super) fn refusal() -> Response<Body> {
    REFUSED_BODIES.increment();
    let mut response = Response::default();
    *response.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
    response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1"));
    response
}
