//! Turns a group of batches into a call of `scripts/apply.lua`, and reads its results.

use super::connections::Request;
use super::events;
use super::scripts::{APPLY, add_checks, space_arg};
use super::server::Server;
use crate::batch::{Applied, Batch, Outcome};
use crate::claim::Ticket;
use crate::error::StoreError;
use crate::event::{COUNTER_GRACE_MS, Event};
use crate::key::{Key, Space};
use crate::moment::{Expiry, Moment};
use crate::write::{Change, Write, Written};
use redis::Cmd;

/// What lets Redis recognise a group that it has applied before.
pub(super) struct GroupId<'a> {
    pub(super) writer_key: &'a str,
    pub(super) number: u64,
    /// By Redis's clock. A copy that arrives later is refused.
    pub(super) expires_ms: i64,
}

pub(super) fn request<'a>(
    server: &Server,
    id: &GroupId,
    batches: impl Iterator<Item = &'a Batch> + Clone,
) -> Request {
    let mut request = Request::script(server, &APPLY, |command| {
        command.arg(id.writer_key).arg(id.number).arg(id.expires_ms);
        command.arg(&server.names.events);
        let mut rest = batches.clone();
        loop {
            let sets = rest.clone().map_while(plain_set);
            let count = sets.clone().count();
            command.arg(count);
            for (ticket, key, value) in sets {
                command.arg(ticket.0).arg(&key.name).arg(value);
            }
            let Some(batch) = rest.nth(count) else { break };
            add_batch(command, server, batch);
        }
    });
    request.bytes = batches.map(Batch::size).sum();
    request
}

/// The ticket, key and value of a batch that only sets a user's key for good. Most batches are of
/// this kind, and Redis spends more on reading a batch in its full form than on applying it.
fn plain_set(batch: &Batch) -> Option<(Ticket, &Key, &[u8])> {
    let (key, value) = match (&batch.write, &batch.changes[..]) {
        (Some(Write::Set { key, value, ttl: None }), [])
        | (None, [(key, Change::Put(value, Expiry::Never))]) => (key, value),
        _ => return None,
    };
    let has_more = batch.has_checks()
        || batch.notifies()
        || batch.receipt.is_some()
        || !batch.additions.is_empty();
    (key.space == Space::User && !has_more).then_some((batch.ticket, key, value))
}

fn add_batch(command: &mut Cmd, server: &Server, batch: &Batch) {
    add_checks(command, server, batch);
    command.arg(batch.ticket.0).arg(batch.may_grow());
    command.arg(batch.write.is_some()).arg(batch.receipt.is_some());
    command.arg(batch.additions.len()).arg(batch.changes.len());
    command.arg(batch.events.len() + usize::from(batch.wakes));
    if let Some(write) = &batch.write {
        add_write(command, write, batch.room);
    }
    if let Some((key, header)) = &batch.receipt {
        add_change(command, "set", key, header, Expiry::Never);
    }
    for addition in &batch.additions {
        add_write(command, addition, 0);
    }
    for (key, change) in &batch.changes {
        match change {
            Change::Put(value, expiry) => add_change(command, "set", key, value, *expiry),
            Change::Remove => add_change(command, "delete", key, b"", Expiry::Never),
        }
    }
    for Event { channel, data, keeping } in &batch.events {
        match keeping.as_ref().map(|it| it.life_ms) {
            Some(life) => command.arg(life).arg(data).arg(channel).arg(life + COUNTER_GRACE_MS),
            None => command.arg("").arg(events::encode(channel, data)),
        };
    }
    if batch.wakes {
        command.arg("").arg(events::WAKE);
    }
}

fn add_write(command: &mut Cmd, write: &Write, room: usize) {
    match write {
        Write::Set { key, value, ttl } => {
            add_change(command, "set", key, value, Expiry::from_ttl(*ttl, Expiry::Never));
        }
        Write::Delete { key } => add_change(command, "delete", key, b"", Expiry::Never),
        Write::Incr { key, by, ttl } => {
            let expiry = Expiry::from_ttl(*ttl, Expiry::Never);
            add_change(command, "incr", key, by.to_string().as_bytes(), expiry);
        }
        Write::Cas { key, old: None, new, ttl } => {
            add_change(command, "create", key, new, Expiry::from_ttl(*ttl, Expiry::Never));
        }
        Write::Cas { key, old: Some(old), new, ttl } => {
            add_change(command, "swap", key, new, Expiry::from_ttl(*ttl, Expiry::Keep));
            command.arg(&old[..]);
        }
        Write::Take { key } => {
            add_change(command, "take", key, room.to_string().as_bytes(), Expiry::Never);
        }
    }
}

fn add_change(command: &mut Cmd, kind: &str, key: &Key, value: &[u8], expiry: Expiry) {
    command.arg(kind).arg(space_arg(key.space)).arg(&key.name).arg(value);
    match expiry {
        Expiry::Never => command.arg("never"),
        Expiry::Keep => command.arg("keep"),
        Expiry::After(ms) => command.arg(format!("+{ms}")),
        Expiry::At(Moment(at_ms)) => command.arg(format!("@{at_ms}")),
    };
}

/// Takes the next batch's result from the front of the script's reply.
pub(super) fn next_result(
    server: &Server,
    batch: &Batch,
    reply: &mut &[u8],
) -> Result<Outcome, StoreError> {
    let unavailable = |cause: &str| StoreError::Unavailable(format!("{}: {cause}", server.url));
    let mut read = || {
        let colon = reply.iter().position(|byte| *byte == b':')?;
        let (result, rest) = reply[colon + 1..].split_at_checked(number(&reply[..colon])?)?;
        *reply = rest;
        let key = batch.write.as_ref().map(Write::key);
        Some(match result {
            [b'U', index @ ..] => Ok(Outcome::Applied(Applied::Unexpected(number(index)?))),
            [b'B', claim @ ..] => Ok(Outcome::Blocked(Key::system(str::from_utf8(claim).ok()?))),
            [b'R', size @ ..] => Err(StoreError::NeedsRoom(number(size)?)),
            [b'E', cause @ ..] => Err(unavailable(&String::from_utf8_lossy(cause))),
            [why @ (b'I' | b'O' | b'W')] => Err(refusal(*why, key?)),
            [why @ (b'I' | b'O' | b'W'), index @ ..] => {
                let key = batch.additions.get(number(index)?)?.key();
                Err(StoreError::bad_addition(key, &refusal(*why, key)))
            }
            written => Ok(Outcome::Applied(Applied::Done(Written::decode(written)?))),
        })
    };
    read().unwrap_or_else(|| Err(unavailable("the reply to a write is malformed")))
}

fn refusal(letter: u8, key: &Key) -> StoreError {
    match letter {
        b'I' => StoreError::not_an_integer(key),
        b'O' => StoreError::overflow(key),
        _ => StoreError::not_a_string(key),
    }
}

fn number(digits: &[u8]) -> Option<usize> {
    str::from_utf8(digits).ok()?.parse().ok()
}
