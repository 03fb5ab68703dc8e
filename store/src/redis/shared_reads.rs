//! Lets the reads that one runtime asks for together share a command.
//!
//! A command costs both sides far more than a key in it does, and a key that several requests want
//! is read once. A group is closed before it is sent, so no read gets a value that is older than
//! the read itself. Nothing waits for a timer: a group is sent as soon as the tasks that were ready
//! to run have had their turn.

use super::client::{Client, Local};
use super::connections::{Request, SMALL_BYTES};
use super::failure::Failure;
use super::read_group::Answer;
use super::scripts::GET_GROUP;
use crate::key::Key;
use redis::Value;
use std::sync::Arc;

/// A read of more keys than this gains little from company.
const MAX_KEYS: usize = 128;

/// `None` means that the caller must make its read alone.
pub(super) async fn get_many(client: &Arc<Client>, keys: &[Key], room: usize) -> Option<Answer> {
    if keys.len() > MAX_KEYS {
        return None;
    }
    let local = client.local();
    let answer = {
        let mut groups = local.read_groups.lock();
        if groups.back().is_none_or(|group| group.is_full()) {
            groups.push_back(Default::default());
            tokio::spawn(send_next(client.clone(), local.clone()));
        }
        groups.back_mut()?.join(keys, room, room.min(SMALL_BYTES))
    };
    answer.await.ok()
}

async fn send_next(client: Arc<Client>, local: Arc<Local>) {
    let Some(mut group) = local.read_groups.lock().pop_front() else { return };
    if group.len() == 1 {
        return;
    }
    let server = &client.server;
    let mut request = Request::script(server, &GET_GROUP, |command| {
        command.arg(group.room);
        for key in group.keys() {
            command.arg(server.names.of(key));
        }
    });
    request.bytes = group.room;
    let request = &request;
    let replies = tokio::select! {
        biased;
        replies = client.retrying(|connections| async move { connections.send(request).await }) => replies,
        () = group.abandoned() => return,
    };
    match replies.map(|replies| replies.into_iter().next()) {
        Ok(Some(Value::Array(reply))) => group.answer(reply),
        // One key may be to blame, and only its caller should fail.
        Ok(_) | Err(Failure::Rejected { .. }) => {}
        Err(failure) => group.fail(&server.error(failure)),
    }
}
