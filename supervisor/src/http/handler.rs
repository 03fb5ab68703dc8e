//! Starts the work for a request, and lets that work outlive the request's connection.
//!
//! The work is polled inside the connection's task, which saves a spawn for each request. It moves
//! to a task of its own if it is unfinished when hyper stops polling it: after the head of a
//! streamed answer, or when the client hangs up. So a hang-up never stops a handler half way.

use super::body::Body;
use super::client::Peer;
use super::connection::Service;
use super::request;
use super::request_body::RequestBody;
use crate::site::server::Server;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use hyper::body::Incoming;
use hyper::{Request, Response, StatusCode};
use rex_engine::budget::Budget;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use tokio::sync::oneshot::{self, error::TryRecvError};

impl Service for Server {
    fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
        peer: Arc<Peer>,
    ) -> BoxFuture<'static, Response<Body>> {
        Box::pin(handle_request(self, request, peer))
    }

    fn budget(&self) -> Option<Budget> {
        Some(self.sites.first()?.release().services.budget.budget().clone())
    }
}

pub(crate) fn handle_request<B>(
    server: Arc<Server>,
    request: Request<B>,
    peer: Arc<Peer>,
) -> ResponseFuture
where
    B: hyper::body::Body<Data = Bytes, Error: std::error::Error + Send + Sync> + Send + 'static,
{
    let (sender, response) = oneshot::channel();
    let (head, body) = request.into_parts();
    let work = Box::pin(request::serve(server.clone(), head, RequestBody::new(body), peer, sender));
    ResponseFuture { server, work: Some(work), response }
}

/// Ready as soon as the answer's head is known.
pub(crate) struct ResponseFuture {
    server: Arc<Server>,
    /// `None` once it has finished.
    work: Option<BoxFuture<'static, ()>>,
    response: oneshot::Receiver<Response<Body>>,
}

impl Future for ResponseFuture {
    type Output = Response<Body>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Response<Body>> {
        if let Some(work) = &mut self.work
            && work.as_mut().poll(context).is_ready()
        {
            self.work = None;
        }
        // Only the work sends, and it was polled just now, so the receiver needs no waker.
        match self.response.try_recv() {
            Ok(response) => Poll::Ready(response),
            Err(TryRecvError::Empty) => Poll::Pending,
            Err(TryRecvError::Closed) => {
                let mut response = Response::default();
                *response.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
                Poll::Ready(response)
            }
        }
    }
}

impl Drop for ResponseFuture {
    fn drop(&mut self) {
        if let Some(work) = self.work.take()
            && !std::thread::panicking()
        {
            self.server.tasks.spawn(work);
        }
    }
}
