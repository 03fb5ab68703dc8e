//! Commits the batches that are waiting as one group, in order, and exactly once.

use super::commit::{self, Lock};
use super::connection::{Connection, Mark, TIMEOUT, in_time};
use super::failure::Failure;
use super::fetched::Fetch;
use super::pipeline::Pipeline;
use super::pool::Purpose;
use super::server::Server;
use crate::batch::{Applied, Batch, Outcome};
use crate::error::StoreError;
use crate::listing::{PAGE_BYTES, PAGE_ROWS};
use crate::patience::Patience;
use crate::table::Table;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};

/// A wait for a lock is cut into pieces this long, so that it isn't taken for an outage.
const LOCK_WAIT: Duration = Duration::from_secs(1);
/// Groups take turns with each other, so they conflict only with transactions that use SQL.
const CONFLICTS_BEFORE_ALONE: u32 = 8;

type Answer = Result<Outcome, StoreError>;

struct Member {
    batch: Arc<Batch>,
    reply: oneshot::Sender<Answer>,
}

/// Dropping it ends the task.
pub(super) struct Writer(mpsc::UnboundedSender<Member>);

impl Writer {
    pub(super) fn start(server: Arc<Server>) -> Self {
        let (sender, queue) = mpsc::unbounded_channel();
        server.runtime.clone().spawn(run(server, queue));
        Self(sender)
    }

    pub(super) async fn apply(&self, batch: Arc<Batch>) -> Answer {
        let (reply, answer) = oneshot::channel();
        self.0.send(Member { batch, reply }).map_err(StoreError::thread_failed)?;
        answer.await.map_err(StoreError::thread_failed)?
    }
}

async fn run(server: Arc<Server>, mut queue: mpsc::UnboundedReceiver<Member>) {
    while let Some(first) = queue.recv().await {
        let mut group = Vec::new();
        let (mut keys, mut bytes) = (0, 0);
        let mut next = Some(first);
        while let Some(member) = next {
            keys += 1 + member.batch.expected.len() + member.batch.changes.len();
            bytes += member.batch.size();
            group.push(member);
            next =
                (keys < PAGE_ROWS && bytes < PAGE_BYTES).then(|| queue.try_recv().ok()).flatten();
        }
        let answers = commit_group(&server, &mut group).await;
        let answers = answers.unwrap_or_else(|error| vec![Err(error); group.len()]);
        for (member, answer) in group.into_iter().zip(answers) {
            let _ = member.reply.send(answer);
        }
    }
}

/// Drops the members whose callers have given up, and gives an answer for each of the others.
async fn commit_group(server: &Server, group: &mut Vec<Member>) -> Result<Vec<Answer>, StoreError> {
    let mut patience = Patience::new();
    let mut conflicts = 0;
    loop {
        group.retain(|member| !member.reply.is_closed());
        if group.is_empty() {
            return Ok(Vec::new());
        }
        let lock = if conflicts < CONFLICTS_BEFORE_ALONE { Lock::InTurn } else { Lock::Alone };
        let mut sent = None;
        let (members, noted) = (&group[..], &mut sent);
        let tried = server.once(Purpose::WriteKeys, |connection| async move {
            try_group(server, &connection, members, lock, noted).await
        });
        let failure = match tried.await {
            Ok(answers) => return Ok(answers),
            Err(failure) => failure,
        };
        conflicts += u32::from(matches!(failure, Failure::Conflict) && sent.is_some());
        if let Some((mark, answers)) = sent.filter(|_| failure.has_lost_connection())
            && commit::has_committed(server, Purpose::WriteKeys, mark).await?
        {
            return Ok(answers);
        }
        server.pause_after(failure, &mut patience).await?;
    }
}

/// Before it commits, it notes in `sent` what will have come of that.
async fn try_group(
    server: &Server,
    connection: &Connection,
    group: &[Member],
    lock: Lock,
    sent: &mut Option<(Mark, Vec<Answer>)>,
) -> Result<Vec<Answer>, Failure> {
    server.ensure_tables(connection).await?;
    let batches = Vec::from_iter(group.iter().map(|member| &*member.batch));
    let mut pipeline = Pipeline::new(connection);
    let fetch = async {
        let mark = commit::begin(server, &mut pipeline, lock, TIMEOUT, LOCK_WAIT).await?;
        let fetch = Fetch::add(&mut pipeline, &server.sql, &batches).await?;
        pipeline.send().await?;
        Ok((mark, fetch.read(&mut pipeline)?))
    };
    let bytes = batches.iter().map(|batch| batch.size()).sum();
    let (mark, (mut fetched, claims)) = in_time(bytes, fetch).await?;

    let mut done = Vec::new();
    let mut answers = Vec::new();
    for Member { batch, reply } in group {
        let answer = match reply.is_closed() {
            true => Err(StoreError::Unavailable("the write was abandoned".to_owned())),
            false => fetched.apply(batch, &claims),
        };
        if matches!(answer, Ok(Outcome::Applied(Applied::Done(_)))) {
            done.push(&**batch);
        }
        answers.push(answer);
    }
    if fetched.has_changes() || done.iter().any(|batch| batch.notifies()) {
        *sent = Some((mark, answers.clone()));
        commit::finish(server, connection, &fetched, &done).await?;
    }
    Ok(answers)
}
