//! HTTP/2, with a write timeout for each stream.

use super::date;
use super::request_room::{RequestRoom, refusal};
use super::state::{Connection, MAX_HEAD_BYTES};
use super::tracked_stream::TrackedStream;
use crate::http::activity::InFlight;
use crate::http::delivery::{AnswerLabel, Delivery};
use crate::http::request_body::HTTP2_WINDOW_BYTES;
use crate::http::stall::{self, Cut};
use futures_util::FutureExt;
use hyper::Request;
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use rex_engine::effects::fetch::join_cookies;
use std::convert::Infallible;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

const MAX_STREAMS: u32 = 128;

pub(super) async fn serve(connection: &Connection, stream: TrackedStream) {
    let executor =
        StreamExecutor { next: Arc::default(), write_timeout: connection.timeouts.write };
    let service = service_fn(|mut request: Request<_>| {
        let budget = connection.write_limits.budget.as_ref();
        let room = RequestRoom::take(&request, connection.activity.in_flight(), budget);
        let is_refused = room.is_none();
        let in_flight = InFlight::begin(connection.activity.clone());
        let delivery = Delivery::new(connection.activity.clone());
        *executor.next.lock() = Some((delivery.clone(), room.unwrap_or_default()));
        join_cookies(request.headers_mut());
        let response = match is_refused {
            true => std::future::ready(refusal()).left_future(),
            false => {
                connection.service.clone().answer(request, connection.peer.clone()).right_future()
            }
        };
        response.map(move |mut response| {
            if let Some(label) = response.extensions_mut().remove::<AnswerLabel>() {
                delivery.label.get_or_init(|| label);
            }
            date::add_to(response.headers_mut());
            response.body_mut().track(in_flight, Some(delivery));
            Ok::<_, Infallible>(response)
        })
    });
    let mut protocol = http2::Builder::new(executor.clone())
        .max_concurrent_streams(MAX_STREAMS)
        .initial_stream_window_size(HTTP2_WINDOW_BYTES)
        .max_header_list_size(MAX_HEAD_BYTES as u32)
        .serve_connection(TokioIo::new(stream), service);
    connection.drive(&mut protocol, http2::Connection::graceful_shutdown).await;
}

/// What a stream's task keeps.
type StreamState = (Arc<Delivery>, RequestRoom);

/// Runs each stream in a task, and drops it if it stalls, which makes hyper reset the stream.
#[derive(Clone)]
struct StreamExecutor {
    /// hyper calls the service and then at once spawns that request's stream. This passes the
    /// request's state from the one to the other.
    next: Arc<Mutex<Option<StreamState>>>,
    write_timeout: Duration,
}

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for StreamExecutor {
    fn execute(&self, stream: F) {
        let state = self.next.lock().take();
        let write_timeout = self.write_timeout;
        tokio::spawn(async move {
            let Some((delivery, _room)) = state else { return stream.await };
            tokio::select! {
                biased;
                () = stream => {}
                () = stalled(&delivery, write_timeout) => {}
            }
        });
    }
}

/// Returns when flow control has held the stream back for `limit`. While the socket itself is
/// blocked, the connection's watchdog decides.
async fn stalled(delivery: &Delivery, limit: Duration) {
    let tick = stall::tick_for(limit);
    let mut spent = Duration::ZERO;
    while spent < limit {
        // Only this task hands pieces to hyper, just before it polls this, so no waker is needed.
        poll_fn(|_| if delivery.unsent() > 0 { Poll::Ready(()) } else { Poll::Pending }).await;
        let sent = delivery.sent();
        tokio::time::sleep(tick).await;
        if delivery.sent() != sent {
            spent = Duration::ZERO;
        } else if !delivery.activity.is_write_blocked() {
            spent += tick;
        }
    }
    delivery.cut.get_or_init(|| Cut::WriteTimeout);
}
