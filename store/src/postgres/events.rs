//! Carries events between the stores of a site, by `NOTIFY` on the channel that has its schema's name.
//!
//! A payload must be text of under 8,000 bytes, and a transaction sends equal payloads only once. So
//! all that a commit has to tell is one message, in Base64, cut into pieces. Each piece starts with
//! the number of pieces that follow it. Those of one transaction arrive together, in order.

use super::connection::in_time;
use super::failure::Failure;
use super::pipeline::Pipeline;
use super::server::Server;
use crate::batch::Batch;
use crate::error::StoreError;
use crate::listeners::Listeners;
use crate::patience::{Patience, RETRY_PAUSE};
use base64::prelude::{BASE64_STANDARD, Engine};
use std::convert::Infallible;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use tokio::sync::{oneshot, watch};

/// In Base64, this and its number fit in a payload.
const PIECE_BYTES: usize = 5900;
/// More than any commit sends. Other programs can send to the channel too.
const MAX_MESSAGE_BYTES: usize = 256 << 20;
/// A listener sends nothing else, so only a question finds a connection that died without a word.
const HEARTBEAT: Duration = Duration::from_secs(2);

/// Adds the statement that tells of the batches' events when its transaction commits.
pub(super) async fn notify<'a>(
    pipeline: &mut Pipeline<'a>,
    channel: &'a str,
    batches: &[&Batch],
) -> Result<(), Failure> {
    if !batches.iter().any(|batch| batch.notifies()) {
        return Ok(());
    }
    let wakes = batches.iter().any(|batch| batch.wakes);
    let events = Vec::from_iter(batches.iter().flat_map(|batch| batch.addressed_events()));
    let message = serde_json::to_vec(&(wakes, events)).unwrap_or_default();
    let pieces = message.chunks(PIECE_BYTES);
    let numbered = (0..pieces.len()).rev().zip(pieces);
    let payloads =
        Vec::from_iter(numbered.map(|(left, it)| format!("{left}:{}", BASE64_STANDARD.encode(it))));
    let sql = "SELECT count(pg_notify($1, payload)::text) FROM unnest($2::text[]) AS payload";
    pipeline.query(sql, vec![Box::new(channel), Box::new(payloads)]).await.map(drop)
}

/// Adds a payload to `message`, and delivers that once it is whole.
fn receive(listeners: &Listeners, message: &mut Vec<u8>, payload: &str) {
    let Some((left, piece)) = payload.split_once(':') else { return };
    if message.len() > MAX_MESSAGE_BYTES || BASE64_STANDARD.decode_vec(piece, message).is_err() {
        message.clear();
    } else if left == "0"
        && let Ok((wakes, events)) =
            serde_json::from_slice::<(bool, Vec<(String, String)>)>(&std::mem::take(message))
    {
        events.iter().for_each(|(address, data)| listeners.receive(address, data));
        if wakes {
            listeners.wake();
        }
    }
}

/// The result of the last attempt to listen.
type Status = Result<(), Failure>;

pub(super) struct Subscription {
    server: Arc<Server>,
    listeners: Arc<Listeners>,
    status: OnceLock<watch::Receiver<Status>>,
}

impl Subscription {
    pub(super) fn new(server: Arc<Server>, listeners: Arc<Listeners>) -> Self {
        Self { server, listeners, status: OnceLock::new() }
    }

    /// Starts it, unless it has started already.
    pub(super) fn start(&self) -> watch::Receiver<Status> {
        let start = || {
            let (sender, status) = watch::channel(Err(Failure::TimedOut));
            self.server.runtime.spawn(keep_listening(
                self.server.clone(),
                self.listeners.clone(),
                sender,
            ));
            status
        };
        self.status.get_or_init(start).clone()
    }

    /// Returns when it is active, waiting as a call does.
    pub(super) async fn until_active(&self) -> Result<(), StoreError> {
        let mut status = self.start();
        let mut patience = Patience::new();
        while status.borrow_and_update().is_err() {
            // The last failure may be old news, so the next attempt decides.
            status.changed().await.map_err(StoreError::thread_failed)?;
            let Err(failure) = status.borrow().clone() else { break };
            self.server.pause_after(failure, &mut patience).await?;
        }
        Ok(())
    }
}

async fn keep_listening(
    server: Arc<Server>,
    listeners: Arc<Listeners>,
    status: watch::Sender<Status>,
) {
    let mut has_broken = false;
    loop {
        let Err(failure) = listen(&server, &listeners, &status, has_broken).await;
        if status.send_replace(Err(failure.clone())).is_ok() {
            tracing::warn!("the subscription for events broke: {}", server.error(failure));
            has_broken = true;
            listeners.gap();
        } else {
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }
}

/// Delivers events until the connection fails.
async fn listen(
    server: &Server,
    listeners: &Arc<Listeners>,
    status: &watch::Sender<Status>,
    has_broken: bool,
) -> Result<Infallible, Failure> {
    let (open, mut closed) = oneshot::channel::<Infallible>();
    let (receivers, mut message) = (listeners.clone(), Vec::new());
    let connection = server.pool.connector.connect(move |payload| {
        let _until_the_connection_ends = &open;
        receive(&receivers, &mut message, payload);
    });
    let connection = connection.await?;
    // It is never lent, and whatever ends this should close it at once.
    connection.spoil();
    let command = format!("LISTEN {}", server.sql.schema);
    let ask = async || Ok(connection.client.batch_execute(&command).await?);
    in_time(0, ask()).await?;
    if has_broken {
        tracing::info!(postgres = %server.url, "the subscription for events is back");
        // Someone may have begun to listen just as it broke.
        listeners.gap();
    }
    listeners.wake();
    status.send_replace(Ok(())).ok();
    while tokio::time::timeout(HEARTBEAT, &mut closed).await.is_err() {
        in_time(0, ask()).await?;
    }
    Err(Failure::Broken("the connection was closed".to_owned()))
}
