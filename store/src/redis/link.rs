//! The connection on which all calls of one runtime are pipelined, and its repair.
//!
//! Each runtime has its own link, so a call never crosses threads, and never depends on another
//! runtime being alive.

use super::server::{RETRY_PAUSE, Server, TIMEOUT};
use crate::StoreError;
use parking_lot::{Mutex, RwLock};
use redis::aio::MultiplexedConnection;
use redis::{PushInfo, RedisError};
use std::convert::Infallible;
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use tokio::runtime::{Handle, Id};
use tokio::sync::MutexGuard;
use tokio::time::timeout;

/// During an outage, how long a call waits to see whether another's attempt to connect succeeds.
const OUTAGE_WAIT: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Links(RwLock<Vec<(Id, Arc<Link>)>>);

impl Links {
    pub(super) fn of_this_runtime(&self) -> Arc<Link> {
        let runtime = Handle::current().id();
        let find = |links: &[(Id, Arc<Link>)]| {
            links.iter().find(|(id, _)| *id == runtime).map(|(_, link)| link.clone())
        };
        if let Some(link) = find(&self.0.read()) {
            return link;
        }
        let mut links = self.0.write();
        find(&links).unwrap_or_else(|| {
            let link = Arc::<Link>::default();
            links.push((runtime, link.clone()));
            link
        })
    }
}

#[derive(Default)]
pub(super) struct Link {
    state: Mutex<State>,
    /// Held while connecting, so that there is one attempt at a time.
    connecting: tokio::sync::Mutex<()>,
}

#[derive(Default)]
enum State {
    #[default]
    Unconnected,
    Up(Arc<Line>),
    Down(Outage),
}

struct Outage {
    since: Instant,
    cause: StoreError,
    /// The server's count when the evidence was gathered.
    connections_made: u64,
}

impl Outage {
    /// A connection made since, by any runtime, shows that the outage is over.
    fn stands(&self, server: &Server) -> bool {
        self.connections_made == server.connections_made()
    }
}

/// One connection.
pub(super) struct Line {
    pub(super) connection: MultiplexedConnection,
    /// The task that drives the connection owns the other end.
    driver: Weak<()>,
    opened: Instant,
    /// When it last answered the handshake, a ping or a write.
    pub(super) proven: Mutex<Instant>,
}

impl Link {
    /// The open line, connecting if need be. Fails as `Server::connect` does.
    pub(super) async fn line(&self, server: &Server) -> Result<Arc<Line>, StoreError> {
        match self.settled(server) {
            Some(outcome) => outcome,
            // Boxed, to keep the handshake's large state out of every call's future.
            None => Box::pin(self.connect(server)).await,
        }
    }

    /// `None` when it is time to connect.
    fn settled(&self, server: &Server) -> Option<Result<Arc<Line>, StoreError>> {
        match &*self.state.lock() {
            State::Up(line) if line.driver.strong_count() > 0 => Some(Ok(line.clone())),
            State::Down(outage)
                if outage.since.elapsed() < RETRY_PAUSE && outage.stands(server) =>
            {
                Some(Err(outage.cause.clone()))
            }
            _ => None,
        }
    }

    /// Waits for another call's attempt to connect, but only briefly while an outage stands.
    async fn turn(&self, server: &Server) -> Result<MutexGuard<'_, ()>, StoreError> {
        let mut turn = pin!(self.connecting.lock());
        if let Ok(turn) = timeout(OUTAGE_WAIT, &mut turn).await {
            return Ok(turn);
        }
        if let State::Down(outage) = &*self.state.lock()
            && outage.stands(server)
        {
            return Err(outage.cause.clone());
        }
        timeout(TIMEOUT - OUTAGE_WAIT, turn).await.map_err(|_| server.timed_out())
    }

    async fn connect(&self, server: &Server) -> Result<Arc<Line>, StoreError> {
        let _turn = self.turn(server).await?;
        if let Some(outcome) = self.settled(server) {
            return outcome;
        }
        let connections_made = server.connections_made();
        let token = Arc::new(());
        let driver = Arc::downgrade(&token);
        let hold_token = move |_: PushInfo| {
            let _held = &token;
            Ok::<(), Infallible>(())
        };
        let outcome = server.connect(hold_token).await.map(|connection| {
            let opened = Instant::now();
            Arc::new(Line { connection, driver, opened, proven: Mutex::new(opened) })
        });
        *self.state.lock() = match &outcome {
            Ok(line) => State::Up(line.clone()),
            Err(cause) => State::Down(Outage {
                since: Instant::now(),
                cause: cause.clone(),
                connections_made,
            }),
        };
        outcome
    }

    /// Gives up on `line` if `error` shows that it is of no more use.
    pub(super) fn report(&self, server: &Server, line: &Arc<Line>, error: &RedisError) {
        let next = match error.code() {
            None if error.is_timeout() => State::Down(Outage {
                since: Instant::now(),
                cause: server.timed_out(),
                connections_made: server.connections_made(),
            }),
            None => State::Unconnected,
            // After a failover the same address may lead to the new primary.
            Some("READONLY") if line.opened.elapsed() > TIMEOUT => State::Unconnected,
            Some(_) => return,
        };
        let mut state = self.state.lock();
        if matches!(&*state, State::Up(current) if Arc::ptr_eq(current, line)) {
            *state = next;
        }
    }
}
