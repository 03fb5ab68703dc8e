//! Finds the waiting jobs whose turn it is, and moves jobs to their name's line as they fall due.

use super::index::{NEVER, WaitingRow};
use super::keys::{self, PAGE_ROWS};
use bytes::Bytes;
use rex_store::{Batch, Key, Store, StoreError};
use rex_system::clock::now_ms;
use rex_system::fault_is_set;
use std::time::Duration;

/// Enough that a queue with few jobs takes one trip, whatever their names.
const MIN_PAGE_ROWS: usize = 16;

/// Goes round the names that have jobs due, and remembers where it has got to.
#[derive(Default)]
pub struct Turns {
    /// The end of the rows of the name that had the last turn.
    position: Option<String>,
}

#[derive(Default)]
pub struct Due {
    pub rows: Vec<WaitingRow>,
    /// The names that were passed over for lack of a script.
    pub stranded: Vec<String>,
}

/// The first due jobs of some names.
struct Lines<F> {
    /// The most names, and the most jobs of each.
    limit: usize,
    has_script: F,
    lines: Vec<Vec<WaitingRow>>,
    stranded: Vec<String>,
}

impl Turns {
    /// Up to `limit` jobs: one of each name in turn, and of each name the oldest first.
    pub async fn next(
        &mut self,
        store: &Store,
        limit: usize,
        has_script: impl Fn(&str) -> bool,
    ) -> Result<Due, StoreError> {
        let mut found = Lines { limit, has_script, lines: Vec::new(), stranded: Vec::new() };
        found.read(store, self.position.clone(), None).await?;
        if let Some(position) = &self.position
            && found.lines.len() < limit
        {
            found.read(store, None, Some(position)).await?;
        }
        let round = |index: usize| found.lines.iter().filter_map(move |line| line.get(index));
        let rows: Vec<_> = (0..limit).flat_map(round).take(limit).cloned().collect();
        if !fault_is_set("REX_FAULT_NO_TURNS") {
            self.position = rows.last().map(WaitingRow::end_of_name);
        }
        Ok(Due { rows, stranded: found.stranded })
    }
}

impl<F: Fn(&str) -> bool> Lines<F> {
    /// Skips the rest of a name in one step, however many jobs it has.
    async fn read(
        &mut self,
        store: &Store,
        mut after: Option<String>,
        until: Option<&String>,
    ) -> Result<(), StoreError> {
        let page_rows = self.limit.max(MIN_PAGE_ROWS);
        let is_past_the_end = |key: &String| until.is_some_and(|until| key >= until);
        loop {
            let page = keys::page(store, keys::DUE, after.clone(), page_rows).await?;
            let is_last_page = page.len() < page_rows;
            for (key, _) in page {
                if is_past_the_end(&key) {
                    return Ok(());
                }
                let row = WaitingRow::parse(&key);
                after = Some(key);
                let Some(row) = row else { continue };
                let end_of_name = row.end_of_name();
                if !self.add(row) {
                    after = Some(end_of_name);
                }
                if self.lines.len() == self.limit {
                    return Ok(());
                }
            }
            if is_last_page || after.as_ref().is_some_and(is_past_the_end) {
                return Ok(());
            }
        }
    }

    /// Gives whether more rows of its name may be of use.
    fn add(&mut self, row: WaitingRow) -> bool {
        if !row.can_run(&self.has_script) {
            if self.stranded.last() != Some(&row.name) {
                self.stranded.push(row.name);
            }
            return false;
        }
        match self.lines.last_mut().filter(|line| line[0].name == row.name) {
            Some(line) => {
                line.push(row);
                line.len() < self.limit
            }
            None => {
                self.lines.push(vec![row]);
                true
            }
        }
    }
}

/// Moves some of the jobs that have fallen due. Gives when the next one is due, which is not in the
/// future if there may be more.
pub async fn promote(store: &Store) -> Result<Option<u64>, StoreError> {
    let now = now_ms();
    let first = keys::page(store, keys::LATER, None, 1).await?.pop();
    match first.map(|(key, _)| WaitingRow::parse(&key)) {
        None => return Ok(None),
        Some(Some(row)) if row.due_ms > now => return Ok(Some(row.due_ms)),
        Some(_) => {}
    }
    let page = keys::page(store, keys::LATER, None, PAGE_ROWS).await?;
    let is_due = |key: &String| WaitingRow::parse(key).is_none_or(|row| row.due_ms <= now);
    let rows = page.into_iter().map(|(key, _)| key).take_while(is_due).collect();
    move_rows(store, rows, now).await?;
    Ok(Some(now))
}

/// Lists waiting jobs where they belong at this time. Does nothing if any of the rows has gone.
pub(super) async fn move_rows(
    store: &Store,
    rows: Vec<String>,
    now_ms: u64,
) -> Result<(), StoreError> {
    let mut batch = Batch::default();
    for key in rows {
        let row = WaitingRow::parse(&key);
        batch.expect(Key::system(&key), Some(Bytes::new())).delete(Key::system(key));
        if let Some(row) = row {
            batch.set(row.key_at(now_ms), Bytes::new(), None).wake();
        }
    }
    store.apply(batch).await.map(drop)
}

/// The job that has been due for the longest, among those that can run.
pub async fn first_due(
    store: &Store,
    has_script: impl Fn(&str) -> bool,
) -> Result<Option<WaitingRow>, StoreError> {
    let mut first: Option<WaitingRow> = None;
    let mut after = None;
    loop {
        let page = keys::page(store, keys::DUE, after.take(), MIN_PAGE_ROWS).await?;
        let is_last_page = page.len() < MIN_PAGE_ROWS;
        for (key, _) in page {
            let row = WaitingRow::parse(&key);
            after = Some(row.as_ref().map_or(key, WaitingRow::end_of_lane));
            let rows = first.into_iter().chain(row.filter(|row| row.can_run(&has_script)));
            first = rows.min_by(|a, b| (a.due_ms, &a.id).cmp(&(b.due_ms, &b.id)));
        }
        if is_last_page {
            return Ok(first);
        }
    }
}

/// The job that will be due next, among those that can run.
pub async fn first_later(
    store: &Store,
    has_script: impl Fn(&str) -> bool,
) -> Result<Option<WaitingRow>, StoreError> {
    let mut after = None;
    loop {
        let mut page = keys::page(store, keys::LATER, after, MIN_PAGE_ROWS).await?;
        let mut rows = page.iter().filter_map(|(key, _)| WaitingRow::parse(key));
        let found = rows.find(|row| row.due_ms == NEVER || row.can_run(&has_script));
        if found.is_some() || page.len() < MIN_PAGE_ROWS {
            return Ok(found.filter(|row| row.due_ms != NEVER));
        }
        after = page.pop().map(|(key, _)| key);
    }
}

/// How long the oldest job that is due has been waiting. Zero if none is.
pub async fn oldest_due_age(store: &Store) -> Result<Duration, StoreError> {
    let rows = [first_due(store, |_| true).await?, first_later(store, |_| true).await?];
    let now = now_ms();
    let ages = rows.iter().flatten().map(|row| now.saturating_sub(row.due_ms));
    Ok(Duration::from_millis(ages.max().unwrap_or(0)))
}
