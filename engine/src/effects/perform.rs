//! Hands each effect to the code that carries it out.

use super::caller::Caller;
use super::files::FileView;
use super::log::LogSource;
use super::services::Services;
use super::transaction::{Interruption, TransactionSlot};
use super::{database, enqueue, exec, fetch_calls};
use crate::budget::Room;
use crate::failure::Failure;
use bytes::Bytes;
use rex_protocol::{Answer, Call, InTransaction, KvCall, encode_exactly};
use std::time::Duration;

const NOT_IN_TRANSACTIONS: &str = "can't be used inside a transaction, since it could not be taken \
    back; move it before db.begin(), or after db.commit()";

/// All that one call may reach.
pub struct Scope<'a, C> {
    pub services: &'a Services,
    pub files: &'a mut FileView,
    pub transaction: &'a mut TransactionSlot,
    pub room: &'a Room<'a>,
    pub caller: &'a mut C,
    pub source: LogSource<'a>,
}

/// Gives the encoded [`Answer`].
///
/// Rare effects with large futures are boxed, so that a database call doesn't carry their room.
pub async fn perform(call: Call, scope: Scope<'_, impl Caller>) -> Result<Bytes, Interruption> {
    let Scope { services, files, transaction, room, caller, source } = scope;
    if transaction.is_open() && call.rules().in_transaction == InTransaction::Refused {
        return Ok(encode_exactly(&Answer::Error(NOT_IN_TRANSACTIONS.to_owned())));
    }
    let Services { store, fetcher, passwords, .. } = services;
    let answer = match call {
        // The snapshot keeps its answers encoded, to share them among invocations.
        Call::File(call) => return Ok(Box::pin(files.answer(call, &services.files, room)).await),
        Call::Db(call) => database::call(store, transaction.open(), call, room).await?,
        Call::Transaction(call) => Box::pin(transaction.call(call, store)).await?,
        Call::Publish { channel, data } => {
            Box::pin(database::publish(store, transaction.open(), &channel, &data)).await?
        }
        Call::Kv(call) => Box::pin(kv(call, services, transaction, room)).await?,
        Call::Log { level, text } => transaction.log(level, text, source),
        Call::Sleep { ms } => {
            tokio::time::sleep(Duration::from_millis(ms)).await;
            Answer::None
        }
        Call::Fetch(call) => Box::pin(fetch_calls::one(fetcher, call, room, source)).await,
        Call::FetchAll(calls) => Box::pin(fetch_calls::all(fetcher, calls, room, source)).await,
        Call::Exec(call) => Box::pin(exec::run(&services.programs, call, room, source)).await,
        Call::Enqueue(job) => Box::pin(enqueue::call(job, services, transaction.open())).await?,
        Call::PasswordHash { password } => Box::pin(passwords.hash(password)).await,
        Call::PasswordVerify { password, hash } => Box::pin(passwords.verify(password, hash)).await,
        Call::Write { head, chunk } => Box::pin(caller.write(head, chunk)).await,
        Call::Socket(call) => caller.socket(call).await,
        Call::Test(call) => Box::pin(caller.test(call)).await,
    };
    transaction.pay(room).await;
    Ok(encode_exactly(&answer))
}

async fn kv(
    call: KvCall,
    services: &Services,
    transaction: &mut TransactionSlot,
    room: &Room<'_>,
) -> Result<Answer, Failure> {
    let Services { kv, store, hub, .. } = services;
    Ok(match call {
        KvCall::Get { key } => kv.get(&key, room).await,
        KvCall::Set { key, value, ttl_ms } => kv.set(&key, value, ttl_ms, room).await,
        KvCall::Delete { key } => kv.delete(&key, room).await,
        KvCall::Keys { prefix } => kv.keys(&prefix, room).await,
        KvCall::Incr { key } => kv.incr(&key),
        KvCall::Publish { channel, data } => {
            let subscribers = hub.subscribers_of(&channel);
            match database::publish(store, transaction.open(), &channel, &data).await? {
                refusal @ Answer::Error(_) => refusal,
                _ => Answer::Integer(subscribers as i64),
            }
        }
    })
}
