//! Receives the events of all stores that share a prefix and a database, through pub/sub.

use super::failure::Failure;
use super::node::ask;
use super::server::{Server, is_replica};
use crate::background::Background;
use crate::listeners::Listeners;
use crate::patience::{Patience, RETRY_PAUSE, TIMEOUT, within};
use parking_lot::Mutex;
use redis::{Pipeline, PushInfo, PushKind, Value};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Notify, watch};

/// A message that is no event, so servers that don't know it ignore it. `apply.lua` knows it too.
pub(super) const WAKE: &str = "wake";

/// A subscriber sends nothing else, so only a question finds a connection that died without a word.
const HEARTBEAT: Duration = Duration::from_secs(2);

/// The result of the last attempt to subscribe.
type Status = Result<(), Failure>;

pub(super) struct Subscription {
    server: Arc<Server>,
    listeners: Arc<Listeners>,
    started: Mutex<Option<(Background, watch::Receiver<Status>)>>,
}

impl Subscription {
    pub(super) fn new(server: Arc<Server>, listeners: Arc<Listeners>) -> Self {
        Self { server, listeners, started: Mutex::new(None) }
    }

    /// Starts it, unless it has started already.
    pub(super) fn start(&self) -> Result<watch::Receiver<Status>, Failure> {
        let mut started = self.started.lock();
        if let Some((_, status)) = &*started {
            return Ok(status.clone());
        }
        let (sender, status) = watch::channel(Err(Failure::TimedOut(TIMEOUT)));
        let work = stay_subscribed(self.server.clone(), self.listeners.clone(), sender);
        let thread = Background::start("db-events", work);
        let thread = thread.map_err(|error| Failure::Unreachable(error.to_string()))?;
        *started = Some((thread, status.clone()));
        Ok(status)
    }

    /// Returns when it is active, waiting as a call does.
    pub(super) async fn until_active(&self) -> Status {
        let mut status = self.start()?;
        let mut patience = Patience::new();
        if status.borrow_and_update().is_ok() {
            return Ok(());
        }
        loop {
            // The last failure may be old news, so the next attempt decides.
            within(TIMEOUT, status.changed()).await;
            let Err(failure) = status.borrow_and_update().clone() else { return Ok(()) };
            if self.server.pause_after(&failure, &mut patience).is_none() {
                return Err(failure);
            }
        }
    }
}

async fn stay_subscribed(
    server: Arc<Server>,
    listeners: Arc<Listeners>,
    status: watch::Sender<Status>,
) {
    let redis = server.url.to_string();
    let mut has_broken = false;
    loop {
        let on_active = || {
            if has_broken {
                tracing::info!(redis, "the subscription for events is back");
                // Someone may have begun to listen just as it broke.
                listeners.gap();
            }
            listeners.wake();
            let _ = status.send(Ok(()));
        };
        let Err(failure) = subscribe(&server, &listeners, on_active).await;
        let was_active = status.send_replace(Err(failure.clone())).is_ok();
        if was_active {
            tracing::warn!("the subscription for events broke: {}", server.error(failure));
            has_broken = true;
            listeners.gap();
        }
        tokio::time::sleep(if was_active { RETRY_PAUSE / 10 } else { RETRY_PAUSE }).await;
    }
}

/// Delivers events until the connection fails, or its node is the primary no more.
async fn subscribe(
    server: &Server,
    listeners: &Arc<Listeners>,
    on_active: impl FnOnce(),
) -> Result<Infallible, Failure> {
    let closed = Arc::new(Notify::new());
    let receive = {
        let (closed, listeners) = (closed.clone(), listeners.clone());
        move |push: PushInfo| {
            match (&push.kind, &*push.data) {
                (PushKind::Message, [_, Value::BulkString(message)]) => {
                    deliver(&listeners, message)
                }
                (PushKind::Disconnection, _) => closed.notify_one(),
                _ => {}
            }
            Ok::<(), Infallible>(())
        }
    };
    let mut connected = server.connect(receive).await?;
    let subscribed = within(TIMEOUT, connected.connection.subscribe(&server.names.events)).await;
    subscribed.ok_or(Failure::TimedOut(TIMEOUT))??;
    on_active();

    let mut changes = server.primary.changes.subscribe();
    let subscribed_at = connected.changes;
    let mut hello = Pipeline::new();
    // Unlike PING, this works while Redis can't save, and it tells the node's role.
    hello.cmd("HELLO").arg(3);
    let heartbeats = async {
        loop {
            let _ = tokio::time::timeout(HEARTBEAT, closed.notified()).await;
            let replies = ask(&mut connected.connection, &hello).await?;
            if !connected.is_replica && replies.iter().any(is_replica) {
                return Err(Failure::not_serving("the server has become a replica"));
            }
        }
    };
    tokio::select! {
        failure = heartbeats => failure,
        _ = changes.wait_for(|changes| *changes != subscribed_at) => {
            Err(Failure::not_serving("there is a new primary"))
        }
    }
}

fn deliver(listeners: &Listeners, message: &[u8]) {
    if message == WAKE.as_bytes() {
        listeners.wake();
    } else if let Some((address, data)) = decode(message) {
        listeners.receive(address, data);
    }
}

pub(super) fn encode(channel: &str, data: &str) -> String {
    format!("{}:{channel}{data}", channel.len())
}

fn decode(message: &[u8]) -> Option<(&str, &str)> {
    let (length, rest) = str::from_utf8(message).ok()?.split_once(':')?;
    rest.split_at_checked(length.parse().ok()?)
}
