//! Runs a socket's scripts, and performs their `ws.*` calls.

use super::frames::close_frame;
use crate::http::subscriber;
use crate::site::Site;
use futures_util::future::BoxFuture;
use rex_engine::effects::events::websocket_frame;
use rex_engine::effects::{Caller, Services, Subscription};
use rex_engine::entropy::RequestId;
use rex_engine::failure::{ErrorCode, Failure};
use rex_engine::invocation::{Invocation, Session};
use rex_engine::{Ending, Release};
use rex_project::routes::Routes;
use rex_protocol::{Answer, Input, Outcome, ScriptId, SocketCall, SocketEvent, SocketMessage};
use std::future::poll_fn;
use std::time::Instant;
use tungstenite::protocol::frame::coding::{Data, OpCode};

/// The limit that `events.publish` has.
const MAX_RELAYED_BYTES: usize = 4 << 20;

/// Which scripts a socket runs. They are looked up anew each time, so a reload reaches it.
pub(in crate::http) enum SocketKind {
    /// `routes/_sockets/NAME.rex` and its companions.
    Named(String),
    /// `routes/_ws/NAME.rex`, whose reply goes to the channel of that name.
    Relay(String),
}

pub(super) enum Event {
    Open,
    Message(SocketMessage),
    Close(u16),
}

impl SocketKind {
    fn file(&self) -> String {
        match self {
            Self::Named(name) => format!("_sockets/{name}.rex"),
            Self::Relay(name) => format!("_ws/{name}.rex"),
        }
    }

    /// `None` if the event needs no script.
    fn script_for(&self, event: &Event, routes: &Routes) -> Result<Option<ScriptId>, Failure> {
        let script = match (self, event) {
            (Self::Named(name), Event::Open) => {
                return Ok(routes.socket(name).and_then(|it| it.open));
            }
            (Self::Named(name), Event::Close(_)) => {
                return Ok(routes.socket(name).and_then(|it| it.close));
            }
            (Self::Named(name), Event::Message(_)) => routes.socket(name).map(|it| it.message),
            (Self::Relay(name), Event::Message(SocketMessage::Text(_))) => routes.relay(name),
            (Self::Relay(_), _) => return Ok(None),
        };
        let removed = || ErrorCode::Script.because(format!("{} has been removed", self.file()));
        script.map(Some).ok_or_else(removed)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("a socket can be on at most {} channels", Subscription::MAX_CHANNELS)]
pub(in crate::http) struct TooManyChannels;

pub(in crate::http) fn join(outbox: &Subscription, channel: &str) -> Result<(), TooManyChannels> {
    outbox.join(channel).then_some(()).ok_or(TooManyChannels)
}

/// What lasts from one of a socket's runs to the next.
pub(super) struct Scripts {
    /// That of the request that opened the socket.
    pub(super) id: RequestId,
    pub(super) kind: SocketKind,
    /// JSON.
    pub(super) state: String,
}

impl Scripts {
    /// False if the socket can't go on. Every failure is logged.
    pub(super) async fn handle(
        &mut self,
        event: Event,
        site: &Site,
        outbox: &Subscription,
    ) -> bool {
        let release = site.release();
        let (result, can_go_on) = match self.kind.script_for(&event, &release.routes) {
            Ok(None) => return true,
            // A relay drops the message, and stays open.
            Ok(Some(script)) => (
                self.run(script, event, site, &release, outbox).await,
                matches!(self.kind, SocketKind::Relay(_)),
            ),
            Err(failure) => (Err(failure), false),
        };
        let Err(failure) = result else { return true };
        let (_, error) = failure.code.status_and_code();
        let socket = self.kind.file();
        tracing::error!(site = site.engine.name, request_id = %self.id, error, socket, "{}", failure.cause);
        site.engine.metrics.record_error(&socket, self.id, &failure);
        can_go_on
    }

    async fn run(
        &mut self,
        script: ScriptId,
        event: Event,
        site: &Site,
        release: &Release,
        outbox: &Subscription,
    ) -> Result<(), Failure> {
        let limits = &release.config().server;
        let services = &release.services;
        let began = Instant::now();
        let invocation = Invocation {
            id: self.id,
            pool: &site.engine.pool,
            generation: &release.generation,
            services,
            chain: &[script],
            gas: limits.gas_limit,
            began,
            timeout: limits.timeout,
        };
        let (data, code) = match event {
            Event::Open => (None, None),
            Event::Message(message) => (Some(message), None),
            Event::Close(code) => (None, Some(code)),
        };
        let event = SocketEvent { id: self.id.to_string(), data, state: self.state.clone(), code };
        // A socket has one run at a time, so its runs can't make the pool's queue grow without end.
        let mut session = Session::admitted();
        let mut caller = SocketCaller { outbox, services, deadline: began + limits.timeout };
        let ending = invocation.run(Input::Socket(event), &mut caller, &mut session).await;
        let outcome = ending.into_outcome().map_err(Ending::into_failure)?;
        let Outcome::Finished { reply, state } = outcome else {
            return Err(
                ErrorCode::WorkerCrashed.because("the worker ended a socket's run as a request")
            );
        };
        if let Some(state) = state.filter(|state| state.len() <= SocketEvent::MAX_STATE_BYTES) {
            self.state = state;
        }
        if let (SocketKind::Relay(channel), Some(reply)) = (&self.kind, reply) {
            relay(services, channel, &reply).await?;
        }
        Ok(())
    }
}

async fn relay(services: &Services, channel: &str, reply: &str) -> Result<(), Failure> {
    if rex_http::event_stream::framed_len(reply) > MAX_RELAYED_BYTES {
        return Err(ErrorCode::Script.because("the reply is too large for an event"));
    }
    let published = services.store.publish(channel, reply).await;
    published.map_err(|cause| ErrorCode::DbUnavailable.because(cause))
}

struct SocketCaller<'a> {
    outbox: &'a Subscription,
    services: &'a Services,
    deadline: Instant,
}

impl Caller for SocketCaller<'_> {
    /// A call succeeds even if the client has left, so that the script runs to its end.
    fn socket(&mut self, call: SocketCall) -> BoxFuture<'_, Answer> {
        Box::pin(async move {
            match call {
                SocketCall::Send(message) => {
                    poll_fn(|context| self.outbox.poll_room(context)).await;
                    let (kind, payload) = match &message {
                        SocketMessage::Text(text) => (Data::Text, text.as_bytes()),
                        SocketMessage::Binary(bytes) => (Data::Binary, &bytes[..]),
                    };
                    self.outbox.send(websocket_frame(OpCode::Data(kind), payload));
                }
                SocketCall::Join(channel) => {
                    if let Err(failure) =
                        Box::pin(subscriber::listen(self.services, self.deadline)).await
                    {
                        return Answer::Error(failure.cause.to_string());
                    }
                    if let Err(cause) = join(self.outbox, &channel) {
                        return Answer::Error(cause.to_string());
                    }
                }
                SocketCall::Leave(channel) => self.outbox.leave(&channel),
                SocketCall::Close { code, reason } => {
                    self.outbox.close(code, close_frame(code, &reason));
                }
            }
            Answer::True
        })
    }
}
