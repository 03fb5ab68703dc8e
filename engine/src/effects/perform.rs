//! Hands each effect to the code that carries it out.

use super::caller::Caller;
use super::database::{self, Operation};
use super::events::calls as events;
use super::files::FileView;
use super::job_calls::{self, JobOperation};
use super::log::LogSource;
use super::passwords::Passwords;
use super::services::Services;
use super::transaction::Transactions;
use super::upstreams::{self, Upstreams};
use super::{blob_calls, exec, fetch_calls, sql};
use crate::budget::Room;
use crate::ending::Ending;
use crate::failure::Failure;
use bytes::Bytes;
use rex_protocol::{Answer, Call, KvCall, Place, Setup, encode_exactly};
use rex_system::fault_is_set;
use std::time::Duration;

/// All that one call may reach.
pub struct Scope<'a> {
    pub services: &'a Services,
    pub transactions: &'a mut Transactions,
    pub upstreams: &'a mut Upstreams,
    pub room: &'a Room<'a>,
    pub caller: &'a mut dyn Caller,
    pub setup: &'a Setup,
    pub place: Place,
    /// The most gas that the run has. 0 is no limit.
    pub gas: u64,
    pub source: LogSource<'a>,
}

/// Gives the encoded [`Answer`]. The call has entered its transaction, or that has ended for it.
///
/// Rare effects with large futures are boxed, so that a database call doesn't carry their size.
pub async fn perform(
    call: Call,
    mut scope: Scope<'_>,
    files: &mut FileView,
) -> Result<Bytes, Ending> {
    let Scope { services, room, setup, place, source, .. } = scope;
    let (transactions, caller) = (&mut *scope.transactions, &mut *scope.caller);
    let Services { store, fetcher, passwords, .. } = services;
    let answer = match call {
        // The snapshot keeps its answers encoded, to share them among invocations.
        Call::File(call) => return Ok(Box::pin(files.answer(call, &services.files, room)).await),
        Call::Db(call) => {
            let operation = Operation::from(call);
            let answer = database::call(store, transactions.open(), &operation, room).await;
            let answer = encode_exactly(&answer.map_err(|it| transactions.failure(it, setup))?);
            transactions.on_read(operation, &answer, place, store);
            transactions.pay(room).await;
            return Ok(answer);
        }
        Call::Unread { positions } => {
            transactions.forget_guesses(positions);
            Answer::True
        }
        Call::Sql(call) => Box::pin(sql::call(call, &mut scope)).await?,
        Call::Blob(call) => Box::pin(blob_calls::call(call, &mut scope)).await?,
        Call::Transaction(_) => Answer::True,
        Call::Publish { channel, data, keep_ms } => {
            transactions.on_publish();
            Box::pin(events::publish(store, transactions.open(), &channel, &data, keep_ms)).await?
        }
        Call::EventsSince(query) => Box::pin(events::since(store, &query, room)).await?,
        Call::Kv(call) => Box::pin(kv(call, services, transactions, room)).await?,
        Call::Log { level, text } => transactions.log(level, text, source),
        Call::Sleep { ms } => {
            tokio::time::sleep(Duration::from_millis(ms)).await;
            Answer::None
        }
        Call::Fetch(call) => Box::pin(fetch_calls::one(fetcher, call, room, source)).await,
        Call::FetchAll(calls) => Box::pin(fetch_calls::all(fetcher, calls, room, source)).await,
        Call::Upstream(call) => Box::pin(upstreams::call(call, &mut scope)).await,
        Call::Exec(call) => Box::pin(exec::run(&services.programs, call, room, source)).await,
        Call::Enqueue(job) => {
            Box::pin(job_calls::enqueue(job, services, transactions.open())).await?
        }
        Call::Job(call) => {
            Box::pin(JobOperation::Other(call).call(store, transactions.open())).await?
        }
        Call::PasswordHash { password } => {
            Box::pin(check_or_hash(password, None, passwords, transactions)).await
        }
        Call::PasswordVerify { password, hash } => {
            Box::pin(check_or_hash(password, Some(hash), passwords, transactions)).await
        }
        Call::Write { head, chunk } => caller.write(head, chunk).await,
        Call::Socket(call) => {
            // Events may come by way of the database, and this call must not overtake them.
            if transactions.take_published() && !fault_is_set("REX_FAULT_NO_EVENT_ORDER") {
                Box::pin(store.catch_up_on_events()).await;
            }
            caller.socket(call).await
        }
        Call::Test(call) => caller.test(call).await,
    };
    scope.transactions.pay(room).await;
    Ok(encode_exactly(&answer))
}

async fn check_or_hash(
    password: Bytes,
    hash: Option<String>,
    passwords: &Passwords,
    transactions: &mut Transactions,
) -> Answer {
    let id = match transactions.hashes().map(|it| it.reuse(&password, hash.as_deref())) {
        Some(Ok(answer)) => return answer,
        Some(Err(id)) => Some(id),
        None => None,
    };
    if let Some(transaction) = transactions.open() {
        transaction.make_way();
    }
    let answer = match hash {
        Some(hash) => passwords.verify(password, hash).await,
        None => passwords.hash(password).await,
    };
    if let Some((hashes, id)) = transactions.hashes().zip(id) {
        hashes.keep(id, &answer);
    }
    answer
}

async fn kv(
    call: KvCall,
    services: &Services,
    transactions: &mut Transactions,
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
            transactions.on_publish();
            match events::publish(store, transactions.open(), &channel, &data, None).await? {
                refusal @ Answer::Error(_) => refusal,
                _ => Answer::Integer(subscribers as i64),
            }
        }
    })
}
