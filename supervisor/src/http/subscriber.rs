//! An event stream that the front holds open, with no worker and no deadline.

use super::body::{Body, Endless};
use super::headers::forbid_proxy_buffering;
use bytes::Bytes;
use futures_util::stream;
use hyper::Response;
use rex_engine::effects::{Services, Subscription};
use rex_engine::failure::{ErrorCode, Failure};
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};
use tokio::time::MissedTickBehavior;

/// Keeps proxies from closing a quiet stream, and finds clients that vanished.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(15);
const HEARTBEAT: Bytes = Bytes::from_static(b":\n\n");

/// Returns once events published anywhere will reach the site's hub. If that link later breaks, the
/// hub's clients are closed, so that they reconnect and fetch what they missed.
pub(super) async fn listen(services: &Services, deadline: Instant) -> Result<(), Failure> {
    let hub = services.hub.clone();
    services.store.on_gap(Arc::new(move || hub.disconnect_all()));
    let too_late =
        |_| ErrorCode::DbUnavailable.because("still waiting for events after timeout_ms");
    tokio::time::timeout_at(deadline.into(), services.listen()).await.map_err(too_late)?
}

/// Gives `response` the subscription's events as its body. That opens with a heartbeat, since some
/// clients report nothing until the body's first byte.
pub(super) fn stream_events(response: &mut Response<Body>, subscription: Subscription) {
    let mut heartbeat = tokio::time::interval(HEARTBEAT_INTERVAL);
    heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let events = stream::poll_fn(move |context| match subscription.poll_next(context) {
        Poll::Ready(events) => Poll::Ready(events.ok().map(Ok)),
        Poll::Pending => heartbeat.poll_tick(context).map(|_| Some(Ok(HEARTBEAT))),
    });
    *response.body_mut() = Body::chunks(events);
    response.extensions_mut().insert(Endless);
    forbid_proxy_buffering(response.headers_mut());
}
