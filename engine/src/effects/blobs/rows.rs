//! The system keys of blobs, and the two changes that a transaction makes to them.
//!
//! | Key | Value |
//! |---|---|
//! | `blob:KEY` | the blob's [`Record`] |
//! | `private:blob-loose:ID` | why no blob names this content: see [`Loose`] |
//! | `private:blob-kept:ID` | empty, with a ttl: someone may still be writing or reading the content |
//! | `private:blob-kept:` | the same for all content, during an export, a backup or an import |
//! | `private:blob-token` | random text that goes into the database's [`Home`] |
//! | `private:blob-adopted:HOME:OTHER` | where `HOME` may remove the content that `OTHER` has made |
//!
//! Exports leave out private keys, so a copy never learns to remove what the original has since named.

use super::record::{ContentId, Home, Record, json};
use bytes::Bytes;
use rex_store::{ANY_SIZE, Key, Query, Store, StoreError, Transaction, Write};
use rex_system::fault_is_set;
use serde::{Deserialize, Serialize};
use std::time::Duration;

const RECORDS: &str = "blob:";
const LOOSE: &str = "private:blob-loose:";
const KEPT: &str = "private:blob-kept:";
const PAGE_ROWS: u64 = 256;

/// The ttl of a key that keeps content from the sweep.
pub(super) const KEPT_FOR: Duration = Duration::from_secs(15);
/// How often such keys are renewed. The first renewal of a use may come after two of these.
pub(super) const RENEWAL: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Loose {
    /// Its put has not committed, and still can.
    Staged,
    /// Its put never will: that commit checks this row.
    Abandoned,
    /// The blob with this key had it.
    Replaced(String),
}

impl Loose {
    pub(super) fn encode(&self) -> Bytes {
        json(self).into()
    }
}

pub(in crate::effects) fn record_key(key: &str) -> Key {
    Key::system(format!("{RECORDS}{key}"))
}

pub(super) fn loose_key(id: ContentId) -> Key {
    Key::system(format!("{LOOSE}{id}"))
}

pub(super) fn kept_key(id: ContentId) -> Key {
    Key::system(format!("{KEPT}{id}"))
}

pub(super) fn all_kept_key() -> Key {
    Key::system(KEPT)
}

pub(super) fn token_key() -> Key {
    Key::system("private:blob-token")
}

pub(super) fn adoption_key(home: Home, maker: Home) -> Key {
    Key::system(format!("private:blob-adopted:{home}:{maker}"))
}

/// The query for blobs by their keys. [`blob_of`] reads its rows.
pub(in crate::effects) fn records_under(prefix: &str, after: Option<&str>) -> Query {
    let after = after.map(|after| format!("{RECORDS}{after}"));
    Query { after, ..Query::prefix(record_key(prefix)) }
}

pub(in crate::effects) fn blob_of(
    (name, value): &(String, Bytes),
) -> Result<(String, Record), StoreError> {
    Ok((name.strip_prefix(RECORDS).unwrap_or(name).to_owned(), Record::decode(value)?))
}

/// Empty after the last blob.
pub(super) async fn page_of_records(
    store: &Store,
    after: Option<&str>,
) -> Result<Vec<(String, Record)>, StoreError> {
    let query = records_under("", after);
    let rows = store.list(&Query { limit: Some(PAGE_ROWS), ..query }, ANY_SIZE).await?;
    rows.iter().map(blob_of).collect()
}

/// Empty after the last loose content.
pub(super) async fn page_of_loose(
    store: &Store,
    after: Option<ContentId>,
) -> Result<Vec<(ContentId, Loose)>, StoreError> {
    let after = after.map(|id| format!("{LOOSE}{id}"));
    let query = Query { after, limit: Some(PAGE_ROWS), ..Query::prefix(Key::system(LOOSE)) };
    let read = |(name, value): (String, Bytes)| {
        let id = ContentId::try_from(name.strip_prefix(LOOSE)?.to_owned()).ok()?;
        Some((id, serde_json::from_slice(&value).ok()?))
    };
    Ok(store.list(&query, ANY_SIZE).await?.into_iter().filter_map(read).collect())
}

/// Makes `key` name staged content. False if the sweep has taken that.
pub(in crate::effects) async fn name(
    transaction: &mut Transaction,
    key: &str,
    record: &Record,
) -> Result<bool, StoreError> {
    let loose = loose_key(record.id());
    let is_staged = transaction.get(&loose, ANY_SIZE).await? == Some(Loose::Staged.encode());
    if !is_staged && !fault_is_set("REX_FAULT_NO_BLOB_FENCE") {
        return Ok(false);
    }
    loosen(transaction, key).await?;
    transaction.write(Write::Delete { key: loose }, 0).await?;
    set(transaction, record_key(key), record.encode(), None).await?;
    Ok(true)
}

/// Removes the blob, if there is one.
pub(in crate::effects) async fn unname(
    transaction: &mut Transaction,
    key: &str,
) -> Result<(), StoreError> {
    if loosen(transaction, key).await? {
        transaction.frees_space();
        transaction.write(Write::Delete { key: record_key(key) }, 0).await?;
    }
    Ok(())
}

/// Hands the blob's present content to the sweep. False if there is no such blob.
async fn loosen(transaction: &mut Transaction, key: &str) -> Result<bool, StoreError> {
    let Some(value) = transaction.get(&record_key(key), ANY_SIZE).await? else { return Ok(false) };
    // A damaged record can be replaced, though it doesn't say what to remove.
    if let Ok(old) = Record::decode(&value) {
        let loose = Loose::Replaced(key.to_owned()).encode();
        set(transaction, loose_key(old.id()), loose, None).await?;
        // For the downloads that have read the record, and have yet to renew this.
        set(transaction, kept_key(old.id()), Bytes::new(), Some(KEPT_FOR)).await?;
    }
    Ok(true)
}

async fn set(
    transaction: &mut Transaction,
    key: Key,
    value: Bytes,
    ttl: Option<Duration>,
) -> Result<(), StoreError> {
    transaction.write(Write::Set { key, value, ttl }, 0).await.map(drop)
}
