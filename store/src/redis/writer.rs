//! Sends one runtime's batches to Redis, in groups, exactly once.
//!
//! The batches that have gathered go as one script call, followed by one `WAIT` if replicas are
//! wanted, on a connection that carries nothing else. Only one group is under way at a time. If its
//! answer is lost, the same group is sent again with the same id, and Redis gives the first results.

use super::connections::{Connections, Request, first};
use super::failure::Failure;
use super::group::{self, GroupId};
use super::link::Link;
use super::node::{info_field, parse};
use crate::batch::{Batch, Outcome};
use crate::error::StoreError;
use crate::listing::{PAGE_BYTES, PAGE_ROWS};
use crate::options::Safeguard;
use crate::patience::{Patience, TIMEOUT, timeout_for};
use deadpool_redis::Connection;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};

/// How long one `WAIT` lasts. It must end well before the reply is given up.
const REPLICA_WAIT_MS: u32 = 1000;
/// A group may be sent for this long past the outage wait, and its id is kept as long.
const ID_MARGIN: Duration = Duration::from_secs(30);

type Answer = Result<Outcome, StoreError>;

/// Dropping it ends the task.
pub(super) struct Writer {
    queue: Queue,
    line: Line,
}

type Queue = mpsc::UnboundedSender<Pending>;

/// The queue that has [batches in line](Batch::is_in_line) under way, if one has. The next goes there
/// too, whichever runtime it comes from, so that Redis gets them in order.
#[derive(Clone, Default)]
pub(super) struct Line(Arc<Mutex<Weak<Queue>>>);

impl Line {
    /// Keep the result until the batch is answered.
    fn join(&self, own: &Queue) -> Arc<Queue> {
        let mut line = self.0.lock();
        let queue = line.upgrade().unwrap_or_else(|| Arc::new(own.clone()));
        *line = Arc::downgrade(&queue);
        queue
    }
}

struct Pending {
    batch: Arc<Batch>,
    /// Taken when the caller is answered.
    reply: Option<oneshot::Sender<Answer>>,
    patience: Patience,
}

impl Pending {
    fn is_awaited(&self) -> bool {
        self.reply.as_ref().is_some_and(|reply| !reply.is_closed())
    }

    fn answer(&mut self, answer: Answer) {
        if let Some(reply) = self.reply.take() {
            let _ = reply.send(answer);
        }
    }
}

struct Group {
    number: u64,
    expires_ms: i64,
    members: Vec<Pending>,
    /// Redis may have applied it, so it must not change.
    may_have_run: bool,
}

struct Task {
    link: Arc<Link>,
    key: String,
    groups_made: u64,
    /// The writer's key must outlast every group that was sent, so this never goes down.
    latest_expiry_ms: i64,
    /// Batches that are in no group yet. They are dropped if their callers give up.
    waiting: VecDeque<Pending>,
    group: Option<Group>,
    connection: Option<(Arc<Connections>, Connection)>,
    /// The connections on which a write has waited for all of the primary's replicas.
    replicas_joined_in: Weak<Connections>,
}

impl Writer {
    pub(super) fn start(link: Arc<Link>, line: Line) -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        let key = link.server.names.new_writer();
        let waiting = VecDeque::new();
        let task = Task {
            link,
            key,
            groups_made: 0,
            latest_expiry_ms: 0,
            waiting,
            group: None,
            connection: None,
            replicas_joined_in: Weak::new(),
        };
        tokio::spawn(task.run(receiver));
        Self { queue: sender, line }
    }

    pub(super) async fn apply(&self, batch: Arc<Batch>) -> Answer {
        let (reply, answer) = oneshot::channel();
        let line = batch.is_in_line.then(|| self.line.join(&self.queue));
        let pending = Pending { batch, reply: Some(reply), patience: Patience::new() };
        line.as_deref().unwrap_or(&self.queue).send(pending).map_err(StoreError::thread_failed)?;
        answer.await.map_err(StoreError::thread_failed)?
    }
}

impl Task {
    async fn run(mut self, mut queue: mpsc::UnboundedReceiver<Pending>) {
        let mut last_failure = None;
        loop {
            if self.group.is_none() && self.waiting.is_empty() {
                let Some(pending) = queue.recv().await else { return };
                self.waiting.push_back(pending);
                last_failure = None;
            }
            let result = match self.link.connections(last_failure.as_ref()).await {
                Ok(connections) => {
                    let sent = self.send_next(&connections, &mut queue).await;
                    sent.inspect_err(|failure| self.link.report(&connections, failure))
                }
                Err(failure) => Err(failure),
            };
            last_failure = result.err();
            if let Some(failure) = &last_failure {
                self.receive(&mut queue);
                tokio::time::sleep(self.after(failure)).await;
            }
        }
    }

    fn receive(&mut self, queue: &mut mpsc::UnboundedReceiver<Pending>) {
        while let Ok(pending) = queue.try_recv() {
            self.waiting.push_back(pending);
        }
    }

