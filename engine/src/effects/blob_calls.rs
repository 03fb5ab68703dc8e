//! `blobs.*`: each call joins the script's transaction, as a `db.*` call does.

use super::blobs::{self, Blobs, Origin, Record, Source, Staging};
use super::database::{self, Operation, outage};
use super::perform::Scope;
use super::transaction::Transactions;
use crate::budget::Room;
use crate::failure::{ErrorCode, Failure};
use futures_util::stream::{self, StreamExt, TryStreamExt};
use rex_protocol::{Answer, BlobCall, BlobSource, encode_exactly};
use rex_store::{ANY_SIZE, Commit, Query, Store, StoreError, Transaction};

/// Why a call has no result.
enum Stop {
    Store(StoreError),
    Failed(Failure),
}

impl From<StoreError> for Stop {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

pub(super) async fn call(call: BlobCall, scope: &mut Scope<'_>) -> Result<Answer, Failure> {
    let result = match call {
        BlobCall::Put { key, source, media_type } => put(&key, source, &media_type, scope).await,
        BlobCall::Meta { key } => find(&key, scope)
            .await
            .map(|record| record.map_or(Answer::None, |it| Answer::Json(it.describe(&key)))),
        BlobCall::Delete { key } => change(&key, None, scope).await.map(|()| Answer::True),
        BlobCall::List { prefix, after, limit, reverse } => {
            list(&prefix, after.as_deref(), limit, reverse, scope).await
        }
        BlobCall::Read { key, from, to } => read(&key, from, to, scope).await,
    };
    result.or_else(|stop| match stop {
        Stop::Store(StoreError::Refused(cause)) => Ok(Answer::Error(cause)),
        Stop::Store(error) => Err(scope.transactions.failure(error, scope.setup)),
        Stop::Failed(failure) => Err(failure),
    })
}

/// For `res.blob`: the record as the transaction that the chain has left open sees it.
pub(crate) async fn find_to_send(
    key: &str,
    store: &Store,
    transactions: &mut Transactions,
) -> Result<Option<Record>, Failure> {
    let key = blobs::record_key(key);
    let value = match transactions.open() {
        Some(transaction) => transaction.get(&key, ANY_SIZE).await,
        None => store.get(&key, ANY_SIZE).await,
    };
    let record = value.and_then(|value| value.map(|it| Record::decode(&it)).transpose());
    record.map_err(|error| match error {
        StoreError::Refused(cause) => ErrorCode::Script.because(format!("res.blob: {cause}")),
        error => outage(error),
    })
}

async fn put(
    key: &str,
    source: BlobSource,
    media_type: &str,
    scope: &mut Scope<'_>,
) -> Result<Answer, Stop> {
    let (services, origin) = (scope.services, Origin::of(&source));
    let (setup, place) = (scope.setup, scope.place);
    let in_script = |cause: String| {
        ErrorCode::Script.at(setup.diagnostic(place, format!("blobs.put: {cause}")))
    };
    // These are for a put that is in no transaction.
    let mut alone = None;
    let (staging, transaction) = match scope.transactions.staging() {
        Some(both) => both,
        None => {
            let (staging, transaction) = alone.insert((Staging::default(), services.store.begin()));
            (staging, transaction)
        }
    };
    let record = match staging.reuse(origin, media_type) {
        Some(record) => record,
        None => {
            let source = match source {
                BlobSource::Bytes(bytes) => Source::Pieces(stream::iter([Ok(bytes)]).boxed()),
                BlobSource::Body(part) => {
                    let body = scope.caller.body(part);
                    Source::Body(
                        body.ok_or_else(|| in_script("the request has no such body".into()))?,
                    )
                }
                BlobSource::Upstream { number, unread, mut is_in_line_end } => {
                    let rest = scope.upstreams.take(number).map_err(in_script)?;
                    let rest = stream::try_unfold(rest, async |mut rest| match rest.next().await {
                        Ok(piece) => Ok(piece.map(|piece| (piece, rest))),
                        Err(cause) => Err(in_script(format!("the stream broke off: {cause}"))),
                    });
                    let rest = rest.map_ok(move |piece| {
                        let is_next = !piece.is_empty() && std::mem::take(&mut is_in_line_end);
                        piece.slice(usize::from(is_next && piece.starts_with(b"\n"))..)
                    });
                    Source::Pieces(stream::iter([Ok(unread)]).chain(rest).boxed())
                }
            };
            staging.write(origin, media_type, source, &services.blobs, transaction).await?
        }
    };
    change(key, Some(&record), scope).await?;
    Ok(Answer::Json(record.describe(key)))
}

/// Sets or removes the blob, with the open transaction or else in one of its own.
async fn change(key: &str, record: Option<&Record>, scope: &mut Scope<'_>) -> Result<(), Stop> {
    let services = scope.services;
    if let Some(transaction) = scope.transactions.open() {
        return change_in(transaction, key, record, &services.blobs).await;
    }
    let mut transaction = services.store.begin();
    loop {
        change_in(&mut transaction, key, record, &services.blobs).await?;
        if transaction.commit().await? == Commit::Done {
            return Ok(());
        }
        transaction.retry().await?;
    }
}

async fn change_in(
    transaction: &mut Transaction,
    key: &str,
    record: Option<&Record>,
    blobs: &Blobs,
) -> Result<(), Stop> {
    match record {
        None => Ok(blobs::unname(transaction, key).await?),
        Some(record) if blobs::name(transaction, key, record).await? => Ok(()),
        Some(record) => Err(blobs.give_up(record).await.into()),
    }
}

async fn find(key: &str, scope: &mut Scope<'_>) -> Result<Option<Record>, Stop> {
    match read_rows(Operation::Get(blobs::record_key(key)), scope).await? {
        Answer::Bytes(value) => Ok(Some(Record::decode(&value)?)),
        _ => Ok(None),
    }
}

async fn list(
    prefix: &str,
    after: Option<&str>,
    limit: Option<u64>,
    reverse: bool,
    scope: &mut Scope<'_>,
) -> Result<Answer, Stop> {
    let query = blobs::records_under(prefix, after);
    let listed = read_rows(Operation::List(Query { limit, reverse, ..query }), scope).await?;
    let rows = if let Answer::Rows(rows) = listed { rows } else { Vec::new() };
    let described =
        rows.iter().map(|row| blobs::blob_of(row).map(|(key, record)| record.describe(&key)));
    Ok(Answer::Json(format!("[{}]", described.collect::<Result<Vec<_>, _>>()?.join(","))))
}

async fn read(key: &str, from: u64, to: u64, scope: &mut Scope<'_>) -> Result<Answer, Stop> {
    let Some(record) = find(key, scope).await? else { return Ok(Answer::None) };
    let to = to.min(record.size());
    let range = from.min(to)..to;
    let size = range.end - range.start;
    if size > scope.setup.largest_memory_limit() {
        let message = format!(
            "blobs.read: {size} bytes are more than the script's memory (memory_limit_mb); read a \
             part with {{from, to}}, or send it with res.blob"
        );
        return Err(ErrorCode::Memory.at(scope.setup.diagnostic(scope.place, message)).into());
    }
    if size as usize > Room::FREE_BYTES {
        scope.room.reserve(size as usize).await;
    }
    Ok(Answer::Bytes(scope.services.blobs.read(&record, range).await?))
}

/// Reads as `db.get` and `db.list` do, so that a later write of the transaction checks it.
async fn read_rows(operation: Operation, scope: &mut Scope<'_>) -> Result<Answer, StoreError> {
    let store = &scope.services.store;
    match database::call(store, scope.transactions.open(), &operation, scope.room).await? {
        Answer::Error(cause) => Err(StoreError::Refused(cause)),
        answer => {
            scope.transactions.on_read(operation, &encode_exactly(&answer), scope.place, store);
            Ok(answer)
        }
    }
}
