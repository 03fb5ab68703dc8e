//! What both versions of HTTP need to know of a connection, and how either ends at a shutdown.

use super::buffers::Buffers;
use crate::http::activity::Activity;
use crate::http::body::Body;
use crate::http::client::Peer;
use crate::http::counts::{BROKEN_CONNECTIONS, MALFORMED_REQUESTS};
use crate::http::poll_on_wake::poll_on_wake;
use crate::http::raw_connection::WriteLimits;
use futures_util::future::BoxFuture;
use hyper::body::Incoming;
use hyper::{Request, Response};
use rex_engine::budget::Budget;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio_util::sync::CancellationToken;

pub(super) const MAX_HEAD_BYTES: usize = 64 << 10;
/// How often a connection is checked for idleness at shutdown. It is also how long an idle HTTP/2
/// client has to acknowledge the GOAWAY.
pub(super) const SHUTDOWN_POLL_INTERVAL: Duration = Duration::from_millis(200);
/// At shutdown, the time for taking up requests that the kernel has already received.
pub(in crate::http) const SHUTDOWN_ACCEPT_WINDOW: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Timeouts {
    pub(crate) header: Duration,
    pub(crate) idle: Duration,
    pub(crate) write: Duration,
}

/// What a listener's connections are served by.
pub(crate) trait Service: Send + Sync + 'static {
    fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
        peer: Arc<Peer>,
    ) -> BoxFuture<'static, Response<Body>>;

    /// The budget that its answers count against, if they do.
    fn budget(&self) -> Option<Budget> {
        None
    }
}

pub(in crate::http) struct Connection {
    pub(in crate::http) service: Arc<dyn Service>,
    pub(in crate::http) peer: Arc<Peer>,
    pub(in crate::http) activity: Arc<Activity>,
    /// `None` if the service has no budget.
    pub(in crate::http) buffers: Option<Buffers>,
    pub(in crate::http) timeouts: Timeouts,
    pub(in crate::http) write_limits: WriteLimits,
    /// This connection's own: the server's shutdown cancels it, and so does its idle timeout.
    pub(in crate::http) stopping: CancellationToken,
    /// Another supervisor has taken over the listener.
    pub(in crate::http) handing_over: CancellationToken,
}

/// How hyper's part in a connection ended.
pub(super) enum Ending {
    Finished(hyper::Result<()>),
    /// The head of an endless answer has been written.
    Detached,
    /// It was told to stop, and had no answer under way.
    Abandoned,
}

impl Connection {
    /// `None` if the connection was told to stop, and `work` didn't finish just after.
    pub(super) async fn unless_stopped<F: Future>(&self, work: F) -> Option<F::Output> {
        let mut work = pin!(work);
        match self.stopping.run_until_cancelled(&mut work).await {
            None => tokio::time::timeout(SHUTDOWN_ACCEPT_WINDOW, work).await.ok(),
            done => done,
        }
    }

    /// Runs the connection to its end, or once it is told to stop, to the end of its answers.
    pub(super) async fn drive<P: Future<Output = hyper::Result<()>> + Unpin>(
        &self,
        protocol: &mut P,
        begin_shutdown: fn(Pin<&mut P>),
    ) -> Ending {
        let mut is_handed_over = false;
        while !self.stopping.is_cancelled() {
            let told = async {
                tokio::select! {
                    () = self.stopping.cancelled() => {}
                    () = self.handing_over.cancelled(), if !is_handed_over => {}
                }
            };
            tokio::select! {
                biased;
                ending = poll_fn(|context| self.poll_protocol(protocol, context)) => return ending,
                () = poll_on_wake(told) => is_handed_over = true,
            }
            // An idle HTTP/1 connection stays open, since its client may be sending a request now.
            self.activity.close_after_answer.store(true, Relaxed);
            if self.activity.multiplexed.load(Relaxed) {
                begin_shutdown(Pin::new(protocol));
            }
        }
        // A request that has come already is still served.
        let poll_once = poll_fn(|context| Poll::Ready(self.poll_protocol(protocol, context)));
        if let Poll::Ready(ending) = poll_once.await {
            return ending;
        }
        begin_shutdown(Pin::new(protocol));
        // hyper would wait for ever on half a head, or on an HTTP/2 client that says nothing.
        loop {
            let could_close = self.activity.can_close_now();
            let ended = poll_fn(|context| self.poll_protocol(protocol, context));
            match tokio::time::timeout(SHUTDOWN_POLL_INTERVAL, ended).await {
                Ok(ending) => return ending,
                Err(_) if could_close && self.activity.can_close_now() => return Ending::Abandoned,
                Err(_) => {}
            }
        }
    }

    fn poll_protocol<P: Future<Output = hyper::Result<()>> + Unpin>(
        &self,
        protocol: &mut P,
        context: &mut Context<'_>,
    ) -> Poll<Ending> {
        let activity = &self.activity;
        match Pin::new(protocol).poll(context) {
            Poll::Ready(result) => {
                self.count_failure(&result);
                Poll::Ready(Ending::Finished(result))
            }
            // hyper flushes before it waits, so a head that isn't blocked has been written.
            Poll::Pending
                if activity.leaves_hyper.load(Relaxed) && !activity.is_write_blocked() =>
            {
                Poll::Ready(Ending::Detached)
            }
            Poll::Pending => Poll::Pending,
        }
    }

    fn count_failure(&self, result: &hyper::Result<()>) {
        let Err(error) = result else { return };
        // An answer that failed on this side is counted as cut, and leaving ends a stream.
        let is_expected =
            error.is_user() || error.is_shutdown() || self.activity.open_ended.load(Relaxed);
        if error.is_parse() {
            MALFORMED_REQUESTS.increment();
        } else if !is_expected {
            BROKEN_CONNECTIONS.increment();
        }
        tracing::debug!(ip = self.peer.ip_text, cause = %error, "a connection failed");
    }
}
