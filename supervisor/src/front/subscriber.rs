//! The body of an event stream that the front holds open, with no worker and no deadline.

use super::body::Body;
use crate::effects::Subscription;
use bytes::Bytes;
use futures_util::stream;
use std::task::Poll;
use std::time::Duration;
use tokio::time::MissedTickBehavior;

/// Keeps proxies from closing a quiet stream, and finds clients that vanished.
const HEARTBEAT: Duration = Duration::from_secs(15);

/// It opens with a heartbeat, since some clients report nothing until the body's first byte.
pub(super) fn event_stream(subscription: Subscription) -> Body {
    let mut heartbeat = tokio::time::interval(HEARTBEAT);
    heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
    Body::chunks(stream::poll_fn(move |context| match subscription.poll_next(context.waker()) {
        Poll::Ready(event) => Poll::Ready(event.map(Ok)),
        Poll::Pending => {
            heartbeat.poll_tick(context).map(|_| Some(Ok(Bytes::from_static(b":\n\n"))))
        }
    }))
}
