//! Serves one connection: TLS, the choice of protocol, and what outlasts HTTP.

use super::state::Connection;
use super::tracked_stream::TrackedStream;
use super::{http1, http2, watchdog};
use crate::http::counts::BROKEN_CONNECTIONS;
use crate::http::poll_on_wake::poll_on_wake;
use crate::http::raw_connection::Transport;
use crate::site::tls::Certificates;
use futures_util::future::BoxFuture;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub(in crate::http) async fn serve(
    connection: Connection,
    socket: Box<dyn Transport>,
    tls: Option<Arc<Certificates>>,
) {
    // Boxed, so that its memory is freed before a subscriber's or a WebSocket's long wait.
    let http = Box::pin(async move {
        tokio::select! {
            biased;
            rest = serve_http(&connection, socket, tls) => rest,
            () = poll_on_wake(watchdog::run(&connection)) => None,
        }
    });
    let rest = http.await;
    if let Some(rest) = rest {
        rest.await;
    }
}

/// Gives what is still to be done with the connection once hyper has let go of it.
async fn serve_http(
    connection: &Connection,
    mut socket: Box<dyn Transport>,
    tls: Option<Arc<Certificates>>,
) -> Option<BoxFuture<'static, ()>> {
    if let Some(tls) = tls {
        // Boxed, so that a plain connection doesn't carry the room for a handshake.
        let handshake = Box::pin(connection.unless_stopped(tls.handshake(socket))).await?;
        socket = Box::new(handshake.inspect_err(count_failure).ok()??);
    }
    let mut stream = TrackedStream::new(
        socket,
        connection.activity.clone(),
        connection.write_limits.budget.clone(),
    );
    let speaks_http2 = connection.unless_stopped(stream.speaks_http2()).await?;
    if !speaks_http2.inspect_err(count_failure).ok()? {
        return http1::serve(connection, stream).await;
    }
    connection.activity.multiplexed.store(true, Relaxed);
    Box::pin(http2::serve(connection, stream)).await;
    None
}

/// Health checks and browsers open connections that they close unused, which is no failure.
fn count_failure(error: &io::Error) {
    if error.kind() != io::ErrorKind::UnexpectedEof {
        BROKEN_CONNECTIONS.increment();
        tracing::debug!(cause = %error, "a connection failed before its first request");
    }
}
