//! Receives the events of all stores that share a prefix and a database, through pub/sub.
//!
//! The subscription has a thread of its own, so it outlives the runtime that first asked for it.

use super::server::{RETRY_PAUSE, Server, TIMEOUT};
use crate::{Deliver, StoreError};
use parking_lot::Mutex;
use redis::{PushInfo, PushKind, Value};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{oneshot, watch};

/// A subscriber sends nothing else, so only a ping finds a connection that died without a word.
const PING_PERIOD: Duration = Duration::from_secs(2);

/// The result of the last attempt to subscribe.
type Status = Result<(), StoreError>;

/// Dropping it ends the thread.
#[derive(Default)]
pub(super) struct Subscription(Mutex<Option<watch::Receiver<Status>>>);

impl Subscription {
    /// Does nothing if it has started already.
    pub(super) fn start(&self, server: &Arc<Server>, deliver: &Deliver) -> Result<(), StoreError> {
        let mut started = self.0.lock();
        if started.is_some() {
            return Ok(());
        }
        let (status, receiver) = watch::channel(Err(server.timed_out()));
        let (own_server, deliver) = (server.clone(), deliver.clone());
        let run = move || match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime.block_on(async {
                tokio::select! {
                    () = status.closed() => {}
                    () = stay_subscribed(&own_server, &deliver, &status) => {}
                }
            }),
            Err(error) => drop(status.send_replace(Err(own_server.unavailable(error)))),
        };
        let thread = std::thread::Builder::new().name("db-events".into());
        thread.spawn(run).map_err(|error| server.unavailable(error))?;
        *started = Some(receiver);
        Ok(())
    }

    /// If it has started and is not active, waits for the next attempt to subscribe.
    pub(super) async fn settle(&self) -> Status {
        let Some(mut status) = self.0.lock().clone() else { return Ok(()) };
        if status.borrow_and_update().is_err()
            && let Ok(Err(_)) = tokio::time::timeout(TIMEOUT, status.changed()).await
        {
            // The thread is gone, for want of descriptors perhaps. The next listener starts another.
            self.0.lock().take_if(|current| current.same_channel(&status));
        }
        status.borrow().clone()
    }
}

async fn stay_subscribed(server: &Server, deliver: &Deliver, status: &watch::Sender<Status>) {
    loop {
        let Err(cause) = subscribe(server, deliver.clone(), status).await;
        let was_active = status.borrow().is_ok();
        let _ = status.send(Err(cause.into_unavailable()));
        // Events are lost until it is back, so the first attempt comes almost at once.
        tokio::time::sleep(if was_active { RETRY_PAUSE / 10 } else { RETRY_PAUSE }).await;
    }
}

/// Delivers events until the connection fails.
async fn subscribe(
    server: &Server,
    deliver: Deliver,
    status: &watch::Sender<Status>,
) -> Result<Infallible, StoreError> {
    let (open, mut closed) = oneshot::channel::<Infallible>();
    let receive = move |push: PushInfo| {
        let _held = &open;
        if let (PushKind::Message, [_, Value::BulkString(message)]) = (&push.kind, &*push.data)
            && let Some((channel, data)) = decode(message)
        {
            deliver(channel, data);
        }
        Ok::<(), Infallible>(())
    };
    let mut connection = server.connect(receive).await?;
    connection.subscribe(&server.names.events).await.map_err(|error| server.failed(&error))?;
    let _ = status.send(Ok(()));
    while tokio::time::timeout(PING_PERIOD, &mut closed).await.is_err() {
        redis::cmd("PING").exec_async(&mut connection).await.map_err(|e| server.failed(&e))?;
    }
    Err(server.unavailable("the connection for events closed"))
}

pub(super) fn encode(channel: &str, data: &str) -> String {
    format!("{}:{channel}{data}", channel.len())
}

fn decode(message: &[u8]) -> Option<(&str, &str)> {
    let (length, rest) = str::from_utf8(message).ok()?.split_once(':')?;
    rest.split_at_checked(length.parse().ok()?)
}
