//! Lets a request's work outlast its answer's head, and its client.
//!
//! The work runs inside the connection's task. It moves to a task of its own only if it must: when
//! it streams, or when the client hangs up, which must not cut a handler off between two writes.

use super::body::Body;
use super::connection::{Peer, Service};
use super::headers::{finish, response_of};
use super::visit;
use crate::job::Client;
use crate::server::Server;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream;
use hyper::body::Incoming;
use hyper::{Method, Request, Response, StatusCode};
use rex_protocol::{Answer, Head};
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use tokio::sync::{mpsc, oneshot};

/// Chunks that may wait for a slow client before `res.write` does.
const CHUNKS_AHEAD: usize = 2;

impl Service for Server {
    fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
        peer: Arc<Peer>,
    ) -> impl Future<Output = Response<Body>> + Send + 'static {
        exchange(self, request, peer)
    }
}

pub(crate) fn exchange<B>(server: Arc<Server>, request: Request<B>, peer: Arc<Peer>) -> Exchange
where
    B: hyper::body::Body<Data = Bytes, Error: std::error::Error + Send> + Unpin + Send + 'static,
{
    let (sender, response) = oneshot::channel();
    let responder = Responder {
        state: State::Silent(sender),
        head_only: request.method() == Method::HEAD,
        status: StatusCode::OK,
    };
    let work = Box::pin(visit::serve(server.clone(), request, peer, responder));
    Exchange { server, work: Some(work), response }
}

pub(crate) struct Exchange {
    server: Arc<Server>,
    work: Option<BoxFuture<'static, ()>>,
    response: oneshot::Receiver<Response<Body>>,
}

impl Future for Exchange {
    type Output = Response<Body>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Response<Body>> {
        self.work.take_if(|work| work.as_mut().poll(context).is_ready());
        // Only the work sends, and it was polled just now, so the receiver needs no waker.
        match self.response.try_recv() {
            Ok(response) => Poll::Ready(response),
            Err(oneshot::error::TryRecvError::Empty) => Poll::Pending,
            Err(oneshot::error::TryRecvError::Closed) => {
                let mut response = Response::default();
                *response.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
                Poll::Ready(response)
            }
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        if let Some(work) = self.work.take().filter(|_| !std::thread::panicking()) {
            self.server.tasks.spawn(work);
        }
    }
}

/// The work's way to its client.
pub(super) struct Responder {
    state: State,
    head_only: bool,
    pub(super) status: StatusCode,
}

enum State {
    Silent(oneshot::Sender<Response<Body>>),
    /// `None` marks a clean end. Without it, the connection is aborted.
    Streaming(mpsc::Sender<Option<Bytes>>),
    Answered,
}

impl Responder {
    pub(super) fn has_begun(&self) -> bool {
        !matches!(self.state, State::Silent(_))
    }

    /// If a stream has begun, this aborts it instead.
    pub(super) fn respond(&mut self, mut response: Response<Body>) {
        self.status = response.status();
        if let State::Silent(sender) = std::mem::replace(&mut self.state, State::Answered) {
            finish(&mut response, self.head_only);
            sender.send(response).ok();
        }
    }

    pub(super) async fn end_stream(&mut self) {
        if let State::Streaming(chunks) = std::mem::replace(&mut self.state, State::Answered) {
            chunks.send(None).await.ok();
        }
    }

    fn begin_stream(&mut self, head: &Head) -> Result<(), String> {
        let (sender, receiver) = mpsc::channel(CHUNKS_AHEAD);
        let chunks = stream::unfold(receiver, async |mut receiver| match receiver.recv().await {
            Some(chunk) => Some((Ok(chunk?), receiver)),
            None => {
                // Lets hyper flush what the script did write.
                tokio::task::yield_now().await;
                Some((Err(io::Error::other("the script failed")), receiver))
            }
        });
        self.respond(response_of(head, Body::chunks(chunks)).map_err(|it| it.cause.to_string())?);
        self.state = State::Streaming(sender);
        Ok(())
    }
}

impl Client for Responder {
    async fn write(&mut self, head: Option<Head>, chunk: String) -> Answer {
        if let Some(head) = head.filter(|_| !self.has_begun())
            && let Err(cause) = self.begin_stream(&head)
        {
            return Answer::Error(cause);
        }
        let State::Streaming(chunks) = &self.state else {
            return Answer::Error("the answer is not being streamed".to_owned());
        };
        // To a client that has left, writing succeeds: the script is to run to its end.
        if !chunk.is_empty() {
            chunks.send(Some(chunk.into())).await.ok();
        }
        Answer::True
    }
}
