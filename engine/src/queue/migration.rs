//! Brings the rows of the first version into their present form.
//!
//! Its records, journals and schedules are read as they are. Only its lists have other names. They
//! are converted whenever they are found, since an import or a supervisor that has not been upgraded
//! yet can write more. That supervisor doesn't see the new lists, so it takes no job that it could
//! not replay.

use super::changes::Changes;
use super::due::move_rows;
use super::keys::{self, PAGE_ROWS};
use super::leftovers::Leftover;
use rex_store::{Batch, Key, Store, StoreError};
use rex_system::clock::now_ms;

/// `ID:JOURNAL` follows. That journal was still to be deleted.
const DISCARDED: &str = "job-discarded:";

pub async fn migrate(store: &Store) -> Result<(), StoreError> {
    loop {
        let page = keys::page(store, keys::FIRST_WAITING, None, PAGE_ROWS).await?;
        if page.is_empty() {
            break;
        }
        let rows = page.into_iter().map(|(key, _)| key).collect();
        move_rows(store, rows, now_ms()).await?;
        tokio::task::yield_now().await;
    }
    let mut changes = Changes::default();
    for (key, _) in keys::page(store, DISCARDED, None, PAGE_ROWS).await? {
        if let Some((id, journal)) = key[DISCARDED.len()..].split_once(':') {
            Leftover::of_journal(id, journal).note(&mut changes);
        }
        changes.delete(Key::system(key));
    }
    store.apply(changes.add_to(Batch::default())).await.map(drop)
}
