//! An event stream that the front holds open, with no worker and no deadline.

use super::body::{Body, Endless};
use super::headers::forbid_proxy_buffering;
use futures_util::stream;
use hyper::Response;
use hyper::header::HeaderMap;
use rex_engine::effects::Services;
use rex_engine::effects::events::Subscriber;
use rex_engine::failure::{ErrorCode, Failure};
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};
use tokio::time::MissedTickBehavior;
use tokio::time::error::Elapsed;

/// Keeps proxies from closing a quiet stream, and finds clients that vanished.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(15);

/// Returns once events published anywhere will reach the site's hub. If that link later breaks, the
/// hub's clients are closed, so that they reconnect and fetch what they missed.
pub(super) async fn listen(services: &Services, deadline: Instant) -> Result<(), Failure> {
    let hub = services.hub.clone();
    services.store.on_gap(Arc::new(move || hub.disconnect_all()));
    tokio::time::timeout_at(deadline.into(), services.listen()).await.map_err(too_late)?
}

fn too_late(_: Elapsed) -> Failure {
    ErrorCode::DbUnavailable.because("still waiting for events after timeout_ms")
}

/// Gives `response` the channel's events as its body, from where the request says that it left off.
pub(super) async fn stream_events(
    response: &mut Response<Body>,
    request: &HeaderMap,
    channel: String,
    services: &Services,
    deadline: Instant,
) -> Result<(), Failure> {
    listen(services, deadline).await?;
    let last_id = request.get("last-event-id").map(|id| id.as_bytes()).filter(|id| !id.is_empty());
    let opening =
        Subscriber::open(&services.hub, &services.store, &services.budget, channel, last_id);
    let mut subscriber =
        tokio::time::timeout_at(deadline.into(), opening).await.map_err(too_late)??;
    // The first tick is at once, since some clients report nothing until the body's first byte.
    let mut heartbeat = tokio::time::interval(HEARTBEAT_INTERVAL);
    heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let events = stream::poll_fn(move |context| match subscriber.poll_next(context) {
        Poll::Ready(events) => Poll::Ready(events.map(Ok)),
        Poll::Pending => heartbeat.poll_tick(context).map(|_| Some(Ok(subscriber.heartbeat()))),
    });
    *response.body_mut() = Body::chunks(events);
    response.extensions_mut().insert(Endless);
    forbid_proxy_buffering(response.headers_mut());
    Ok(())
}
