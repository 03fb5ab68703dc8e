//! The tables of the memory backend: a SQLite database in memory, beside its keys.
//!
//! It has one connection, so its statements take turns. A commit applies its keys while it has that
//! connection, and so no statement can see the keys without the rows.

use super::guard::Guard;
use super::hold::{Hold, Holder};
use super::readers::{CheckKeys, Readers, Source};
use super::statement::Guarded;
use super::{migrate, unavailable};
use crate::batch::{Batch, Outcome};
use crate::error::StoreError;
use crate::sql::HoldTerms;
use rex_sql::Migration;
use rusqlite::Connection;
use std::sync::Arc;

/// The backend's keys.
pub(crate) trait Keys: Send + Sync + 'static {
    fn failed_check(&self, batch: &Batch) -> Result<Option<usize>, StoreError>;
    /// Also announces its events.
    fn apply(&self, batch: &Batch) -> Result<Outcome, StoreError>;
}

pub(crate) struct InMemory {
    readers: Readers<OnlyConnection>,
}

pub(crate) struct OnlyConnection {
    open: Option<(Connection, Guard)>,
    keys: Arc<dyn Keys>,
}

impl InMemory {
    pub(crate) fn new(keys: Arc<dyn Keys>) -> Self {
        let source = move || OnlyConnection { open: None, keys: keys.clone() };
        Self { readers: Readers::single(source) }
    }

    pub(crate) fn readers(&self) -> &Readers<OnlyConnection> {
        &self.readers
    }

    pub(crate) fn hold(&self, terms: HoldTerms) -> Hold {
        let submit = self.readers.submitter();
        Hold::new(terms, move |holder: Holder| {
            submit(Box::new(move |source: &mut OnlyConnection| {
                // With no transaction around it, the hold's savepoint commits as it is released.
                let served = source
                    .tables_and_keys()
                    .map(|(db, keys)| holder.serve(db, |batch| keys.apply(batch)));
                if let Ok(Some(finished)) = served {
                    let _ = finished.reply.send(Ok(finished.outcome));
                }
            }))
        })
    }

    pub(crate) async fn apply_migration(&self, migration: &Migration) -> Result<bool, StoreError> {
        let migration = migration.clone();
        self.readers.on_slow_thread(move |db, _| migrate::apply_migration(db, &migration)).await
    }
}

impl OnlyConnection {
    fn tables_and_keys(&mut self) -> Result<(Guarded<'_>, &dyn Keys), StoreError> {
        let open = self.open.take().map_or_else(empty_database, Ok)?;
        let (db, guard) = self.open.insert(open);
        Ok((Guarded { db, guard }, &*self.keys))
    }
}

impl Source for OnlyConnection {
    fn with<T>(
        &mut self,
        work: impl Fn(Guarded<'_>, CheckKeys<'_>) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let (db, keys) = self.tables_and_keys()?;
        work(db, &|batch| keys.failed_check(batch))
    }
}

pub(crate) fn empty_database() -> Result<(Connection, Guard), StoreError> {
    let mut db = Connection::open_in_memory().map_err(unavailable)?;
    let guard = Guard::install(&mut db).map_err(unavailable)?;
    Ok((db, guard))
}
