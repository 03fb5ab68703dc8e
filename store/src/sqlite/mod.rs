//! The backend that keeps everything in one SQLite file.
//!
//! SQLite blocks, so it runs on threads of its own, in three lanes: writes, gets and lists. In WAL
//! mode none of them waits for another.

mod file;
mod lane;
mod reader;
mod writer;

use crate::StoreError;
use crate::listing::Listing;
use crate::table::{Entry, Table};
use crate::transfer::{Page, Record};
use file::File;
use lane::Lane;
use reader::Reader;
use rex_protocol::{Answer, DbCall};
use std::path::Path;
use std::sync::Arc;
use tokio::sync::oneshot;
use writer::{Rows, Write, Writer};

const GET_THREADS: usize = 2;
const LIST_THREADS: usize = 4;

pub(crate) struct Sqlite {
    gets: Lane<Reader>,
    lists: Lane<Reader>,
    writes: Arc<Lane<Writer>>,
}

impl Sqlite {
    pub(crate) async fn open(path: &Path) -> Result<Self, StoreError> {
        let file = File::new(path)?;
        if file.exists()? {
            let file = file.clone();
            tokio::task::spawn_blocking(move || file.check()).await.map_err(thread_failed)??;
        }
        let written = file.clone();
        let writes = Arc::new(Lane::new("db-write", 1, move || Writer::new(written.clone())));
        let purges = writes.clone();
        let reader = move || Reader::new(file.clone(), purges.clone());
        Ok(Self {
            gets: Lane::new("db-get", GET_THREADS, reader.clone()),
            lists: Lane::new("db-list", LIST_THREADS, reader),
            writes,
        })
    }

    pub(crate) async fn call(&self, call: DbCall) -> Result<Answer, StoreError> {
        match call {
            DbCall::Get { key } => read(&self.gets, move |reader| reader.get(&key)).await,
            DbCall::List { prefix, after, limit } => {
                read(&self.lists, move |reader| reader.list(Listing::new(prefix, after, limit)))
                    .await
            }
            DbCall::Set { key, value, ttl_ms } => {
                self.write(move |rows| rows.set(&key, value, ttl_ms)).await
            }
            DbCall::Delete { key } => self.write(move |rows| rows.delete(&key)).await,
            DbCall::Incr { key, by, ttl_ms } => {
                self.write(move |rows| rows.incr(&key, by, ttl_ms)).await
            }
            DbCall::Cas { key, old, new } => {
                self.write(move |rows| rows.cas(&key, old.as_deref(), new)).await
            }
        }
    }

    pub(crate) async fn page(&self, start: Vec<u8>) -> Result<Page, StoreError> {
        read(&self.lists, move |reader| reader.page(&start)).await
    }

    pub(crate) async fn load(&self, records: Vec<Record>) -> Result<(), StoreError> {
        let change = |rows: &mut Rows| {
            for Record { key, value, expires } in records {
                rows.write(&key, Entry { value, expires })?;
            }
            Ok(Answer::True)
        };
        self.write(change).await.map(drop)
    }

    /// The writer goes last, since the last connection to close removes the side files.
    pub(crate) async fn close(&self) {
        self.gets.drain().await;
        self.lists.drain().await;
        self.writes.drain().await;
    }

    async fn write(
        &self,
        change: impl FnOnce(&mut Rows) -> Result<Answer, StoreError> + Send + 'static,
    ) -> Result<Answer, StoreError> {
        let (reply, answer) = oneshot::channel();
        self.writes.submit(Write { change: Box::new(change), reply })?;
        answer.await.map_err(thread_failed)?
    }
}

async fn read<T: Send + 'static>(
    lane: &Lane<Reader>,
    query: impl FnOnce(&mut Reader) -> Result<T, StoreError> + Send + 'static,
) -> Result<T, StoreError> {
    let (reply, answer) = oneshot::channel();
    lane.submit(Box::new(move |reader| {
        if !reply.is_closed() {
            let _ = reply.send(query(reader));
        }
    }))?;
    answer.await.map_err(thread_failed)?
}

fn thread_failed(cause: impl std::fmt::Display) -> StoreError {
    StoreError::Unavailable(format!("a database thread failed: {cause}"))
}
