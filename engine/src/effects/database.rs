//! Carries `db.*` calls to the store, or to the open transaction.

use crate::budget::{Need, Room};
use crate::failure::{ErrorCode, Failure};
use bytes::Bytes;
use futures_util::FutureExt;
use rex_protocol::{Answer, DbCall};
use rex_store::{Key, Query, Store, StoreError, Transaction, Write, Written};
use std::time::{Duration, Instant};

/// A read that outgrows its room is made twice. One of many keys costs too much for that, so it
/// starts with this much room if the budget has it to spare.
const SPARE_BYTES: usize = 256 << 10;

/// A `db.*` call in the store's terms.
pub enum Operation {
    Get(Key),
    GetMany {
        keys: Vec<Key>,
        /// The script may never ask for these, so they are refused rather than take much room.
        is_guess: bool,
    },
    List(Query),
    Write(Write),
    /// An increment whose sum nobody wants.
    Add {
        key: Key,
        by: i64,
        ttl: Option<Duration>,
    },
}

impl Operation {
    /// The bytes that it holds, roughly.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Get(key) | Self::Add { key, .. } => key.size(),
            Self::GetMany { keys, .. } => {
                keys.iter().map(|key| size_of::<Key>() + key.size()).sum()
            }
            Self::List(query) => query.prefix.size() + query.after.as_ref().map_or(0, String::len),
            Self::Write(write) => write.size(),
        }
    }

    /// What it writes, if it is made outside a transaction.
    pub fn into_write(self) -> Option<Write> {
        match self {
            Self::Write(write) => Some(write),
            Self::Add { key, by, ttl } => Some(Write::Incr { key, by, ttl }),
            Self::Get(_) | Self::GetMany { .. } | Self::List(_) => None,
        }
    }
}

impl From<DbCall> for Operation {
    fn from(call: DbCall) -> Self {
        let ttl = |ms: Option<u64>| ms.map(Duration::from_millis);
        let many = |keys: Vec<String>, is_guess| Self::GetMany {
            keys: keys.into_iter().map(Key::user).collect(),
            is_guess,
        };
        match call {
            DbCall::Get { key } => Self::Get(Key::user(key)),
            DbCall::GetMany { keys } => many(keys, false),
            DbCall::GetAhead { keys } => many(keys, true),
            DbCall::List { prefix, after, limit, reverse } => {
                Self::List(Query { prefix: Key::user(prefix), after, limit, reverse })
            }
            DbCall::Set { key, value, ttl_ms } => {
                Self::Write(Write::Set { key: Key::user(key), value, ttl: ttl(ttl_ms) })
            }
            DbCall::Delete { key } => Self::Write(Write::Delete { key: Key::user(key) }),
            DbCall::Take { key } => Self::Write(Write::Take { key: Key::user(key) }),
            DbCall::Incr { key, by, ttl_ms } => {
                Self::Write(Write::Incr { key: Key::user(key), by, ttl: ttl(ttl_ms) })
            }
            DbCall::Add { key, by, ttl_ms } => {
                Self::Add { key: Key::user(key), by, ttl: ttl(ttl_ms) }
            }
            DbCall::Cas { key, old, new, ttl_ms } => {
                Self::Write(Write::Cas { key: Key::user(key), old, new, ttl: ttl(ttl_ms) })
            }
        }
    }
}

pub fn outage(error: StoreError) -> Failure {
    ErrorCode::DbUnavailable.because(error)
}

/// If a deadline passed during a wait, begun at `since`, for a database that is away, that is the cause.
pub fn outage_behind(failure: &Failure, store: &Store, since: Instant) -> Option<Failure> {
    store.outage_since(since).filter(|_| failure.code == ErrorCode::Timeout).map(outage)
}

