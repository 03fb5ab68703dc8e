//! Keeps one runtime's connections, and makes new ones after a failure.
//!
//! Each runtime has its own link, so a call never crosses threads, and never depends on another
//! runtime being alive. There is one attempt to connect at a time, whatever the number of calls.

use super::connections::Connections;
use super::failure::{Failure, no_answer};
use super::server::Server;
use crate::patience::{RETRY_PAUSE, within};
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::watch;

/// During an outage, how long a call waits to see whether another's attempt to connect succeeds.
const OUTAGE_WAIT: Duration = Duration::from_millis(100);
/// How long a call that has timed out already waits for a new connection.
const WAIT_AFTER_TIMEOUT: Duration = Duration::from_millis(500);

type Attempt = watch::Receiver<Option<Result<Arc<Connections>, Failure>>>;

pub(super) struct Link {
    pub(super) server: Arc<Server>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    connections: Option<Arc<Connections>>,
    outage: Option<Outage>,
    attempt: Option<Attempt>,
}

#[derive(Clone)]
struct Outage {
    since: Instant,
    cause: Failure,
    /// The server's count when the evidence was gathered. A connection made since, by any runtime,
    /// shows that the outage is over.
    connections_made: u64,
}

impl Link {
    pub(super) fn new(server: Arc<Server>) -> Self {
        Self { server, state: Mutex::default() }
    }

    /// The open connections, or new ones. `last` is how this call's previous try failed.
    pub(super) async fn connections(
        self: &Arc<Self>,
        last: Option<&Failure>,
    ) -> Result<Arc<Connections>, Failure> {
        let (attempt, is_ours, outage) = {
            let mut state = self.state.lock();
            if let Some(connections) =
                state.connections.as_ref().filter(|connections| connections.is_usable())
            {
                return Ok(connections.clone());
            }
            state.connections = None;
            let made = self.server.connections_made();
            let outage = state.outage.clone().filter(|outage| outage.connections_made == made);
            if let Some(outage) = outage.as_ref().filter(|it| it.since.elapsed() < RETRY_PAUSE) {
                return Err(outage.cause.clone());
            }
            let is_ours = state.attempt.is_none();
            (state.attempt.get_or_insert_with(|| self.start_attempt()).clone(), is_ours, outage)
        };
        let outcome = Box::pin(outcome_of(attempt));
        let (wait, outage) = match (outage, last) {
            (Some(outage), Some(Failure::TimedOut(_))) => (WAIT_AFTER_TIMEOUT, outage),
            (Some(outage), _) if !is_ours => (OUTAGE_WAIT, outage),
            _ => return outcome.await,
        };
        Box::pin(within(wait, outcome)).await.unwrap_or(Err(outage.cause))
    }

    /// The attempt is a task of its own, so that a slow one ends even if no caller waits for it.
    fn start_attempt(self: &Arc<Self>) -> Attempt {
        let (sender, attempt) = watch::channel(None);
        let link = self.clone();
        tokio::spawn(async move {
            let connections_made = link.server.connections_made();
            let outcome = Connections::open(link.server.clone()).await.map(Arc::new);
            let outage = match &outcome {
                // Redis took the connection, so the next may well last.
                Ok(_) | Err(Failure::Broken(_)) => None,
                Err(cause) => {
                    tracing::debug!(?cause, "cannot connect to Redis");
                    Some(Outage { since: Instant::now(), cause: cause.clone(), connections_made })
                }
            };
            *link.state.lock() = State { connections: outcome.clone().ok(), outage, attempt: None };
            sender.send_replace(Some(outcome));
        });
        attempt
    }

    /// Gives up on `connections` if the failure shows that they may be of no more use.
    pub(super) fn report(&self, connections: &Arc<Connections>, failure: &Failure) {
        if matches!(failure, Failure::NotServing { is_replica: true, .. }) {
            self.server.note_replica();
        }
        let outage = match failure {
            Failure::TimedOut(limit) => Some(Outage {
                since: Instant::now(),
                cause: Failure::Unreachable(no_answer(*limit)),
                connections_made: self.server.connections_made(),
            }),
            // The primary may be elsewhere now. If it isn't, this must not cause a storm.
            Failure::NotServing { .. } if connections.opened.elapsed() < RETRY_PAUSE => return,
            Failure::NotServing { .. }
            | Failure::Broken(_)
            | Failure::Unconfirmed(_)
            | Failure::Unreachable(_)
            | Failure::Misconfigured(_) => None,
            Failure::Format(_) | Failure::NoIndex | Failure::Rejected { .. } => return,
        };
        let mut state = self.state.lock();
        if state.connections.take_if(|current| Arc::ptr_eq(current, connections)).is_some() {
            tracing::debug!(?failure, "dropping the connections to Redis");
            state.outage = outage;
        }
    }
}

async fn outcome_of(mut attempt: Attempt) -> Result<Arc<Connections>, Failure> {
    let outcome = attempt.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
    outcome.unwrap_or_else(|| Err(Failure::Unreachable("the runtime is ending".to_owned())))
}
