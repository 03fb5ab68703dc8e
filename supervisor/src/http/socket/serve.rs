//! A socket's life, from its 101 to its close script.
//!
//! Only pings are read while a script runs, which is the client's back-pressure. The socket is closed
//! only between two runs, so whatever happens to the connection, no run is cut short.

use super::frames::{
    DROPPED, GOING_AWAY, SCRIPT_FAILED, SERVICE_RESTART, TRY_AGAIN_LATER, close_frame,
};
use super::reader::{Closing, MessageLimits, MessageReader};
use super::scripts::{Event, Scripts, SocketKind};
use crate::http::counts::OPEN_SOCKETS;
use crate::http::poll_on_wake::poll_on_wake;
use crate::http::raw_connection::{RawConnection, RawWriter, WriteError};
use crate::site::Site;
use crate::site::server::Server;
use bytes::Bytes;
use futures_util::future::maybe_done;
use rex_engine::effects::Subscription;
use rex_engine::effects::events::{End, websocket_frame};
use rex_engine::entropy::RequestId;
use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{sleep, timeout};
use tungstenite::protocol::frame::coding::{Control, OpCode};

/// Under the minute after which common proxies close a silent connection.
const MAX_PING_INTERVAL: Duration = Duration::from_secs(30);
/// At a shutdown, how long a client has to take its close frame and answer it.
const SHUTDOWN_CLOSING_TIME: Duration = Duration::from_millis(500);

pub(in crate::http) struct Socket {
    server: Arc<Server>,
    site_index: usize,
    outbox: Subscription,
    scripts: Scripts,
}

impl Socket {
    /// `site` is one of the server's.
    pub(in crate::http) fn new(
        server: &Arc<Server>,
        site: &Site,
        id: RequestId,
        kind: SocketKind,
        outbox: Subscription,
        state: String,
    ) -> Self {
        let site_index = server.sites.element_offset(site).expect("the site is the server's");
        let scripts = Scripts { id, kind, state };
        Self { server: server.clone(), site_index, outbox, scripts }
    }

    /// Whatever an idle socket isn't doing is boxed, to keep thousands of them small.
    pub(in crate::http) async fn serve(self, connection: RawConnection) {
        let _open = OPEN_SOCKETS.raise(1);
        let Self { server, site_index, outbox, mut scripts } = self;
        let site = &server.sites[site_index];
        let mut reader = MessageReader::new(connection.reader);
        let mut sending = pin!(maybe_done(send_frames(connection.writer, &outbox)));
        let Closing { code, reason } = {
            let receiving = pin!(handle_messages(&mut scripts, &mut reader, site, &outbox));
            tokio::select! {
                biased;
                // In a busy room, most wake-ups are only for sending.
                closing = poll_on_wake(receiving) => closing,
                never = async {
                    sending.as_mut().await;
                    pending().await
                } => never,
            }
        };
        let code = outbox.close(code, close_frame(code, reason));
        tracing::debug!(site = site.engine.name, request_id = %scripts.id, code, "closing a socket");

        let say_goodbye = async {
            sending.await;
            reader.connection.linger().await;
        };
        let shut_down = async {
            server.stopping.cancelled().await;
            sleep(SHUTDOWN_CLOSING_TIME).await;
        };
        let hang_up = async {
            if code != DROPPED {
                tokio::select! {
                    () = say_goodbye => {}
                    () = shut_down => {}
                }
            }
        };
        Box::pin(async {
            tokio::join!(hang_up, scripts.handle(Event::Close(code), site, &outbox))
        })
        .await;
    }
}

/// Runs the open script and then each message's, until the socket is to be closed.
async fn handle_messages(
    scripts: &mut Scripts,
    reader: &mut MessageReader,
    site: &Site,
    outbox: &Subscription,
) -> Closing {
    let failed = Closing { code: SCRIPT_FAILED, reason: "" };
    if !Box::pin(run_script(scripts, Event::Open, reader, site, outbox)).await {
        return failed;
    }
    let mut limits = limits_of(site);
    loop {
        let next = async {
            wait_with_pings(reader, limits.idle_timeout, outbox).await?;
            limits = limits_of(site);
            Box::pin(reader.read(&limits, outbox)).await
        };
        let received = tokio::select! {
            biased;
            end = poll_fn(|context| outbox.poll_end(context)) => Err(closing_for(end)),
            received = next => received,
        };
        match received {
            Ok(None) => {}
            Ok(Some(received)) => {
                let event = Event::Message(received.message);
                if !Box::pin(run_script(scripts, event, reader, site, outbox)).await {
                    return failed;
                }
            }
            Err(closing) => return closing,
        }
    }
}

/// False if the socket can't go on. A client that gets no pong takes the server for dead.
async fn run_script(
    scripts: &mut Scripts,
    event: Event,
    reader: &mut MessageReader,
    site: &Site,
    outbox: &Subscription,
) -> bool {
    tokio::select! {
        biased;
        can_go_on = scripts.handle(event, site, outbox) => can_go_on,
        never = reader.answer_pings(outbox) => match never {},
    }
}

/// A message is held whole, and crosses to a worker in one frame.
const MAX_MESSAGE_BYTES: u64 = 1 << 30;

fn limits_of(site: &Site) -> MessageLimits {
    let release = site.release();
    let config = &release.config().server;
    MessageLimits {
        max_bytes: config.max_body_bytes.min(MAX_MESSAGE_BYTES) as usize,
        timeout: config.body_timeout,
        idle_timeout: config.idle_timeout,
        budget: release.services.budget.clone(),
    }
}

/// Pings a silent client, and takes it for dead once it has been silent for `idle_timeout`.
async fn wait_with_pings(
    reader: &mut MessageReader,
    idle_timeout: Duration,
    outbox: &Subscription,
) -> Result<(), Closing> {
    let interval = MAX_PING_INTERVAL.min(idle_timeout / 2);
    let mut silence = Duration::ZERO;
    loop {
        if let Ok(result) = timeout(interval, reader.wait_for_input()).await {
            return result;
        }
        silence += interval;
        if silence >= idle_timeout {
            return Err(Closing::dropped());
        }
        outbox.send(websocket_frame(OpCode::Control(Control::Ping), b""));
    }
}

fn closing_for(end: End) -> Closing {
    match end {
        End::Behind => Closing { code: TRY_AGAIN_LATER, reason: "too far behind" },
        End::Interrupted => {
            Closing { code: SERVICE_RESTART, reason: "events may have been missed" }
        }
        End::Shutdown => Closing { code: GOING_AWAY, reason: "" },
        End::Closed(code) => Closing { code, reason: "" },
    }
}

/// Sends what comes into the outbox, up to and including the close frame.
async fn send_frames(mut writer: RawWriter, outbox: &Subscription) {
    let mut is_broken = false;
    while let Ok(frames) = poll_fn(|context| outbox.poll_next(context)).await {
        if is_broken {
            continue;
        }
        match writer.write(frames).await {
            Ok(()) => {}
            // The reader will find that out too, after the messages that came before.
            Err(WriteError::Io(_)) => is_broken = true,
            Err(WriteError::Stalled(_)) => {
                outbox.close(DROPPED, Bytes::new());
                return;
            }
        }
    }
    writer.shut_down().await;
}
