//! Finds the waiting jobs that are due.
//!
//! Each name has its own range of rows. So the search skips a name whose script is missing, or
//! whose first job is not yet due, in one step, however many jobs wait under it.

use super::keys::{self, WaitingRow};
use rex_store::{ANY_SIZE, Key, Query, Store, StoreError};
use rex_system::clock::now_ms;
use std::time::Duration;

/// Enough that a queue with few jobs takes one trip, whatever their names.
const MIN_PAGE_ROWS: usize = 16;

#[derive(Default)]
pub struct Due {
    /// The oldest first.
    pub rows: Vec<WaitingRow>,
    /// The earliest time of the jobs that were seen and are not yet due.
    pub(crate) next_ms: Option<u64>,
}

/// The `limit` oldest jobs that are due by `until_ms`, among those whose name is `wanted`.
pub async fn find_due(
    store: &Store,
    until_ms: u64,
    limit: usize,
    wanted: impl Fn(&str) -> bool,
) -> Result<Due, StoreError> {
    let page_rows = limit.max(MIN_PAGE_ROWS);
    let mut query = Query::prefix(Key::system(keys::WAITING));
    query.limit = Some(page_rows as u64);
    let mut due = Due::default();
    loop {
        let page = store.list(&query, ANY_SIZE).await?;
        let is_last_page = page.len() < page_rows;
        for (key, _) in page {
            let Some(row) = WaitingRow::parse(&key) else {
                query.after = Some(key);
                continue;
            };
            // The next page starts after this name, unless more of its rows may be of use.
            query.after = Some(row.end_of_name());
            if !wanted(&row.name) {
                continue;
            }
            if row.due_ms > until_ms {
                due.next_ms = Some(due.next_ms.map_or(row.due_ms, |next| next.min(row.due_ms)));
                continue;
            }
            let earlier = due.rows.iter().rev().take_while(|other| other.name == row.name).count();
            if earlier + 1 < limit {
                query.after = Some(key);
            }
            due.rows.push(row);
        }
        if is_last_page {
            due.rows.sort_unstable_by(|a, b| (a.due_ms, &a.id).cmp(&(b.due_ms, &b.id)));
            due.rows.truncate(limit);
            return Ok(due);
        }
    }
}

/// How long the oldest job that could run has been waiting. Zero if none is due.
pub async fn oldest_due_age(store: &Store) -> Result<Duration, StoreError> {
    let now = now_ms();
    let due = find_due(store, now, 1, |_| true).await?;
    Ok(Duration::from_millis(due.rows.first().map_or(0, |row| now - row.due_ms)))
}
