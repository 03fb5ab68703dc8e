//! Sends a request's one answer to its client, either whole or as a script streams it.

use super::body::{Body, Endless, OpenEnded, SMALL_BODY_BYTES, UnreadInput};
use super::delivery::AnswerLabel;
use super::headers::{body_length, forbid_proxy_buffering, response_of, strip_forbidden_body};
use super::reply::{MIN_SPILLED_BYTES, spilled_if_short};
use super::unread;
use super::{dev, error_response};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream, StreamExt};
use hyper::http::request::Parts;
use hyper::{Method, Response, StatusCode};
use rex_engine::Release;
use rex_engine::body::{Extent, ReceivedBody};
use rex_engine::budget::Share;
use rex_engine::effects::Caller;
use rex_engine::entropy::RequestId;
use rex_engine::failure::Failure;
use rex_protocol::{Answer, BodyPart, Head};
use std::io;
use tokio::sync::{mpsc, oneshot};

/// How many chunks may be queued for a slow client before `res.write` waits.
const MAX_QUEUED_CHUNKS: usize = 2;

pub(super) type ResponseSender = oneshot::Sender<Response<Body>>;

pub(super) struct Responder<'a> {
    state: State,
    request: &'a Parts,
    id: RequestId,
    site: &'a str,
    release: &'a Release,
    /// Whether the client may still be sending the request's body.
    pub(super) has_unread_input: bool,
    /// Whether the answer is that to a failure, whatever status an error page gives it.
    pub(super) has_failed: bool,
    /// The request's body, if that is on disk.
    pub(super) large_body: Option<Box<ReceivedBody>>,
    /// The status that was sent, for the log.
    pub(super) status: StatusCode,
}

enum State {
    NotStarted(ResponseSender),
    /// Sending `None` ends the body cleanly. Dropping the sender without it aborts the connection.
    Streaming(mpsc::Sender<Option<Chunk>>),
    Finished,
}

/// What one `res.write` gave.
enum Chunk {
    InMemory(Bytes),
    Spilled(BoxStream<'static, io::Result<Bytes>>),
}

impl<'a> Responder<'a> {
    pub(super) fn new(
        sender: ResponseSender,
        request: &'a Parts,
        id: RequestId,
        site: &'a str,
        release: &'a Release,
    ) -> Self {
        let state = State::NotStarted(sender);
        Self {
            state,
            request,
            id,
            site,
            release,
            has_unread_input: false,
            has_failed: false,
            large_body: None,
            status: StatusCode::OK,
        }
    }

    pub(super) fn has_started(&self) -> bool {
        !matches!(self.state, State::NotStarted(_))
    }

    /// If a stream has started, this aborts it instead.
    pub(super) fn respond(&mut self, mut response: Response<Body>) {
        let State::NotStarted(sender) = std::mem::replace(&mut self.state, State::Finished) else {
            return;
        };
        self.status = response.status();
        if self.has_failed || self.status.is_server_error() {
            error_response::add_request_id(response.headers_mut(), self.id);
        }
        dev::add_script(&mut response, self.request);
        let is_head_request = self.request.method == Method::HEAD;
        strip_forbidden_body(&mut response, is_head_request);
        if is_head_request {
            response.extensions_mut().clear();
        } else if let Some(label) = self.label_for(&response) {
            response.extensions_mut().insert(label);
        }
        if self.has_unread_input {
            response.extensions_mut().insert(UnreadInput);
        }
        sender.send(response).ok();
    }

    /// `None` for an answer that is too small to be cut, or that is meant never to end.
    fn label_for(&self, response: &Response<Body>) -> Option<AnswerLabel> {
        if response.body().as_whole().is_some_and(|whole| whole.len() <= SMALL_BODY_BYTES) {
            return None;
        }
        let is_endless = response.extensions().get::<Endless>().is_some();
        (!is_endless).then(|| AnswerLabel {
            site: self.site.to_owned(),
            uri: self.request.uri.clone(),
            id: self.id,
            status: response.status().as_u16(),
            length: body_length(response),
            logs_departure: self.release.config().log.requests,
        })
    }

    pub(super) async fn end_stream(&mut self) {
        if let State::Streaming(chunks) = std::mem::replace(&mut self.state, State::Finished) {
            chunks.send(None).await.ok();
        }
    }

    fn start_stream(&mut self, head: &Head) -> Result<(), Failure> {
        let (sender, receiver) = mpsc::channel(MAX_QUEUED_CHUNKS);
        let chunks = stream::unfold(receiver, async |mut receiver| match receiver.recv().await {
            Some(Some(chunk)) => Some((Ok(chunk), receiver)),
            Some(None) => None,
            None => {
                // Lets hyper flush what the script did write before the connection is aborted.
                tokio::task::yield_now().await;
                Some((Err(io::Error::other("the script failed")), receiver))
            }
        });
        let chunks = chunks.flat_map(|chunk| match chunk {
            Ok(Chunk::InMemory(bytes)) => stream::iter([Ok(bytes)]).left_stream(),
            Ok(Chunk::Spilled(pieces)) => pieces.right_stream(),
            Err(error) => stream::iter([Err(error)]).left_stream(),
        });
        let mut response = response_of(head, Body::chunks(chunks))?;
        forbid_proxy_buffering(response.headers_mut());
        response.extensions_mut().insert(OpenEnded);
        self.respond(response);
        self.state = State::Streaming(sender);
        Ok(())
    }
}

impl Caller for Responder<'_> {
    fn write(&mut self, head: Option<Head>, chunk: Bytes) -> BoxFuture<'_, Answer> {
        Box::pin(async move {
            if let Some(head) = head
                && !self.has_started()
                && let Err(failure) = self.start_stream(&head)
            {
                return Answer::Error(failure.cause.to_string());
            }
            let State::Streaming(chunks) = &self.state else {
                return Answer::Error("the answer is not being streamed".to_owned());
            };
            let budget = &self.release.services.budget;
            if chunk.len() >= MIN_SPILLED_BYTES {
                Box::pin(queue_large(chunks, chunk, budget)).await;
            } else if !chunk.is_empty() {
                chunks.send(Some(Chunk::InMemory(unread::hold(chunk, budget)))).await.ok();
            }
            if self.has_client() { Answer::True } else { Answer::None }
        })
    }

    fn body(&self, part: BodyPart) -> Option<Extent> {
        self.large_body.as_ref()?.part(part)
    }

    fn has_client(&self) -> bool {
        matches!(&self.state, State::Streaming(chunks) if !chunks.is_closed())
    }
}

/// A chunk that has room neither in memory nor on disk stays paid for by its call, which lasts
/// until the client has taken it or is cut.
async fn queue_large(chunks: &mpsc::Sender<Option<Chunk>>, chunk: Bytes, budget: &Share) {
    // Only the client can end this wait, so it is cut if it stalls while memory is needed.
    let waiting = unread::add(chunk.len(), budget.budget());
    let Ok(place) = chunks.reserve().await else { return };
    drop(waiting);
    if let Some(pieces) = spilled_if_short(chunk.clone(), budget).await {
        place.send(Some(Chunk::Spilled(pieces)));
        return;
    }
    let (chunk, taken) = unread::hold_until_taken(chunk, budget);
    place.send(Some(Chunk::InMemory(chunk)));
    if budget.is_exhausted() {
        taken.await.ok();
    }
}
