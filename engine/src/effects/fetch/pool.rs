//! The connections to upstreams that are open and idle, and the opening of new ones.

use super::connection::Connection;
use super::connector::Connector;
use super::error::Cause;
use crate::budget::{Share, Slot, SlotKind};
use crate::threads::Threads;
use parking_lot::Mutex;
use rex_system::clock;
use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::task::{Context, Waker};
use std::time::{Duration, Instant};
use url::Url;

/// Under the five seconds after which many servers close an idle connection. A POST that meets
/// such a close on the wire can't be sent again.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
/// For all of a site's upstreams together.
const MAX_IDLE: usize = 256;

pub(super) struct Pool {
    connector: Connector,
    idle: Mutex<Idle>,
    /// While a request waits for a descriptor, no connection is kept idle.
    descriptor_waiters: AtomicUsize,
}

#[derive(Default)]
struct Idle {
    /// The one that was used last is last.
    by_origin: HashMap<Arc<str>, Vec<IdleConnection>>,
    count: usize,
    has_sweeper: bool,
}

struct IdleConnection {
    connection: Connection,
    since: Instant,
    /// Its socket belongs to this thread's runtime, so only that thread's requests take it.
    thread: usize,
}

/// A connection in use. It is closed when dropped, unless it is [released](Self::release).
pub(super) struct Lease {
    pub(super) connection: Connection,
    origin: Arc<str>,
    pool: Arc<Pool>,
}

impl Pool {
    pub(super) fn new(connector: Connector) -> Self {
        Self { connector, idle: Mutex::default(), descriptor_waiters: AtomicUsize::new(0) }
    }

    /// `origin` is a URL's scheme, host and port.
    pub(super) fn take_idle(self: &Arc<Self>, origin: &str) -> Option<Lease> {
        loop {
            let (origin, IdleConnection { mut connection, since, .. }) = self.pop(origin)?;
            // Notices whether the upstream has closed it meanwhile.
            connection.drive(&mut Context::from_waker(Waker::noop()));
            if connection.is_reusable() && clock::since(since) < IDLE_TIMEOUT {
                return Some(Lease { connection, origin, pool: self.clone() });
            }
        }
    }

    fn pop(&self, origin: &str) -> Option<(Arc<str>, IdleConnection)> {
        let mut idle = self.idle.lock();
        let origin = idle.by_origin.get_key_value(origin)?.0.clone();
        let connections = idle.by_origin.get_mut(&origin)?;
        let thread = Threads::current();
        let position = connections.iter().rposition(|idle| idle.thread == thread)?;
        let connection = connections.remove(position);
        idle.count -= 1;
        Some((origin, connection))
    }

    pub(super) async fn connect(
        self: &Arc<Self>,
        origin: &str,
        url: &Url,
        budget: &Share,
    ) -> Result<Lease, Cause> {
        let descriptor = match budget.try_slots(SlotKind::Descriptor, 1) {
            Some(descriptor) => descriptor,
            None => self.wait_for_descriptor(budget).await,
        };
        let stream = self.connector.connect(url, budget).await?;
        let connection = Connection::new(stream, descriptor).await?;
        Ok(Lease { connection, origin: origin.into(), pool: self.clone() })
    }

    async fn wait_for_descriptor(&self, budget: &Share) -> Slot {
        struct Waiting<'a>(&'a AtomicUsize);
        impl Drop for Waiting<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Relaxed);
            }
        }
        self.descriptor_waiters.fetch_add(1, Relaxed);
        let _waiting = Waiting(&self.descriptor_waiters);
        self.idle.lock().close_older_than(Duration::ZERO);
        budget.slots(SlotKind::Descriptor, 1).await
    }
}

impl Idle {
    fn close_older_than(&mut self, age: Duration) {
        self.by_origin.retain(|_, connections| {
            connections.retain(|idle| clock::since(idle.since) < age);
            !connections.is_empty()
        });
        self.count = self.by_origin.values().map(Vec::len).sum();
    }
}

impl Lease {
    /// Call it once the answer has been read to its end.
    pub(super) fn release(self) {
        let Self { connection, origin, pool } = self;
        let mut idle = pool.idle.lock();
        let is_wanted = idle.count < MAX_IDLE && pool.descriptor_waiters.load(Relaxed) == 0;
        if !is_wanted || !connection.is_reusable() {
            return;
        }
        let kept = IdleConnection { connection, since: clock::now(), thread: Threads::current() };
        idle.by_origin.entry(origin).or_default().push(kept);
        idle.count += 1;
        if !idle.has_sweeper {
            idle.has_sweeper = true;
            tokio::spawn(sweep(Arc::downgrade(&pool)));
        }
    }
}

/// Closes connections as they expire, until none is idle.
async fn sweep(pool: Weak<Pool>) {
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        let Some(pool) = pool.upgrade() else { return };
        let mut idle = pool.idle.lock();
        idle.close_older_than(IDLE_TIMEOUT);
        if idle.count == 0 {
            idle.has_sweeper = false;
            return;
        }
    }
}