    /// Sends the group that is under way, or a new one, and answers its callers.
    async fn send_next(
        &mut self,
        connections: &Arc<Connections>,
        queue: &mut mpsc::UnboundedReceiver<Pending>,
    ) -> Result<(), Failure> {
        let mut connection = match self.connection.take() {
            Some((of, connection)) if Arc::ptr_eq(&of, connections) => connection,
            _ => connections.pooled().await?,
        };
        if self.group.is_none() {
            self.receive(queue);
            self.group = self.new_group(connections);
        }
        let server = &self.link.server;
        if let Some(group) = &mut self.group {
            if !server.options.uses(Safeguard::WriteIds) {
                self.groups_made += 1;
                group.number = self.groups_made;
            }
            let (number, expires_ms) = (group.number, group.expires_ms);
            let id = GroupId { writer_key: &self.key, number, expires_ms };
            let batches = group.members.iter().map(|member| &*member.batch);
            let mut request = group::request(server, &id, batches.clone());
            let replicas = server.options.replicas;
            let waits = replicas > 0 && batches.clone().any(Batch::may_write);
            if waits {
                let mut awaited = replicas;
                // A replica that has just synced looks healthy, and may be promoted, but gets no
                // write for up to a second. That is likeliest when the primary is new to us.
                if !self.replicas_joined_in.ptr_eq(&Arc::downgrade(connections)) {
                    awaited = awaited.max(connected_replicas(connections, &mut connection).await?);
                }
                request.commands.cmd("WAIT").arg(awaited).arg(REPLICA_WAIT_MS);
            }
            let sent = connections.send_on(&mut connection, &request).await;
            group.may_have_run |= !matches!(sent, Err(Failure::NotServing { .. }));
            let mut replies = sent?.into_iter();
            let results: Vec<u8> = parse(replies.next())?;
            if waits {
                check_replicas(parse(replies.next()), replicas)?;
                self.replicas_joined_in = Arc::downgrade(connections);
            }
            let mut rest = results.as_slice();
            for member in &mut group.members {
                member.answer(group::next_result(server, &member.batch, &mut rest));
            }
            self.group = None;
            // A connection's buffers never shrink.
            if timeout_for(request.bytes + results.len()) > TIMEOUT {
                let _closed = Connection::take(connection);
                return Ok(());
            }
        }
        self.connection = Some((connections.clone(), connection));
        Ok(())
    }

    /// Redis does nothing else while it applies a group, so a group is about a page at most.
    fn new_group(&mut self, connections: &Connections) -> Option<Group> {
        let mut members = Vec::new();
        let mut keys = 0;
        let mut bytes = 0;
        while keys < PAGE_ROWS
            && bytes < PAGE_BYTES
            && let Some(pending) = self.waiting.pop_front()
        {
            if pending.is_awaited() {
                let batch = &pending.batch;
                keys += 1 + batch.expected.len() + batch.changes.len();
                bytes += batch.size();
                members.push(pending);
            }
        }
        if members.is_empty() {
            return None;
        }
        self.groups_made += 1;
        let life = self.link.server.options.outage_wait + ID_MARGIN + 2 * timeout_for(bytes);
        let expires_ms = self.latest_expiry_ms.max(connections.time_ms() + life.as_millis() as i64);
        self.latest_expiry_ms = expires_ms;
        Some(Group { number: self.groups_made, expires_ms, members, may_have_run: false })
    }

    /// Fails the batches whose patience has ended. Gives the pause before the next try.
    fn after(&mut self, failure: &Failure) -> Duration {
        let server = &self.link.server;
        let mut pause = Duration::ZERO;
        // An error that is the group's own says nothing about the batches behind it.
        let is_outage = self.group.is_none() || !matches!(failure, Failure::Rejected { .. });
        let members = self.group.iter_mut().flat_map(|group| &mut group.members);
        for pending in members.chain(self.waiting.iter_mut().filter(|_| is_outage)) {
            if pending.is_awaited() {
                match server.pause_after(failure, &mut pending.patience) {
                    Some(wanted) => pause = pause.max(wanted),
                    None => pending.answer(Err(server.error(failure.clone()))),
                }
            }
        }
        // A group that Redis has refused whole can be formed anew, without those who have left.
        if let Some(group) = self.group.take_if(|group| !group.may_have_run) {
            for member in group.members.into_iter().rev() {
                self.waiting.push_front(member);
            }
        }
        self.group.take_if(|group| !group.members.iter().any(Pending::is_awaited));
        self.waiting.retain(Pending::is_awaited);
        pause
    }
}

/// Gives 0 if an ACL or a provider forbids the question.
async fn connected_replicas(
    connections: &Connections,
    connection: &mut Connection,
) -> Result<u32, Failure> {
    let info: String = match connections.send_on(connection, &Request::info("replication")).await {
        Err(Failure::Rejected { .. }) => return Ok(0),
        replies => first(replies?)?,
    };
    Ok(info_field(&info, "connected_slaves").and_then(|count| count.parse().ok()).unwrap_or(0))
}

fn check_replicas(reply: Result<u32, Failure>, wanted: u32) -> Result<(), Failure> {
    let cause = match reply {
        Ok(reached) if reached >= wanted => return Ok(()),
        Ok(reached) => format!("{reached} replicas have the write, and [db] replicas is {wanted}"),
        Err(Failure::Rejected { cause, .. } | Failure::NotServing { cause, .. }) => {
            format!("the wait for replicas failed: {cause}")
        }
        Err(other) => return Err(other),
    };
    Err(Failure::Unconfirmed(cause))
}
