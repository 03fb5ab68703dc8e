//! Bounds the memory of HTTP/2 streams, of which each connection may have many.

use crate::budget::{Budget, SetAside};
use crate::front::counts::{Counter, Raised};
use hyper::Request;

/// A stream's task, and the state of its request.
const STREAM_BYTES: usize = 8 << 10;
/// A connection's own allowance covers this many streams, if their heads are no larger than this.
const FREE_STREAMS: u32 = 4;
const FREE_HEAD_BYTES: usize = 8 << 10;
/// The other streams may together take three eighths of the budget, and at least this.
const MIN_TOTAL_BYTES: usize = 16 << 20;

static TOTAL_BYTES: Counter = Counter::new();

/// Keep it for as long as the stream. The default is for one that is not counted.
#[derive(Default)]
pub(super) struct StreamRoom {
    _counted: Option<(SetAside, Raised)>,
}

impl StreamRoom {
    /// `open` counts the connection's other streams. `None` if there is no room.
    pub(super) fn take<B>(request: &Request<B>, open: u32, budget: &Budget) -> Option<Self> {
        let fields =
            request.headers().iter().map(|(name, value)| name.as_str().len() + value.len());
        let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
        let head_bytes = target + fields.sum::<usize>();
        if open < FREE_STREAMS && head_bytes <= FREE_HEAD_BYTES {
            return Some(Self::default());
        }
        let bytes = STREAM_BYTES + head_bytes;
        let limit = (budget.status().buffer_limit / 8 * 3).max(MIN_TOTAL_BYTES);
        let fits = TOTAL_BYTES.get() as usize + bytes <= limit;
        fits.then(|| Self {
            _counted: Some((budget.set_aside(bytes), TOTAL_BYTES.raise(bytes as u64))),
        })
    }
}
