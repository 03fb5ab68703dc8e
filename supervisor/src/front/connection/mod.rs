//! One client connection, from accept to close: TLS, the choice of protocol, timeouts, shutdown.

mod activity;
mod rarely;
mod watched;

pub(super) use activity::InFlight;
pub(crate) use activity::Timeouts;

use super::body::Body;
use activity::Activity;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use rarely::rarely;
use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use watched::Watched;

const MAX_HEAD_BYTES: usize = 64 << 10;
const MAX_STREAMS: u32 = 128;
/// How long input is discarded after a refusal. Closing on unread input resets the connection,
/// and the client may never see why it was refused.
const LINGER: Duration = Duration::from_secs(2);
/// At shutdown, how long an idle HTTP/2 client has to acknowledge that it is being sent away.
const FAREWELL: Duration = Duration::from_millis(200);

/// At shutdown, the time for taking up requests that the kernel has already received.
pub(super) const LAST_CALL: Duration = Duration::from_millis(20);

/// The other end of a connection.
pub(crate) struct Peer {
    pub(crate) ip: IpAddr,
    /// `ip`, formatted once.
    pub(crate) ip_text: String,
    pub(crate) secure: bool,
}

impl Peer {
    pub(crate) fn new(ip: IpAddr, secure: bool) -> Self {
        let ip = ip.to_canonical();
        Self { ip, ip_text: ip.to_string(), secure }
    }
}

/// What a listener's connections are served by.
pub(crate) trait Service: Send + Sync + 'static {
    fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
        peer: Arc<Peer>,
    ) -> impl Future<Output = Response<Body>> + Send + 'static;
}

pub(super) struct Connection<S> {
    pub(super) service: Arc<S>,
    pub(super) peer: Arc<Peer>,
    pub(super) timeouts: Timeouts,
    pub(super) stopping: CancellationToken,
}

impl<S: Service> Connection<S> {
    pub(super) async fn serve(self, socket: TcpStream, tls: Option<TlsAcceptor>) {
        let activity = Arc::new(Activity::default());
        let work = async {
            let Some(tls) = tls else { return self.converse(socket, &activity).await };
            // Boxed, so that a plain connection doesn't carry the room for a TLS one.
            Box::pin(async {
                if let Some(Ok(stream)) = self.until_last_call(tls.accept(socket)).await {
                    self.converse(stream, &activity).await;
                }
            })
            .await;
        };
        tokio::select! {
            biased;
            () = work => {}
            () = rarely(activity.overdue(self.timeouts)) => {}
        }
    }

    async fn converse(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        activity: &Arc<Activity>,
    ) {
        let mut stream = Watched::new(stream, activity);
        let Some(Ok(http2)) = self.until_last_call(stream.speaks_http2()).await else {
            return;
        };
        activity.multiplexed.store(http2, Relaxed);
        let service = service_fn(|request| {
            let in_flight = InFlight::begin(activity.clone());
            let response = self.service.clone().answer(request, self.peer.clone());
            async move { Ok::<_, Infallible>(Body::track(response.await, in_flight)) }
        });
        let io = TokioIo::new(&mut stream);
        if http2 {
            let mut builder = http2::Builder::new(TokioExecutor::new());
            builder.max_concurrent_streams(MAX_STREAMS).max_header_list_size(MAX_HEAD_BYTES as u32);
            let mut link = Box::pin(builder.serve_connection(io, service));
            self.drive(link.as_mut(), http2::Connection::graceful_shutdown, activity).await;
            return;
        }
        let ended = {
            let mut builder = http1::Builder::new();
            builder.header_read_timeout(None).max_header_size(MAX_HEAD_BYTES);
            // A request runs to its end anyway, and watching for a hang-up takes a second buffer.
            builder.half_close(true);
            let link = pin!(builder.serve_connection(io, service));
            self.drive(link, http1::Connection::graceful_shutdown, activity).await
        };
        let refused_head = ended.is_some_and(|result| result.is_err_and(|error| error.is_parse()));
        if refused_head || activity.unread_input.load(Relaxed) {
            stream.shutdown().await.ok();
            let mut nowhere = tokio::io::sink();
            let discard = tokio::time::timeout(LINGER, tokio::io::copy(&mut stream, &mut nowhere));
            self.stopping.run_until_cancelled(Box::pin(discard)).await;
        }
    }

    async fn until_last_call<F: Future>(&self, work: F) -> Option<F::Output> {
        let mut work = pin!(work);
        match self.stopping.run_until_cancelled(&mut work).await {
            None => tokio::time::timeout(LAST_CALL, work).await.ok(),
            done => done,
        }
    }

    /// Runs the connection to its end, or at shutdown to the end of the answers under way.
    async fn drive<L: Future>(
        &self,
        mut link: Pin<&mut L>,
        begin_shutdown: fn(Pin<&mut L>),
        activity: &Activity,
    ) -> Option<L::Output> {
        tokio::select! {
            biased;
            ended = &mut link => return Some(ended),
            () = rarely(self.stopping.cancelled()) => begin_shutdown(link.as_mut()),
        }
        // hyper would wait for ever on half a head, or on an HTTP/2 client that says nothing.
        loop {
            let was_quiet = activity.is_quiet();
            match tokio::time::timeout(FAREWELL, &mut link).await {
                Ok(ended) => return Some(ended),
                Err(_) if was_quiet && activity.is_quiet() => return None,
                Err(_) => {}
            }
        }
    }
}
