//! Gets, lists and export pages, on one thread's own connection.

use super::file::{self, File, Layout};
use super::lane::{Lane, Worker};
use super::writer::{Write, Writer};
use crate::StoreError;
use crate::listing::Listing;
use crate::table::{Entry, Moment};
use crate::transfer::Page;
use rex_protocol::Answer;
use rusqlite::Connection;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

pub(super) struct Reader {
    file: File,
    open: Option<(Connection, Layout)>,
    writes: Arc<Lane<Writer>>,
}

impl Worker for Reader {
    type Job = Box<dyn FnOnce(&mut Reader) + Send>;
    const BATCH: usize = 1;

    fn work(&mut self, jobs: Vec<Self::Job>) -> Option<Duration> {
        jobs.into_iter().for_each(|job| job(self));
        None
    }
}

impl Reader {
    pub(super) fn new(file: File, writes: Arc<Lane<Writer>>) -> Self {
        Self { file, open: None, writes }
    }

    pub(super) fn get(&mut self, key: &str) -> Result<Answer, StoreError> {
        Ok(match self.query(|db, layout| layout.find(db, key))? {
            Some(entry) if entry.is_live(Moment::now()) => Answer::Text(entry.value),
            Some(_) => {
                self.ask_for_purge();
                Answer::None
            }
            None => Answer::None,
        })
    }

    pub(super) fn list(&mut self, mut listing: Listing) -> Result<Answer, StoreError> {
        let mut pushed = Ok(());
        if listing.room() > 0 {
            let (start, end) = (listing.start.clone(), listing.end.clone());
            self.scan(start.as_bytes(), &end, |key, entry| {
                pushed = listing.push(String::from_utf8_lossy(key).into_owned(), entry.value);
                if pushed.is_ok() && listing.room() > 0 {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            })?;
        }
        pushed.map(|()| listing.finish())
    }

    pub(super) fn page(&mut self, start: &[u8]) -> Result<Page, StoreError> {
        let mut page = Page::default();
        self.scan(start, &[0xFF], |key, entry| page.push(key, entry))?;
        Ok(page)
    }

    /// Visits the live entries of `start..end` in order.
    fn scan(
        &mut self,
        start: &[u8],
        end: &[u8],
        mut visit: impl FnMut(&[u8], Entry) -> ControlFlow<()>,
    ) -> Result<(), StoreError> {
        let now = Moment::now();
        let mut met_expired = false;
        self.query(|db, layout| {
            let Some(sql) = layout.range_query() else { return Ok(()) };
            let mut query = db.prepare_cached(sql)?;
            let mut rows = query.query([start, end])?;
            while let Some(row) = rows.next()? {
                let entry = file::entry(row)?;
                if !entry.is_live(now) {
                    met_expired = true;
                } else if visit(file::bytes(row, 2)?, entry).is_break() {
                    break;
                }
            }
            Ok(())
        })?;
        if met_expired {
            self.ask_for_purge();
        }
        Ok(())
    }

    /// Gives the default while there is no file. Another process may make the file or its tables
    /// at any time, so each call looks again until they are all there.
    fn query<T: Default>(
        &mut self,
        run: impl FnOnce(&Connection, Layout) -> rusqlite::Result<T>,
    ) -> Result<T, StoreError> {
        let (db, mut layout) = match self.open.take() {
            Some(open) => open,
            None if self.file.exists()? => (self.file.connect()?, Layout::Empty),
            None => return Ok(T::default()),
        };
        if layout != Layout::Complete {
            layout = self.file.layout(&db)?;
        }
        let result = run(&db, layout).map_err(|error| self.file.failed(error))?;
        // After an error the connection is not put back, so the next call starts afresh.
        self.open = Some((db, layout));
        Ok(result)
    }

    /// The writer purges as it goes, but in a process that only reads it has not started.
    fn ask_for_purge(&self) {
        if !self.writes.has_backlog() {
            let _ = self.writes.submit(Write::nothing());
        }
    }
}