/// A large answer is not read until the budget has room for it.
pub(super) async fn call(
    store: &Store,
    mut transaction: Option<&mut Transaction>,
    operation: &Operation,
    room: &Room<'_>,
) -> Result<Answer, StoreError> {
    // A backend copies what it is given to write.
    if let (Operation::Write(write), None) = (operation, &transaction)
        && write.size() > Room::FREE_BYTES
    {
        Box::pin(room.reserve(write.size())).await;
    }
    let mut spare = match operation {
        Operation::List(_) | Operation::GetMany { .. } if !room.share().is_short() => {
            room.share().try_reserve(SPARE_BYTES, Need::Begun)
        }
        _ => None,
    };
    let mut bytes = if spare.is_some() { SPARE_BYTES } else { Room::FREE_BYTES };
    loop {
        let result = match transaction.as_deref_mut() {
            Some(transaction) => in_transaction(transaction, operation, bytes).boxed().await,
            None => on_store(store, operation, bytes).await,
        };
        if let Err(StoreError::NeedsRoom(needed)) = result {
            if let Operation::GetMany { is_guess: true, .. } = operation {
                return Ok(Answer::Error("the values are too large to read ahead".into()));
            }
            spare = None;
            bytes = Box::pin(make_room(room, needed)).await;
            continue;
        }
        let size = if spare.is_some() { result.as_ref().map_or(0, size_of_many) } else { 0 };
        if size > Room::FREE_BYTES {
            Box::pin(room.reserve(size)).await;
        }
        return result.or_else(as_answer);
    }
}

fn size_of_many(answer: &Answer) -> usize {
    match answer {
        Answer::Rows(rows) => rows.iter().map(|(key, value)| key.len() + value.len()).sum(),
        Answer::Values(values) => values.iter().flatten().map(Bytes::len).sum(),
        _ => 0,
    }
}

/// Waits for room after [`StoreError::NeedsRoom`], and gives how much the next try may use. That is
/// a little more than was needed, since the data may be growing.
pub async fn make_room(room: &Room<'_>, needed: usize) -> usize {
    let bytes = needed + needed / 16;
    room.release();
    room.reserve(bytes).await;
    bytes
}

async fn on_store(store: &Store, operation: &Operation, room: usize) -> Result<Answer, StoreError> {
    Ok(match operation {
        Operation::Get(key) => value_answer(store.get(key, room).await?),
        Operation::GetMany { keys, is_guess: true } => {
            Answer::Values(store.guess(keys, room).await?)
        }
        Operation::GetMany { keys, .. } => {
            Answer::Values(store.get_many(keys, room).boxed().await?)
        }
        Operation::List(query) => Answer::Rows(store.list(query, room).boxed().await?),
        Operation::Write(write) => answer_of(store.write(write.clone(), room).boxed().await?),
        Operation::Add { key, by, ttl } => {
            store.write(Write::Incr { key: key.clone(), by: *by, ttl: *ttl }, room).boxed().await?;
            Answer::True
        }
    })
}

async fn in_transaction(
    transaction: &mut Transaction,
    operation: &Operation,
    room: usize,
) -> Result<Answer, StoreError> {
    Ok(match operation {
        Operation::Get(key) => value_answer(transaction.get(key, room).await?),
        Operation::GetMany { keys, is_guess: true } => {
            Answer::Values(transaction.guess(keys, room).await?)
        }
        Operation::GetMany { keys, .. } => Answer::Values(transaction.get_many(keys, room).await?),
        Operation::List(query) => Answer::Rows(transaction.list(query, room).await?),
        Operation::Write(write) => answer_of(transaction.write(write.clone(), room).await?),
        Operation::Add { key, by, ttl } => {
            transaction.add(key, *by, *ttl).await?;
            Answer::True
        }
    })
}

pub fn answer_of(written: Written) -> Answer {
    match written {
        Written::Done | Written::Swapped(true) => Answer::True,
        Written::Swapped(false) => Answer::None,
        Written::Sum(sum) => Answer::Integer(sum),
        Written::Taken(value) => value_answer(value),
    }
}

fn value_answer(value: Option<Bytes>) -> Answer {
    value.map_or(Answer::None, Answer::Bytes)
}

/// A refusal is an error in the script. An outage ends the whole invocation.
pub fn refusal_as_answer(result: Result<Answer, StoreError>) -> Result<Answer, Failure> {
    result.or_else(as_answer).map_err(outage)
}

fn as_answer(error: StoreError) -> Result<Answer, StoreError> {
    match error {
        StoreError::Refused(cause) => Ok(Answer::Error(cause)),
        other => Err(other),
    }
}
