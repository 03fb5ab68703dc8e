//! Finds the jobs that can't start because their script is gone.

use super::index::WaitingRow;
use super::keys::{self, PAGE_ROWS};
use rex_store::{Store, StoreError};
use serde::Serialize;
use std::collections::BTreeMap;
use std::fmt;

/// The stranded jobs of one name.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Stranded {
    pub name: String,
    pub count: u64,
}

impl fmt::Display for Stranded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, count } = self;
        let (name, jobs) = (name.escape_debug(), if *count == 1 { "job is" } else { "jobs are" });
        write!(
            f,
            "{count} {jobs} stranded, since there is no _jobs/{name}.rex; put it back, or run \
             `rex-supervisor jobs delete --name {name}`"
        )
    }
}

/// Reads the row of every waiting job.
pub async fn find_stranded(
    store: &Store,
    has_script: impl Fn(&str) -> bool,
) -> Result<Vec<Stranded>, StoreError> {
    let mut counts: BTreeMap<String, u64> = BTreeMap::new();
    // In the order that rows move, so that none is missed.
    for prefix in [keys::FIRST_WAITING, keys::LATER, keys::DUE] {
        let mut after = None;
        loop {
            let mut page = keys::page(store, prefix, after, PAGE_ROWS).await?;
            let rows = page.iter().filter_map(|(key, _)| WaitingRow::parse(key));
            for row in rows.filter(|row| !row.can_run(&has_script)) {
                *counts.entry(row.name).or_default() += 1;
            }
            if page.len() < PAGE_ROWS {
                break;
            }
            after = page.pop().map(|(key, _)| key);
            tokio::task::yield_now().await;
        }
    }
    Ok(counts.into_iter().map(|(name, count)| Stranded { name, count }).collect())
}
